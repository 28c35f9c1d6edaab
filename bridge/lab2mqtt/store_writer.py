"""Writes the store's file and its second copy, so that one of them always has the last save."""

import errno
import json
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from .files import BLOCK, write_atomically, write_or_remove
from .json_patches import Patch, patch_between
from .logs import FailureLog
from .store_format import END, encode_change, encode_snapshot, whole_blocks

_FREQUENT_KEYS = {
    *("shocks", "shock_peak", "outbox", "runs", "baseline"),
    *("thermostat_progress", "thermostat_response"),
    *("light_setting", "fan_setting", "heater_setting"),
}
"""The keys of a device that can change all day. A change of any other key rewrites both files."""
_LEAST_ROOM = 4 * BLOCK
_BUSY_ROOM = 16 * BLOCK
"""The least room for changes in a file whose room has run out once."""
_LOG = logging.getLogger(__name__)


class StoreWriter:
    """Adds a frequent change to both files in place, and replaces them for any other.

    Its methods wait for the disk, and only one thread may call them.
    """

    def __init__(self, path: Path, copy: Path) -> None:
        self._path, self._copy = path, copy
        self.changes = 0
        """How many changes follow the snapshot."""
        self._saved: dict[str, Any] | None = None
        """The content of the last save, or None if that has failed."""
        self._file = bytearray()
        """The bytes that both files should have."""
        self._end = 0
        self._copy_log = FailureLog(_LOG)

    def write(self, content: bytes, *, whole: bool) -> None:
        """Return once this JSON object is on the disk, or raise OSError."""
        old, new, room = self._saved, json.loads(content), _LEAST_ROOM
        self._saved = None
        if old and not whole and _is_frequent(patch := patch_between(old, new)):
            change = encode_change(patch, is_first=not self.changes)
            if self._end + len(change + END) > len(self._file):
                room = max(_BUSY_ROOM, len(content))
            elif self._add(change):
                self._saved = new
                return
        self._replace(content, room)
        self._saved = new

    def _add(self, change: bytes) -> bool:
        """Return False if a file is not as it was left, or cannot be written.

        The files take turns in being synced, which halves the wear. While one is being synced, the
        other is untouched, and was synced with the save before.
        """
        synced, other = (self._copy, self._path) if self.changes % 2 else (self._path, self._copy)
        with suppress(OSError), synced.open("r+b") as first, other.open("r+b") as second:
            if first.read() == second.read() == self._file:
                for file in (first, second):
                    file.seek(self._end)
                    file.write(change + END)
                    file.flush()
                    if file is first:
                        # Unlike fsync, this does not write the file's times. macOS lacks it.
                        getattr(os, "fdatasync", os.fsync)(file)
                self._file[self._end : self._end + len(change + END)] = change + END
                self._end, self.changes = self._end + len(change), self.changes + 1
                return True
        return False

    def _replace(self, content: bytes, room: int) -> None:
        snapshot = encode_snapshot(content)
        size = len(snapshot) + whole_blocks(room)
        # An archiver first takes a file's size, and fails if it then finds a shorter file.
        with suppress(OSError):
            size = max(size, self._path.stat().st_size)
        file = (snapshot + END).ljust(size)
        _write_either(write_atomically, self._path, file, content)
        self._file, self._end, self.changes = bytearray(file), len(snapshot), 0
        # The copy follows only when the store is whole, so one of them always is.
        try:
            _write_either(write_or_remove, self._copy, file, content)
        except OSError as error:
            self._copy_log.report(f"the store has no second copy, {self._copy}: {error.strerror}")


def _write_either(
    write: Callable[[Path, bytes], None], path: Path, with_room: bytes, without_room: bytes
) -> None:
    """On a disk that is nearly full, the content may still fit without the room for changes."""
    try:
        write(path, with_room)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        write(path, without_room)


def _is_frequent(patch: Patch) -> bool:
    devices = patch.get("devices", {}).values()
    return patch.keys() <= {"sequence", "devices"} and all(
        isinstance(each, dict) and each.keys() <= _FREQUENT_KEYS for each in devices
    )
