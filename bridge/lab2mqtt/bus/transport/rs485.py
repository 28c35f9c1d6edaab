"""Linux's RS-485 mode, in which a port's driver switches the transmitter with the RTS line.

pyserial's `rs485_mode` is not used: it overwrites what the board's device tree has set, and does
not notice a driver that ignores the request.
"""

import errno
import fcntl
import struct
from contextlib import suppress

from serial import serialposix

_SETTINGS = struct.Struct("I28s")
"""The kernel's `struct serial_rs485`: the flags, and then the delays and other fields."""
_ENABLED, _RTS_ON_SEND, _RTS_AFTER_SEND = 0b001, 0b010, 0b100
_UNSUPPORTED = (errno.ENOTTY, errno.EINVAL, errno.EOPNOTSUPP, errno.ENOSYS)
_NO_MODE = (
    "its driver has no RS-485 mode; remove `rs485` from this port, since most USB adapters switch "
    "the transmitter by themselves"
)
NOT_FOR_GATEWAYS = "a gateway switches its transmitter by itself, so it takes no `rs485`"


class Rs485Mode:
    """Switches one port's RS-485 mode on, and off again if it was off before.

    The mode stays on when the port is closed. Without it, the idle RTS line could hold the
    transmitter on, and block the bus.
    """

    def __init__(self) -> None:
        self._found: bytes | None = None
        """The port's settings before they were changed here."""

    def enable(self, descriptor: int) -> None:
        """Raises OSError, whose `strerror` is the reason for the user."""
        if not hasattr(serialposix, "TIOCSRS485"):
            raise OSError(errno.ENOSYS, "only Linux has an RS-485 mode; remove `rs485`")
        try:
            flags, rest = _read(descriptor)
            if flags & _ENABLED:
                return  # the board has chosen its polarity and delays itself
            wanted = flags & ~_RTS_AFTER_SEND | _ENABLED | _RTS_ON_SEND
            _write(descriptor, _SETTINGS.pack(wanted, rest))
            is_on = bool(_read(descriptor)[0] & _ENABLED)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                reason = f"its RS-485 mode cannot be set: {error.strerror}"
                raise OSError(error.errno, reason) from error
            is_on = False
        if not is_on:
            raise OSError(errno.EOPNOTSUPP, _NO_MODE)
        self._found = _SETTINGS.pack(flags, rest)

    def restore(self, descriptor: int) -> None:
        """Undo `enable`, if that changed anything."""
        found, self._found = self._found, None
        if found:
            with suppress(OSError):  # another adapter may have taken this one's place
                _write(descriptor, found)


def _read(descriptor: int) -> tuple[int, bytes]:
    return _SETTINGS.unpack(fcntl.ioctl(descriptor, serialposix.TIOCGRS485, bytes(_SETTINGS.size)))


def _write(descriptor: int, settings: bytes) -> None:
    fcntl.ioctl(descriptor, serialposix.TIOCSRS485, settings)
