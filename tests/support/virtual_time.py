"""An event loop that skips ahead whenever it would wait."""

import asyncio
import selectors

# Late in a simulated year, a float is too coarse for asyncio's own margin of a nanosecond.
TICK = 1e-6


class _SkippingSelector(selectors.DefaultSelector):
    now = 0.0

    def select(self, timeout=None):
        ready = super().select(0)
        self.now += TICK if ready else TICK + timeout
        return ready


class VirtualTimeLoop(asyncio.SelectorEventLoop):
    """Both ends of each socket must be on this loop. Work for threads is done on the spot."""

    def __init__(self):
        self._skipping = _SkippingSelector()
        super().__init__(self._skipping)

    def time(self):
        return self._skipping.now

    def run_in_executor(self, executor, func, *args):
        done = self.create_future()
        try:
            done.set_result(func(*args))
        except Exception as error:
            done.set_exception(error)
        return done
