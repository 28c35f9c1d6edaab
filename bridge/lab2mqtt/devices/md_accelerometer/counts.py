"""The sensor's raw X, Y and Z values, which are called counts, and arithmetic on them. No I/O."""

import math
from collections.abc import Iterable
from statistics import median_low
from typing import NamedTuple

Counts = tuple[int, int, int]

FULL_SCALE_COUNTS = 32768
LEAST_COUNTS_PER_G = 4
"""Fewer counts than this at rest are no gravity."""
_CLIPPED = 0.995
_SAME_SCALE = 0.2
"""Another range would halve or double the counts."""
PEAK_NAMES = {1: "peak_max", -1: "peak_min"}
"""The name of the peak on each side of the mean."""
_MOST_EVIDENCE = 2


def triple(values: Iterable[int]) -> Counts:
    x, y, z = values
    return x, y, z


def furthest(sign: int, one: Counts, other: Counts | None) -> Counts:
    """Return, for each axis, the higher (sign 1) or the lower (sign -1) of the two."""
    return triple(map(max if sign > 0 else min, one, other)) if other else one


def median_counts(several: Iterable[Counts]) -> Counts:
    """Return the median of each axis, which no single false reading can move far."""
    return triple(map(median_low, zip(*several, strict=True)))


def lies_between(counts: Counts, lowest: Counts, highest: Counts, margin: float) -> bool:
    return all(
        low - margin <= count <= high + margin
        for count, low, high in zip(counts, lowest, highest, strict=True)
    )


def same_scale(counts: tuple[float, ...], gravity: Counts) -> bool:
    """Tell whether the counts are near enough to gravity's to come from the same range."""
    return math.dist(counts, gravity) <= _SAME_SCALE * math.hypot(*gravity)


def clipping_level(full_scale: int, counts_per_g: float) -> float:
    """Return the count from which a sample is at the end of the range."""
    return _CLIPPED * min(FULL_SCALE_COUNTS, full_scale * counts_per_g)


class Burst(NamedTuple):
    """The samples of one capture, with the range in g and the scale that they were taken at."""

    counts: list[Counts]
    full_scale: int
    counts_per_g: float

    @property
    def clipped(self) -> bool:
        limit = clipping_level(self.full_scale, self.counts_per_g)
        return any(abs(count) >= limit for counts in self.counts for count in counts)


class Peaks(NamedTuple):
    """The highest and the lowest counts of each axis since the peaks were last read."""

    highest: Counts
    lowest: Counts
    unanswered: frozenset[int] = frozenset()
    """The signs of the peaks that an unanswered request may have cleared in that time."""

    @property
    def span(self) -> int:
        return max(0, *(high - low for high, low in zip(self.highest, self.lowest, strict=True)))

    @property
    def centre(self) -> Counts:
        return triple(sum(pair) // 2 for pair in zip(self.highest, self.lowest, strict=True))


class ZeroReset:
    """Detects a unit that resets its peaks to 0 when they are read, and corrects those peaks.

    On such a unit the side that faces 0, such as the lowest Z under gravity, reads 0 unless the
    motion crosses 0. That is no measurement, so an estimate replaces it.
    """

    def __init__(self) -> None:
        self._evidence = 0
        """It rises when peaks stay on one side of 0, which no such unit can show."""
        self._amplitudes = [0, 0, 0]

    @property
    def is_detected(self) -> bool:
        return self._evidence < 0

    def correct(self, peaks: Peaks, mean: Counts | None) -> Peaks:
        highest, lowest = list(peaks.highest), list(peaks.lowest)
        # The sign of gravity, on each axis whose other side reads 0.
        sides = {
            axis: 1 if high else -1
            for axis, (high, low) in enumerate(zip(highest, lowest, strict=True))
            if low == 0 < high or high == 0 > low
            if mean is None or mean[axis] * (high + low) > 0
        }
        if max(lowest) > 0 or min(highest) < 0:
            self._evidence = min(self._evidence + 1, _MOST_EVIDENCE)
        elif sides:
            self._evidence = max(self._evidence - 1, -_MOST_EVIDENCE)
        before, self._amplitudes = self._amplitudes, [0, 0, 0]
        if self._evidence > 0:
            return peaks
        for axis, sign in sides.items():
            far = abs(highest[axis] + lowest[axis])
            rest = min(abs(mean[axis]), far) if mean else far
            self._amplitudes[axis] = far - rest
            # A vibration lasts, and swings as far each way. A knock does neither.
            near = max(rest - min(far - rest, before[axis]), 0)
            (lowest if sign > 0 else highest)[axis] = sign * near
        return Peaks(triple(highest), triple(lowest), peaks.unanswered)
