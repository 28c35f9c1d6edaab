"""Writes files so that a power cut leaves either the old content or the new."""

import errno
import fcntl
import os
from contextlib import suppress
from pathlib import Path

BLOCK = 4096
"""The least that a file system writes to the disk."""


def write_or_remove(path: Path, content: bytes) -> None:
    """Write a file whose old content would be worse than none. On OSError, remove it and raise."""
    try:
        write_atomically(path, content)
    except OSError:
        with suppress(OSError):
            path.unlink()
        raise


def is_locked(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.new")
    try:
        with draft.open("wb") as file:
            # Linux caches what one call writes as one unit, which a later change marks as a whole.
            for start in range(0, len(content), BLOCK):
                file.write(content[start : start + BLOCK])
                file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        raise
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Without this, a power cut could lose a new file's name."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        sync_if_supported(descriptor)
    finally:
        os.close(descriptor)


def sync_if_supported(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some network file systems cannot sync
            raise
