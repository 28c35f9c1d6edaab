"""Holds the sensor's peaks against its threshold. No I/O."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from ..counts import Counts
from ..protocol import FULL_SCALE_COUNTS, THRESHOLD_STEPS
from ..readings.peaks import Peaks

_CLIPPED = 0.995


class Trigger(NamedTuple):
    """What makes the sensor raise an alarm."""

    full_scale: int
    """In g."""
    counts_per_g: float
    threshold: int | None
    """In steps; None if it is not known."""
    duration: int
    """In samples."""
    armed: bool

    def step(self, gravity: Counts) -> float:
        """The threshold's step in counts. If gravity reads high, the sensor's scale may too."""
        return max(self.counts_per_g, math.hypot(*gravity)) * self.full_scale / THRESHOLD_STEPS


class Excursion(NamedTuple):
    """One peak's distance from the mean."""

    g: float
    axis: int
    sign: int
    clipped: bool
    possible: bool
    """It may have raised an alarm."""
    sure: bool
    """It has raised one, if it lasted."""


def excursions(
    peaks: Peaks, means: Sequence[Counts], sample: Counts, trigger: Trigger
) -> Iterator[Excursion]:
    """Each peak's swing. `means` are from before and after; `sample` shows where it is now."""
    step = trigger.step(means[-1])
    threshold = step * (1 if trigger.threshold is None else trigger.threshold)
    enough = threshold + step if trigger.armed and trigger.threshold else math.inf
    # Whether gravity counts is open. But if it did, and were beyond the threshold by itself,
    # alarms would never end.
    gravity_may_count = max(map(abs, means[-1])) < threshold + step
    limit = _CLIPPED * min(FULL_SCALE_COUNTS, trigger.full_scale * trigger.counts_per_g)
    for sign, counts in ((1, peaks.highest), (-1, peaks.lowest)):
        for axis, count in enumerate(counts):
            size = min(sign * (count - mean[axis]) for mean in means)
            possible = size >= threshold / 2 or (gravity_may_count and sign * count >= threshold)
            sure = (
                size >= enough
                and (abs(count) >= enough or not gravity_may_count)
                and sign * (count - sample[axis]) >= threshold / 2  # a new tilt does not come back
                and count != 0  # as a register may be after a power cut
            )
            yield Excursion(
                size / trigger.counts_per_g, axis, sign, abs(count) >= limit, possible, sure
            )


def lasted(samples: Sequence[Counts], mean: Counts, trigger: Trigger) -> bool:
    """Whether a burst holds a swing that stayed beyond the threshold for the duration."""
    enough = trigger.step(mean) * ((trigger.threshold or 0) + 1)
    for rest, counts in zip(mean, zip(*samples, strict=True), strict=True):
        sides = ((count - rest >= enough) - (rest - count >= enough) for count in counts)
        if any(side and len(list(run)) > trigger.duration for side, run in groupby(sides)):
            return True
    return False
