"""Background tasks whose failure stays their own."""

import asyncio
import logging
from collections.abc import Coroutine
from contextlib import suppress

_LOG = logging.getLogger(__name__)


class Tasks:
    """Owns named tasks. Unlike in a TaskGroup, a bug in one does not cancel the others."""

    __slots__ = ("_running",)

    def __init__(self) -> None:
        self._running: list[asyncio.Task[None]] = []

    def __len__(self) -> int:
        return len(self._running)

    def spawn(self, name: str, work: Coroutine[object, None, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work, name=name)
        self._running.append(task)
        task.add_done_callback(self._finished)
        return task

    async def close(self, grace: float = 0) -> None:
        """Give the tasks `grace` seconds to end by themselves, then cancel the rest."""
        if self._running and grace:
            await asyncio.wait(self._running, timeout=grace)
        while self._running:
            for task in self._running:
                task.cancel()
            await asyncio.wait(self._running)

    def _finished(self, task: asyncio.Task[None]) -> None:
        self._running.remove(task)
        if not task.cancelled() and (error := task.exception()):
            _LOG.error("Bug in %s", task.get_name(), exc_info=error)


class Flag:
    """An event for what every device has: an asyncio.Event takes 800 bytes, and this 50."""

    __slots__ = ("_is_set", "_waiters")

    def __init__(self) -> None:
        self._is_set = False
        self._waiters: tuple[asyncio.Future[None], ...] = ()

    def is_set(self) -> bool:
        return self._is_set

    def set(self) -> None:
        self._is_set = True
        for waiter in self._waiters:
            _wake(waiter)

    def clear(self) -> None:
        self._is_set = False

    async def wait(self, seconds: float | None = None) -> bool:
        """Wait until it is set or the time is over, and say whether it is set."""
        if self._is_set:
            return True
        loop = asyncio.get_running_loop()
        self._waiters += (waiter := loop.create_future(),)
        timer = None if seconds is None else loop.call_later(seconds, _wake, waiter)
        try:
            await waiter
        finally:
            self._waiters = tuple(each for each in self._waiters if each is not waiter)
            if timer:
                timer.cancel()
        return self._is_set


def _wake(waiter: asyncio.Future[None]) -> None:
    if not waiter.done():
        waiter.set_result(None)


async def wait_for_event(event: asyncio.Event, seconds: float | None) -> bool:
    """Wait until the event is set or the time is over, and say whether it is set."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()
