"""A Unix socket that the event loop answers. Unlike a heartbeat file, it wears no SD card."""

import asyncio
import errno
import json
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing, suppress
from pathlib import Path

from lab2mqtt.errors import BridgeError

from .condition import Health

_LONGEST_ANSWER = 1024


class _Answer(asyncio.Protocol):
    def __init__(self, condition: Health) -> None:
        self._condition = condition

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        if isinstance(transport, asyncio.WriteTransport):
            transport.write(json.dumps(self._condition).encode())
        transport.close()


@asynccontextmanager
async def answering(path: Path, condition: Callable[[], Health]) -> AsyncIterator[None]:
    """A socket left by a crash is replaced; one in use, or any other file, is not."""
    loop = asyncio.get_running_loop()
    if _in_use(path):
        raise BridgeError(f"cannot make the health socket {path}: another program is using it")
    try:
        server = await loop.create_unix_server(lambda: _Answer(condition()), path)
    except OSError as error:
        raise BridgeError(f"cannot make the health socket {path}: {_reason(error)}") from None
    try:
        with closing(server):
            yield
    finally:
        with suppress(OSError):
            await asyncio.to_thread(path.unlink)


def ask(path: Path, timeout: float) -> Health:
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
        raise BridgeError(f"what answers at {path} is not a running bridge") from None


def _in_use(path: Path) -> bool:
    with suppress(OSError), socket.socket(socket.AF_UNIX) as connection:
        connection.setblocking(False)
        return connection.connect_ex(str(path)) in (0, errno.EAGAIN)
    return False


def _reason(error: OSError) -> str:
    return error.strerror or str(error)
