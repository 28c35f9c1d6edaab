"""Says when a sensor captures by itself: at its interval, and after a shock."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Sequence

from lab2mqtt.tasks import wait_for_event

_PAUSE_AFTER_SHOCK = 30.0


class CaptureSchedule:
    """Starts a capture `interval` seconds after the last one, and with `on_shock` after a shock.

    An interval of 0 means never. `on_line` returns the schedules of all sensors on the line. Those
    with the same interval spread their captures evenly over it.
    """

    def __init__(
        self, interval: float, on_shock: bool, on_line: Callable[[], Sequence["CaptureSchedule"]]
    ) -> None:
        self._interval, self._on_shock, self._on_line = interval, on_shock, on_line
        self._had_alarm = asyncio.Event()
        self._planned_at = -math.inf

    @property
    def is_wanted(self) -> bool:
        return bool(self._interval or self._on_shock)

    def on_alarm(self) -> None:
        if self._on_shock:
            self._had_alarm.set()

    async def run(self, take: Callable[[], Awaitable[None]]) -> None:
        # The last sensor of the line then has its first capture one interval after the start.
        pause = self._interval / len(self._alike())
        while True:
            if not await wait_for_event(self._had_alarm, pause or None):
                await wait_for_event(self._had_alarm, self._plan())
            had_alarm = self._had_alarm.is_set()
            await take()
            if had_alarm:
                await asyncio.sleep(_PAUSE_AFTER_SHOCK)
                self._had_alarm.clear()
            pause = self._interval

    def _alike(self) -> set["CaptureSchedule"]:
        return {self, *(each for each in self._on_line() if each._interval == self._interval)}

    def _plan(self) -> float:
        """Take the next free time for a capture, and return the seconds until then."""
        now, alike = asyncio.get_running_loop().time(), self._alike()
        latest = max(each._planned_at for each in alike)
        self._planned_at = max(now, latest + self._interval / len(alike))
        return self._planned_at - now
