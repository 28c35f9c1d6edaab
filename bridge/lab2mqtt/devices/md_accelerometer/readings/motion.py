"""Gathers raw counts between two reports, and reports them in g."""

import math
from collections.abc import Container

from lab2mqtt.reporter import Reporter

from ..counts import Counts, furthest, same_scale
from ..entities import AXES, MOTION
from .peaks import PEAK_ITEMS, Peaks

DEAD_BAND = 0.05
"""In g. Chips of this kind show some 0.03 g of noise, peak to peak."""
MEAN_DEAD_BAND = 0.01
TILT_DEAD_BAND = 0.5


class MotionReporter:
    def __init__(self, reporter: Reporter) -> None:
        self._reporter = reporter
        self.current: Counts | None = None
        self.mean: Counts | None = None
        self._highest: Counts | None = None
        self._lowest: Counts | None = None
        self._reference: Counts | None = None

    def add_peaks(self, peaks: Peaks) -> None:
        self._highest = furthest(1, peaks.highest, self._highest)
        self._lowest = furthest(-1, peaks.lowest, self._lowest)

    def discard(self) -> None:
        """What was gathered may have been measured in another range."""
        self.current = self.mean = self._highest = self._lowest = self._reference = None

    def unknown(self, *kinds: str) -> None:
        """Show as unknown the entities whose keys begin with one of these; with none, all."""
        self._reporter.unknown(*(each.key for each in MOTION if each.key.startswith(kinds or "")))

    def scale_confirmed(self, counts_per_g: float) -> None:
        reference = self.current
        # The mean lies amid the vibration, but lags behind a change of range.
        if reference and self.mean and same_scale(reference, self.mean):
            reference = self.mean
        shows_gravity = reference and 0.5 < math.hypot(*reference) / counts_per_g < 1.5
        self._reference = reference if shows_gravity else None

    def proves_same_scale(self) -> bool:
        """Whether gravity still reads as it did when the range was last confirmed."""
        if (reference := self._reference) is None:
            return False
        gathered = filter(None, (self.current, self.mean, self._highest, self._lowest))
        return all(same_scale(counts, reference) for counts in gathered)

    def report(self, counts_per_g: float, *, without: Container[str]) -> None:
        if self.current:
            self._report_axes("acceleration", self.current, counts_per_g, DEAD_BAND)
        if self._highest and self._lowest:
            sides = {1: self._highest, -1: self._lowest}
            shown = {sign: key for sign, key in PEAK_ITEMS.items() if key not in without}
            for sign, key in shown.items():
                self._report_axes(key, sides[sign], counts_per_g, DEAD_BAND, peak=sign)
            if shown == PEAK_ITEMS:
                vibration = round(Peaks(self._highest, self._lowest).span / counts_per_g, 4)
                self._reporter.report("vibration", vibration, DEAD_BAND, peak=1)
            self._highest = self._lowest = None
        if self.mean:
            self._report_axes("mean", self.mean, counts_per_g, MEAN_DEAD_BAND)
            self._report_tilt(self.mean)
        self.current = self.mean = None

    def _report_axes(
        self, key: str, counts: Counts, counts_per_g: float, dead_band: float, peak: int = 0
    ) -> None:
        for axis, count in zip(AXES, counts, strict=True):
            value = round(count / counts_per_g, 4)
            self._reporter.report(f"{key}_{axis}", value, dead_band, peak=peak)

    def _report_tilt(self, mean: Counts) -> None:
        if not any(mean):
            self._reporter.unknown("pitch", "roll")
            return
        x, y, z = mean
        # Each is an axis's angle above the horizontal, which no mounting makes unstable.
        for key, along, across in (("pitch", x, (y, z)), ("roll", y, (x, z))):
            angle = math.degrees(math.atan2(along, math.hypot(*across)))
            self._reporter.report(key, round(angle, 1), TILT_DEAD_BAND)
