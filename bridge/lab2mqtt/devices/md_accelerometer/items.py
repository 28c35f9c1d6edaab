"""Keeps one item that a unit cannot tell from costing all the others."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable
from typing import TypeVar

from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.link import ATTEMPTS, Link
from lab2mqtt.errors import NoReplyError

_FAILURES_IF_NEVER_READ = 6
_FAILURES_IF_READ_BEFORE = 9
_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 300.0

T = TypeVar("T")


class Items:
    """An item is unreadable once it has failed again and again while the echo was answered."""

    def __init__(
        self,
        link: Link,
        echo: Callable[[], Request[bool]],
        is_flooded: Callable[[], bool],
        on_change: Callable[[str], None],
    ) -> None:
        self.unreadable: dict[str, tuple[float, float]] = {}
        """For each such item, when it last failed and the pause before it is tried again."""
        self._link, self._echo = link, echo
        self._is_flooded, self._on_change = is_flooded, on_change
        self._clock = asyncio.get_running_loop().time
        self._failures: Counter[str] = Counter()
        self._ever_read: set[str] = set()

    async def read(
        self, name: str, request: Request[T], read: Callable[[Request[T]], Awaitable[T]]
    ) -> T | None:
        """None if it is unreadable. `read` itself repeats a request that gets no reply."""
        if name in self.unreadable and await self._try_again(name, request) is None:
            return None
        while True:
            try:
                return self._succeeded(name, await read(request))
            except NoReplyError as error:
                await self._failed(name, error, ATTEMPTS)
            if name in self.unreadable:
                return None

    async def read_once(self, name: str, request: Request[T]) -> T | None:
        """For an item that reading clears. None if there is no value this time."""
        if name in self.unreadable:
            value = await self._try_again(name, request)
            return None if value is None else self._succeeded(name, value)
        try:
            return self._succeeded(name, await self._link.ask(request))
        except NoReplyError as error:
            await self._failed(name, error, 1)
        return None

    def has_failed(self, name: str) -> bool:
        """Whether the last request for it got no reply."""
        return name in self._failures

    def retry_soon(self) -> None:
        """Once for each absence: a try that fails spoils the replies behind it for a while."""
        self.unreadable = dict.fromkeys(
            self.unreadable, (self._clock() - _FIRST_PAUSE, _FIRST_PAUSE)
        )

    async def _try_again(self, name: str, request: Request[T]) -> T | None:
        failed_at, pause = self.unreadable[name]
        if self._clock() < failed_at + pause:
            return None
        if (value := await self._link.attempt(request)) is None:
            self.unreadable[name] = self._clock(), min(2 * pause, _LONGEST_PAUSE)
            await self._link.probe(self._echo())  # which shows that no late reply is coming
        return value

    def _succeeded(self, name: str, value: T) -> T:
        self._ever_read.add(name)
        del self._failures[name]
        if self.unreadable.pop(name, None):
            self._on_change(name)
        return value

    async def _failed(self, name: str, error: NoReplyError, requests: int) -> None:
        self._failures[name] += 0  # it has failed, but counts only if the echo is answered
        if self._is_flooded() or self._link.line.is_shared:  # then the item is not to blame
            raise error
        await self._link.probe(self._echo())
        self._failures[name] += requests
        limit = _FAILURES_IF_READ_BEFORE if name in self._ever_read else _FAILURES_IF_NEVER_READ
        if self._failures[name] >= limit:
            known = self.unreadable.get(name)
            self.unreadable[name] = self._clock(), known[1] if known else _FIRST_PAUSE
            if not known:
                self._on_change(name)
