"""Event loops for simulated lines."""

import asyncio
import os
import selectors
import time


def precise_loop() -> asyncio.AbstractEventLoop:
    """The usual loop rounds timers up to a millisecond, which is longer than most frames."""
    return asyncio.SelectorEventLoop(selectors.SelectSelector())


def spinning_loop() -> asyncio.AbstractEventLoop:
    """Never sleeps: waking would add to every exchange, and so hide a subject's own delay."""
    return asyncio.SelectorEventLoop(_SpinningSelector())


class _SpinningSelector(selectors.SelectSelector):
    def select(self, timeout: float | None = None):
        if not (ready := super().select(0)):
            os.sched_yield()
        return ready


class SkippingLoop(asyncio.SelectorEventLoop):
    """While `skipping`, its clock jumps over the time in which nothing would happen."""

    def __init__(self) -> None:
        self.skipping = False
        self.skipped = 0.0
        super().__init__(_SkippingSelector(self))

    def time(self) -> float:
        return time.monotonic() + self.skipped


class _SkippingSelector(selectors.SelectSelector):
    def __init__(self, loop: SkippingLoop) -> None:
        super().__init__()
        self._loop = loop

    def select(self, timeout: float | None = None):
        if not (self._loop.skipping and timeout):
            return super().select(timeout)
        if not (ready := super().select(0)):
            self._loop.skipped += timeout
        return ready
