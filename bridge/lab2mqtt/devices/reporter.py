"""Holds noise back: a measurement is reported on a real change, and not too often."""

import asyncio

from lab2mqtt.outlet import Outlet

DRIFT_INTERVAL = 600.0
"""A change within the dead band is reported after this long."""


class Reporter:
    def __init__(self, outlet: Outlet, interval: float) -> None:
        self._outlet, self._interval = outlet, interval
        self._clock = asyncio.get_running_loop().time
        self._reported: dict[str, tuple[float, float]] = {}

    def offer(self, key: str, value: float, dead_band: float) -> None:
        """Report if the interval since this measurement's last report is over."""
        last = self._reported.get(key)
        if last is None or self._clock() - last[1] >= self._interval:
            self.report(key, value, dead_band)

    def report(self, key: str, value: float, dead_band: float) -> None:
        """For a caller that keeps to the interval itself."""
        now = self._clock()
        if last := self._reported.get(key):
            change = round(abs(value - last[0]), 9)
            is_noise = self._interval and change < dead_band and now - last[1] < DRIFT_INTERVAL
            if not change or is_noise:
                return
        self._reported[key] = value, now
        self._outlet.state(key, value)

    def unknown(self, *keys: str) -> None:
        for key in keys:
            self._reported.pop(key, None)
            self._outlet.state(key, None)

    def start_over(self) -> None:
        """Report every measurement's next value at once."""
        self._reported.clear()
