"""Keeps a measurement's noise out of Home Assistant's history."""

import asyncio
import math
from collections.abc import Callable
from dataclasses import dataclass

from .state_sink import StateSink

DRIFT_INTERVAL = 600.0
"""A change within the dead band is reported after this long."""
PERSISTENCE = 2.5
"""Noise leaves the dead band now and then, but does not stay on one side of it for so long."""
_PLAIN_CHANGE = 5
"""A change of so many dead bands is no noise, however brief it is."""


@dataclass
class _Report:
    value: float
    time: float
    side: int = 0
    """Where the latest offer lay: 1 above the dead band, -1 below, 0 within."""
    elsewhere_at: float = 0.0
    """When an offer last lay anywhere else."""
    offered_at: float = 0.0

    def change_to(self, value: float) -> float:
        return round(value - self.value, 9)


class Reporter:
    """Publishes a measurement when it has really changed, and no more often than its interval.

    Give it fresh readings only: a repeated value tells the user that the device still measures.
    `on_reading` gets every one of them, whether or not it is published.
    """

    def __init__(
        self,
        sink: StateSink,
        interval: float,
        repeat_interval: float = 0,
        on_reading: Callable[[str, float | None], None] = lambda *_: None,
    ) -> None:
        self._on_reading = on_reading
        self._sink, self._repeat_interval = sink, repeat_interval or math.inf
        self.interval = min(interval, self._repeat_interval)
        """The least time between two reports of a measurement."""
        self._clock = asyncio.get_running_loop().time
        self._reported: dict[str, _Report] = {}

    def offer(self, key: str, value: float, dead_band: float) -> None:
        """Report if the interval since this measurement's last report is over."""
        self._on_reading(key, value)
        now = self._clock()
        if last := self._reported.get(key):
            change = last.change_to(value)
            side = (change >= dead_band) - (change <= -dead_band)
            if side != last.side:
                last.side, last.elsewhere_at = side, last.offered_at
            last.offered_at = now
            if now - last.time < self.interval:
                return
            if now - last.elsewhere_at < PERSISTENCE:
                dead_band *= _PLAIN_CHANGE
        self._report(key, value, dead_band)

    def report(self, key: str, value: float, dead_band: float, *, peak: int = 0) -> None:
        """Report a value, for a caller that keeps to the interval itself.

        `peak` is 1 for a maximum and -1 for a minimum. Any step further out is reported, so the
        true peak never lies beyond the one that is shown.
        """
        self._on_reading(key, value)
        self._report(key, value, dead_band, peak)

    def _report(self, key: str, value: float, dead_band: float, peak: int = 0) -> None:
        now = self._clock()
        last = self._reported.get(key)
        if last and now - last.time < self._repeat_interval:
            change = last.change_to(value)
            is_small = abs(change) < dead_band and change * peak <= 0
            if not change or (is_small and self.interval and now - last.time < DRIFT_INTERVAL):
                return
        self._reported[key] = _Report(value, now, offered_at=now)
        if self._repeat_interval < math.inf:
            self._sink.repeat(key, value)
        else:
            self._sink.state(key, value)

    def unknown(self, *keys: str) -> None:
        for key in keys:
            self._on_reading(key, None)
            self._reported.pop(key, None)
            self._sink.state(key, None)

    def start_over(self) -> None:
        """Report every measurement's next value at once."""
        self._reported.clear()
