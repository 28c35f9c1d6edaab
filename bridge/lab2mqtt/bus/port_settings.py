"""Leaves a serial port set up as it was found."""

import fcntl
import os
import stat
import termios
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from serial import serialposix

_ROOM = bytes(128)
"""More than any of the kernel's structures takes."""
_REQUESTS = (
    ("TIOCMGET", "TIOCMSET"),  # DTR and RTS
    ("TIOCGSERIAL", "TIOCSSERIAL"),  # low latency
    ("TCGETS2", "TCSETS2"),  # a baud rate that termios has no name for
)


@contextmanager
def settings_kept(port: str) -> Iterator[None]:
    """A port that is locked or cannot be opened is left alone, as opening it for use will fail."""
    with ExitStack() as stack:
        with suppress(OSError, termios.error):
            if stat.S_ISCHR(Path(port).stat().st_mode):
                descriptor = os.open(port, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                fcntl.flock(descriptor, fcntl.LOCK_UN)
                _note_settings(descriptor, stack)
        yield


def _note_settings(descriptor: int, stack: ExitStack) -> None:
    attributes = termios.tcgetattr(descriptor)
    for names in _REQUESTS:
        with suppress(OSError, AttributeError):  # not every port or system has each
            read, write = (getattr(termios, n, None) or getattr(serialposix, n) for n in names)
            stack.callback(
                _try, fcntl.ioctl, descriptor, write, fcntl.ioctl(descriptor, read, _ROOM)
            )
    stack.callback(_try, termios.tcsetattr, descriptor, termios.TCSANOW, attributes)


def _try(restore: Callable[..., object], *arguments: object) -> None:
    with suppress(OSError, termios.error):  # the adapter may have been unplugged
        restore(*arguments)
