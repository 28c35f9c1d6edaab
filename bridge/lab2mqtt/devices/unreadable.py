"""Keeps one value that a unit cannot give from taking the whole device offline."""

import asyncio
import math
from collections import Counter
from collections.abc import Awaitable, Callable
from typing import NamedTuple, TypeVar

from lab2mqtt.bus.shapes import Request
from lab2mqtt.errors import NoReplyError

from .link import ATTEMPTS, Link

T = TypeVar("T")


class RetryPolicy(NamedTuple):
    """How many requests must fail until a value is unreadable, and when it is tried again.

    The pause between those tries doubles from the first to the longest.
    """

    failures_if_never_read: float
    failures_if_read_before: float
    first_pause: float
    longest_pause: float


class UnreadableValues:
    """Reads a device's values by name, and tracks which of them the unit does not give.

    A value is unreadable once its requests keep failing while `check_device` succeeds. Each request
    that fails holds the line for a time-out, so such a value is then tried only now and then.
    `is_excused` can put a failure down to the line. `on_change` gets each name that comes or goes.
    """

    def __init__(
        self,
        link: Link,
        policy: RetryPolicy,
        check_device: Callable[[], Awaitable[object]],
        *,
        is_excused: Callable[[NoReplyError], bool] = lambda _: False,
        on_change: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._link, self._policy, self._check_device = link, policy, check_device
        self._is_excused, self._on_change = is_excused, on_change
        self._clock = asyncio.get_running_loop().time
        self._unreadable: dict[str, tuple[float, float]] = {}
        """For each such value, when it last failed and the pause until it is tried again."""
        self._failures: Counter[str] = Counter()
        self._ever_read: set[str] = set()

    def __contains__(self, name: object) -> bool:
        return name in self._unreadable

    @property
    def names(self) -> list[str]:
        return list(self._unreadable)

    async def read(
        self, name: str, request: Request[T], read: Callable[[Request[T]], Awaitable[T]]
    ) -> T | None:
        """Return None if the value is unreadable. `read` itself repeats an unanswered request."""
        while True:
            has_one_try = name in self or self._failures[name] + 1 >= self._limit(name)
            if has_one_try and await self._try_once(name, request) is None:
                return None
            try:
                return self._succeeded(name, await read(request))
            except NoReplyError as error:
                await self._failed(name, error, ATTEMPTS)
            if name in self:
                return None

    async def read_once(self, name: str, request: Request[T]) -> T | None:
        """Read a value that reading clears. Return None if there is none this time."""
        if name in self:
            value = await self._try_once(name, request)
            return None if value is None else self._succeeded(name, value)
        try:
            return self._succeeded(name, await self._link.ask(request))
        except NoReplyError as error:
            await self._failed(name, error, 1)
        return None

    def has_failed(self, name: str) -> bool:
        """Tell whether the last request for this value got no reply."""
        return name in self._failures

    def retry_soon(self) -> None:
        """Try each value at its next read, as suits a device that has been away."""
        pause = self._policy.first_pause
        self._unreadable = dict.fromkeys(self._unreadable, (self._clock() - pause, pause))

    def start_over(self) -> None:
        """Forget everything, since another unit may give other values."""
        for known in (self._unreadable, self._failures, self._ever_read):
            known.clear()

    def _limit(self, name: str) -> float:
        if name in self._ever_read:
            return self._policy.failures_if_read_before
        return self._policy.failures_if_never_read

    async def _try_once(self, name: str, request: Request[T]) -> T | None:
        failed_at, pause = self._unreadable.get(name, (-math.inf, 0))
        if self._clock() < failed_at + pause:
            return None
        if (value := await self._link.attempt(request)) is None:
            await self._check_device()  # its answer also shows that no late reply is coming
            self._mark(name, min(2 * pause, self._policy.longest_pause))
        return value

    async def _failed(self, name: str, error: NoReplyError, requests: int) -> None:
        self._failures[name] += 0  # it has failed, but that counts only if the device answers
        if self._limit(name) == math.inf or self._is_excused(error):
            raise error
        await self._check_device()
        self._failures[name] += requests
        if self._failures[name] >= self._limit(name):
            self._mark(name, self._unreadable.get(name, (0, 0))[1])

    def _mark(self, name: str, pause: float) -> None:
        is_new = name not in self
        self._unreadable[name] = self._clock(), max(pause, self._policy.first_pause)
        if is_new:
            self._on_change(name)

    def _succeeded(self, name: str, value: T) -> T:
        self._ever_read.add(name)
        del self._failures[name]
        if self._unreadable.pop(name, None):
            self._on_change(name)
        return value
