"""Other programs that have a serial port open."""

import os
import stat
from collections import Counter
from contextlib import suppress
from pathlib import Path

_PROCESSES = Path("/proc")
_PSEUDO_TERMINALS = Path("/dev/pts")


def holders(port: str) -> list[str]:
    """Name each holder, as in "minicom (process 812)". Only root sees other users' programs."""
    node = Path(os.path.realpath(port))
    found = []
    with suppress(OSError):
        wanted = node.stat()
        if stat.S_ISCHR(wanted.st_mode):
            for process in _PROCESSES.glob("[0-9]*"):
                with suppress(OSError):  # it has ended, or is another user's
                    if process.name != str(os.getpid()) and _holds(process, node, wanted):
                        found.append(f"{_name_of(process)} (process {process.name})")
    return found


def _holds(process: Path, node: Path, wanted: os.stat_result) -> bool:
    is_pseudo = node.parent == _PSEUDO_TERMINALS
    ends: Counter[str] = Counter()
    for descriptor in (process / "fd").iterdir():
        with suppress(OSError):
            target = descriptor.readlink()
            if target.parts[1:2] != ("dev",):  # a file on a dead mount would not answer `stat`
                continue
            opened = descriptor.stat()
            if target.name == "ptmx" and is_pseudo:
                details = (process / "fdinfo" / descriptor.name).read_text().splitlines()
                ends["far"] += f"tty-index:\t{node.name}" in details
            # A container has its own node for an adapter, and its own pseudo-terminals.
            elif stat.S_ISCHR(opened.st_mode) and opened.st_rdev == wanted.st_rdev:
                ends["near"] += not is_pseudo or opened.st_dev == wanted.st_dev
    # What provides a pseudo-terminal, as socat or a simulator does, keeps the near end open once.
    return ends["near"] > min(ends["far"], 1)


def _name_of(process: Path) -> str:
    name = (process / "comm").read_text(errors="replace").strip()
    return name if name.isprintable() else repr(name)
