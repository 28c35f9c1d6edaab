"""Shares a serial port with other programs: finds who has it open, and restores its settings."""

import fcntl
import os
import stat
import termios
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from serial import serialposix

_PROCESSES = Path("/proc")
_PSEUDO_TERMINALS = Path("/dev/pts")
_IOCTL_BUFFER = bytes(128)
"""This is larger than any of the kernel's structures that are read here."""
_IOCTL_PAIRS = (
    ("TIOCMGET", "TIOCMSET"),  # DTR and RTS
    ("TIOCGSERIAL", "TIOCSSERIAL"),  # low latency
    ("TCGETS2", "TCSETS2"),  # a baud rate that termios has no name for
)


def programs_using(port: str) -> list[str]:
    """List the programs that have the port open, such as "minicom (process 812)".

    Only root sees the programs of other users.
    """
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
    # The provider of a pseudo-terminal, such as socat, keeps the near end open once itself.
    return ends["near"] > min(ends["far"], 1)


def _name_of(process: Path) -> str:
    name = (process / "comm").read_text(errors="replace").strip()
    return name if name.isprintable() else repr(name)


@contextmanager
def restoring_settings(port: str) -> Iterator[None]:
    """Restore a local port's settings when the block ends. A locked or missing port is skipped."""
    with ExitStack() as stack:
        with suppress(OSError, termios.error):
            if stat.S_ISCHR(Path(port).stat().st_mode):
                descriptor = os.open(port, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                fcntl.flock(descriptor, fcntl.LOCK_UN)
                _restore_on_exit(descriptor, stack)
        yield


def _restore_on_exit(descriptor: int, stack: ExitStack) -> None:
    attributes = termios.tcgetattr(descriptor)
    for names in _IOCTL_PAIRS:
        with suppress(OSError, AttributeError):  # not every port or system has each
            read, write = (getattr(termios, n, None) or getattr(serialposix, n) for n in names)
            saved = fcntl.ioctl(descriptor, read, _IOCTL_BUFFER)
            stack.callback(_try_restore, fcntl.ioctl, descriptor, write, saved)
    stack.callback(_try_restore, termios.tcsetattr, descriptor, termios.TCSANOW, attributes)


def _try_restore(restore: Callable[..., object], *arguments: object) -> None:
    with suppress(OSError, termios.error):  # the adapter may have been unplugged
        restore(*arguments)
