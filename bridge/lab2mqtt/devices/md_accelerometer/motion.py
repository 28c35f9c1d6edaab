"""Gathers raw counts between two reports, and reports them in g."""

import math

from lab2mqtt.devices.reporter import Reporter

from .entities import AXES, MOTION
from .protocol import Counts

DEAD_BAND = 0.05
"""In g. Chips of this kind show some 0.03 g of noise, peak to peak."""
MEAN_DEAD_BAND = 0.01
TILT_DEAD_BAND = 0.5
_SAME_SCALE = 0.2
"""Another range would halve or double the counts."""


def _agree(counts: Counts, reference: Counts) -> bool:
    return math.dist(counts, reference) <= _SAME_SCALE * math.hypot(*reference)


class Motion:
    def __init__(self, reporter: Reporter) -> None:
        self._reporter = reporter
        self.current: Counts | None = None
        self.mean: Counts | None = None
        self._highest: Counts | None = None
        self._lowest: Counts | None = None
        self._reference: Counts | None = None

    def add_highest(self, counts: Counts) -> None:
        old = self._highest or counts
        self._highest = (max(old[0], counts[0]), max(old[1], counts[1]), max(old[2], counts[2]))

    def add_lowest(self, counts: Counts) -> None:
        old = self._lowest or counts
        self._lowest = (min(old[0], counts[0]), min(old[1], counts[1]), min(old[2], counts[2]))

    def discard(self) -> None:
        """What was gathered may have been measured in another range."""
        self.current = self.mean = self._highest = self._lowest = self._reference = None

    def unknown(self) -> None:
        self._reporter.unknown(*(entity.key for entity in MOTION))

    def scale_confirmed(self, counts_per_g: float) -> None:
        reference = self.current
        # The mean lies amid the vibration, but lags behind a change of range.
        if reference and self.mean and _agree(reference, self.mean):
            reference = self.mean
        shows_gravity = reference and 0.5 < math.hypot(*reference) / counts_per_g < 1.5
        self._reference = reference if shows_gravity else None

    def proves_same_scale(self) -> bool:
        """Whether gravity still reads as it did when the range was last confirmed."""
        if (reference := self._reference) is None:
            return False
        gathered = filter(None, (self.current, self.mean, self._highest, self._lowest))
        return all(_agree(counts, reference) for counts in gathered)

    def report(self, counts_per_g: float) -> None:
        if self.current:
            self._report_axes("acceleration", self.current, counts_per_g, DEAD_BAND)
        if self._highest and self._lowest:
            self._report_axes("peak_max", self._highest, counts_per_g, DEAD_BAND, peak=1)
            self._report_axes("peak_min", self._lowest, counts_per_g, DEAD_BAND, peak=-1)
            span = max(high - low for high, low in zip(self._highest, self._lowest, strict=True))
            vibration = round(max(span, 0) / counts_per_g, 4)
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
