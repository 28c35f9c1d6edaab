"""Reports the bridge's health: to Docker through a Unix socket, and to systemd."""

import asyncio
import errno
import json
import os
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing, suppress
from pathlib import Path
from typing import NamedTuple

from .errors import BridgeError

_LONGEST_ANSWER = 1024
_STATUS_INTERVAL = 5.0
_PINGS_PER_DEADLINE = 3


class Health(NamedTuple):
    """Whether a running bridge has its broker, and how many of its devices are online."""

    connected: bool
    online: int
    devices: int

    def __str__(self) -> str:
        broker = "Connected to the broker" if self.connected else "Waiting for the broker"
        return f"{broker}; {self.online} of {self.devices} devices online"


@asynccontextmanager
async def answering(path: Path, health: Callable[[], Health]) -> AsyncIterator[None]:
    """Answer each connection to a Unix socket with the bridge's health.

    Unlike a heartbeat file, a socket wears no SD card. One that a crash has left is replaced; one
    in use, or any other file, is not.
    """

    def answer(_reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.write(json.dumps(health()).encode())
        writer.close()

    if _in_use(path):
        raise BridgeError(f"cannot make the health socket {path}: another program is using it")
    try:
        server = await asyncio.start_unix_server(answer, path)
    except OSError as error:
        raise BridgeError(f"cannot make the health socket {path}: {_reason(error)}") from None
    try:
        with closing(server):
            yield
    finally:
        with suppress(OSError):
            await asyncio.to_thread(path.unlink)


def ask(path: Path, timeout: float) -> Health:
    """Ask the bridge at this socket for its health. Raises BridgeError if it does not answer."""
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(timeout)
            connection.connect(str(path))
            return Health(*json.loads(connection.recv(_LONGEST_ANSWER)))
    except (TimeoutError, BlockingIOError):  # the latter once its queue of callers is full
        raise BridgeError(f"the bridge hangs: no answer within {timeout:g} s") from None
    except OSError as error:
        raise BridgeError(f"no bridge is running at {path}: {_reason(error)}") from None
    except (ValueError, TypeError):
        raise BridgeError(f"the program that answers at {path} is not a running bridge") from None


def _in_use(path: Path) -> bool:
    with suppress(OSError), socket.socket(socket.AF_UNIX) as connection:
        connection.setblocking(False)
        return connection.connect_ex(str(path)) in (0, errno.EAGAIN)
    return False


def _reason(error: OSError) -> str:
    return error.strerror or str(error)


class Systemd:
    """Tells systemd the bridge's readiness, status and watchdog pings, through `send`."""

    def __init__(self, send: Callable[[str], None]) -> None:
        self._send = send

    async def report(self, health: Callable[[], Health]) -> None:
        """Ping the watchdog from the event loop, so that the pings end if the loop hangs."""
        self._send("READY=1")
        while True:
            self._send(f"WATCHDOG=1\nSTATUS={health()}")
            await asyncio.sleep(_interval())

    def stopping(self) -> None:
        self._send("STOPPING=1")


def _interval() -> float:
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    deadline = int(microseconds) / 1e6 if microseconds.isdecimal() else 0
    return min(deadline / _PINGS_PER_DEADLINE or _STATUS_INTERVAL, _STATUS_INTERVAL)
