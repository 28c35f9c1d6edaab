"""Connects to a host whose name may have several addresses, some of which may be dead."""

import asyncio
import errno
import socket
from collections import deque
from collections.abc import Awaitable, Callable
from functools import cache
from typing import NamedTuple, TypeVar

_FIRST_TRY = 1.0
"""An address gets this many seconds at first, if others are still waiting for their turn."""
_NO_ROUTE = (errno.ENETUNREACH, errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT)

T = TypeVar("T")


class Endpoint(NamedTuple):
    """A numeric IPv4 or IPv6 address, and a TCP port."""

    ip: str
    port: int


class Host:
    """A server's name and port. It remembers which of the name's addresses have worked.

    The addresses are tried one after the other. They may all lead to one gateway, which would
    take two attempts at once for two clients.
    """

    def __init__(self, name: str, port: int) -> None:
        self._name, self._port = name, port
        self._working: Endpoint | None = None
        self._silent: list[Endpoint] = []
        """Those that took a connection and then sent nothing, the most recent last."""

    async def connect(
        self, attempt: Callable[[Endpoint, float], Awaitable[T]], timeout: float
    ) -> T:
        """Return the result of the first attempt that succeeds, or raise the most telling OSError.

        `attempt` takes an endpoint, and the seconds after which it must raise TimeoutError.
        """
        waiting = deque((each, each == self._working) for each in await self._look_up())
        errors: list[OSError] = []
        while waiting:
            endpoint, gets_full_time = waiting.popleft()
            seconds = min(_FIRST_TRY, timeout) if waiting and not gets_full_time else timeout
            try:
                result = await attempt(endpoint, seconds)
            except OSError as error:
                if isinstance(error, TimeoutError) and seconds < timeout:
                    waiting.append((endpoint, True))  # it may only be slow
                else:
                    errors.append(error)
            else:
                self._working = endpoint
                return result
        self._working = None
        raise max(errors, key=_progress)

    def note_silence(self) -> None:
        """The last connection brought no data, so the next one tries the other addresses first."""
        if endpoint := self._working:
            self._working = None
            self._silent = [*(each for each in self._silent if each != endpoint), endpoint]

    async def _look_up(self) -> list[Endpoint]:
        """Return the name's present endpoints, the most promising first."""
        loop = asyncio.get_running_loop()
        entries = await loop.getaddrinfo(self._name, self._port, type=socket.SOCK_STREAM)
        found: list[Endpoint] = []
        for *_, (ip, port, *ipv6) in entries:
            scope = f"%{ipv6[1]}" if ipv6 and ipv6[1] else ""
            found.append(Endpoint(f"{ip}{scope}", int(port)))
        self._silent = [each for each in self._silent if each in found]
        others = [each for each in dict.fromkeys(found) if each not in self._silent]
        return sorted([*others, *self._silent], key=lambda each: each != self._working)


@cache
def host(name: str, port: int) -> Host:
    """Return the one Host that all of this process's connections to a server share."""
    return Host(name, port)


def _progress(error: OSError) -> int:
    """How far an attempt got. A bad certificate says more than another address's silence."""
    if error.errno in _NO_ROUTE:
        return 0
    if isinstance(error, ConnectionRefusedError) or error.errno == errno.EHOSTUNREACH:
        return 1
    return 2 if isinstance(error, TimeoutError) else 3
