"""Helpers for asyncio: background tasks, waiting, pauses between retries, and the stop signal."""

import asyncio
import logging
import math
import random
import signal
from collections.abc import Callable, Coroutine
from contextlib import suppress

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_LOG = logging.getLogger(__name__)


class Tasks:
    """Owns named tasks. Unlike in a TaskGroup, a bug in one does not cancel the others."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[None]] = set()

    def __len__(self) -> int:
        return len(self._running)

    def spawn(self, name: str, work: Coroutine[object, None, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work, name=name)
        self._running.add(task)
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
        self._running.discard(task)
        if not task.cancelled() and (error := task.exception()):
            _LOG.error("Bug in %s", task.get_name(), exc_info=error)


class Timer:
    """Calls a function once. Starting it again moves the call to the new time."""

    def __init__(self, callback: Callable[[], object]) -> None:
        self.due_at = math.inf
        """The time of the call on the loop's clock. It is infinite while none is due."""
        self._callback = callback
        self._handle: asyncio.TimerHandle | None = None

    @property
    def is_running(self) -> bool:
        return self._handle is not None

    def start(self, seconds: float) -> None:
        self.start_at(asyncio.get_running_loop().time() + seconds)

    def start_at(self, time: float) -> None:
        """An infinite time cancels the timer."""
        if time != self.due_at:
            if self._handle:
                self._handle.cancel()
            self.due_at, self._handle = time, None
            if time < math.inf:
                self._handle = asyncio.get_running_loop().call_at(time, self._fire)

    def cancel(self) -> None:
        self.start_at(math.inf)

    def _fire(self) -> None:
        self.due_at, self._handle = math.inf, None
        self._callback()


async def wait_for_event(event: asyncio.Event, seconds: float | None) -> bool:
    """Wait until the event is set or the time is over, and say whether it is set."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()


def stop_signal() -> asyncio.Event:
    """Return an event that SIGINT and SIGTERM set. So does SIGHUP, except under nohup."""
    stop = asyncio.Event()
    # A closed terminal must not skip the failsafes either.
    for each in STOP_SIGNALS:
        if each != signal.SIGHUP or signal.getsignal(each) != signal.SIG_IGN:
            asyncio.get_running_loop().add_signal_handler(each, stop.set)
    return stop


class Backoff:
    """Gives the pauses between retries. Each is twice as long as the last, up to a limit.

    A random jitter keeps devices and bridges from retrying in step.
    """

    def __init__(self, first: float, longest: float) -> None:
        self._first, self._longest = first, longest
        self._next = first

    def next(self) -> float:
        pause, self._next = self._next, min(self._next * 2, self._longest)
        return pause * random.uniform(0.85, 1)

    def reset(self) -> None:
        self._next = self._first
