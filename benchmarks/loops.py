"""Event loops for simulated lines."""

import asyncio
import os
import selectors


def precise_loop() -> asyncio.AbstractEventLoop:
    """The usual loop rounds timers up to a millisecond, which is longer than most frames."""
    return asyncio.SelectorEventLoop(selectors.SelectSelector())


def spinning_loop() -> asyncio.AbstractEventLoop:
    """This loop never sleeps. Waking would slow every exchange, and hide the measured delay."""
    return asyncio.SelectorEventLoop(_SpinningSelector())


class _SpinningSelector(selectors.SelectSelector):
    def select(self, timeout: float | None = None):
        if not (ready := super().select(0)):
            os.sched_yield()
        return ready
