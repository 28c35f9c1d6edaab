"""Folders that are filled once, and are safe against interrupted and concurrent installs."""

import fcntl
import hashlib
import os
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path

from .shell import say

LOCK = ".install-lock"
READY = ".ready"


def cache_folder(name: str) -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(base).absolute() / "lab2mqtt" / name


def fingerprint(inputs: Iterable[object]) -> str:
    return hashlib.sha256(repr(list(inputs)).encode()).hexdigest()[:12]


def provide(
    folder: Path, what: str, install: Callable[[Path], object], inputs: Iterable[object] = ()
) -> Path:
    """Fill the folder by calling `install`, unless it was completed from the same inputs."""
    # Environments hold absolute paths, so they are built in place, and rebuilt when moved.
    stamp = fingerprint([str(folder), *inputs])
    ready = folder / READY
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / LOCK).open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            say(f"Waiting for another process that is using {folder}")
            fcntl.flock(lock, fcntl.LOCK_EX)
        if not ready.exists() or ready.read_text() != stamp:
            say(f"Installing {what} into {folder}")
            ready.unlink(missing_ok=True)
            _empty(folder)
            install(folder)
            ready.write_text(stamp)
    return folder


def _empty(folder: Path) -> None:
    for entry in folder.iterdir():
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry)
        elif entry.name != LOCK:
            entry.unlink()
