"""Event loops that skip ahead whenever they would wait."""

import asyncio
import selectors
import time

# Late in a simulated year, a float is too coarse for asyncio's own margin of a nanosecond.
TICK = 1e-6


class _SkippingSelector(selectors.SelectSelector):
    def __init__(self, loop):
        super().__init__()
        self._loop = loop

    def select(self, timeout=None):
        if not self._loop.skipping:
            return super().select(timeout)
        ready = super().select(0)
        self._loop.skipped += TICK if ready else TICK + timeout
        return ready


class SkippingLoop(asyncio.SelectorEventLoop):
    """While `skipping`, its clock jumps over the time in which nothing would happen."""

    skipping = False
    skipped = 0.0

    def __init__(self):
        super().__init__(_SkippingSelector(self))

    def time(self):
        return time.monotonic() + self.skipped


class VirtualTimeLoop(SkippingLoop):
    """Both ends of each socket must be on this loop. Work for threads is done on the spot."""

    skipping = True

    def time(self):
        return self.skipped

    def run_in_executor(self, executor, func, *args):
        done = self.create_future()
        try:
            done.set_result(func(*args))
        except Exception as error:
            done.set_exception(error)
        return done
