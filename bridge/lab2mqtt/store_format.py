"""The bytes of the store's file: a snapshot, then the changes since, then spaces as room for more.

All three together are one JSON object. A change is written over the object's end and the spaces
behind it, so it costs the disk one block and leaves the file's size as it is. No I/O.
"""

import json
import zlib
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from .files import BLOCK
from .json_patches import Patch

END = b"]}\n"
_CHANGES = b', "changes": ['


def encode_snapshot(content: bytes) -> bytes:
    """Turn a JSON object into a file's first line, which fills whole blocks.

    No change is then written to a block that holds a part of the snapshot.
    """
    line = content.removesuffix(b"}") + _CHANGES
    return line.ljust(whole_blocks(len(line) + 1) - 1) + b"\n"


def encode_change(patch: Patch, *, is_first: bool) -> bytes:
    return b"," * (not is_first) + _compact([_checksum(patch), patch]) + b"\n"


def whole_blocks(size: int) -> int:
    return size + -size % BLOCK


@dataclass(frozen=True)
class Decoded:
    """What one file holds."""

    snapshot: Any
    changes: list[Patch]
    has_end: bool
    """The changes can be read up to their end. A power cut during a write can prevent that."""
    is_json: bool
    """The file as a whole is JSON, so nothing unreadable follows that end either."""

    def completed_by(self, copy: "Decoded") -> "Decoded":
        """Add what the second copy knows of the last saves.

        After a power cut, two files that are whole differ by one change at most. A whole file that
        lacks more is a backup that was put back on purpose, and stays as it is.
        """
        shorter, longer = sorted((self.changes, copy.changes), key=len)
        if copy.snapshot != self.snapshot or longer[: len(shorter)] != shorter:
            return self
        lead = len(copy.changes) - len(self.changes)
        if lead < -1 or (lead > 1 and self.has_end and self.is_json):
            return self
        return replace(self, changes=longer, has_end=self.has_end or copy.has_end)


def decode(file: bytes) -> Decoded:
    """Raises ValueError or RecursionError if not even the snapshot can be read."""
    try:
        snapshot, has_end, is_json = json.loads(file), True, True
    except (ValueError, RecursionError):
        (snapshot, has_end), is_json = _read_by_line(file), False
    has_changes = isinstance(snapshot, dict) and isinstance(snapshot.get("changes"), list)
    changes: list[Patch] = []
    for record in snapshot.pop("changes") if has_changes else []:
        match record:
            case [checksum, dict(patch)] if checksum == _checksum(patch):
                changes.append(patch)
            case _:
                has_end = False
                break
    return Decoded(snapshot, changes, has_end, is_json)


def _read_by_line(file: bytes) -> tuple[Any, bool]:
    """Return the object with the changes that can be read, and whether their end was reached."""
    first, *lines = file.splitlines(keepends=True) or [b""]
    content = json.loads(first + END)
    with suppress(ValueError, RecursionError, LookupError, AttributeError):
        for line in lines:
            if line == END:
                return content, True
            content["changes"].append(json.loads(line.removeprefix(b",")))
    return content, False


def _checksum(patch: Patch) -> int:
    return zlib.crc32(_compact(patch))


def _compact(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()
