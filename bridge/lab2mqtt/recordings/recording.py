"""Recorded vibration, ready to be played."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Signal = NDArray[np.float64]
Vector = list[float]

SAMPLE_RATE = 400
"""Every recording is brought to the rate of the sensor that plays it."""
_LEAST_GRAVITY = 0.5


class Recording:
    """Recorded vibration that a simulated accelerometer plays in a loop.

    Times are seconds from its beginning. Values are in g, with each part's mean taken off.
    """

    def __init__(self, *parts: Signal, notes: Sequence[str] = ()) -> None:
        """Each part has three columns, and the sensor's own rate. They are played in turn."""
        self.notes = notes
        """What was guessed or left out when its files were read, in sentences for the user."""
        x, y, z = parts[0].mean(axis=0).tolist()
        self.gravity = (x, y, z) if math.hypot(x, y, z) >= _LEAST_GRAVITY else None
        """None if the recording does not include gravity."""
        self.samples: Signal = np.concatenate([part - part.mean(axis=0) for part in parts])
        self.reach = float(np.abs(self.samples).max())

    @property
    def duration(self) -> float:
        return len(self.samples) / SAMPLE_RATE

    def at(self, time: float) -> Vector:
        return list(map(float, self.samples[_index(time) % len(self.samples)]))

    def mean(self, start: float, end: float) -> Vector:
        return list(map(float, self.between(start, end).mean(axis=0)))

    def extremes(self, sign: int, start: float, end: float) -> Vector:
        return list(map(float, sign * (sign * self.between(start, end)).max(axis=0)))

    def between(self, start: float, end: float) -> Signal:
        """Return the samples after `start`, up to `end`: at least one, and none twice."""
        last = _index(end)
        count = min(max(last - _index(start), 1), len(self.samples))
        return self.samples[np.arange(last - count + 1, last + 1) % len(self.samples)]


def _index(time: float) -> int:
    return math.floor(time * SAMPLE_RATE + 0.001)  # a whole multiple must not round down
