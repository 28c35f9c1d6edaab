"""Turns readings that come at any rate into even samples, and measures their noise and shape."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from statistics import fmean

PER_RISE_TIME = 24
"""So many samples make one `rise_time`."""
LEAD_IN = PER_RISE_TIME // 2
"""So many samples show what the reading and the power are doing lately."""
_LONGEST_INTERVAL = PER_RISE_TIME / 4
"""A longer pause counts only as this many samples, so that no verdict rests on a few readings."""
_USUAL_STEP, _SMALL_STEP, _LARGEST_STEP = 0.1, 0.25, 1.05
_FEWEST_KINKS, _NOISE_MEMORY = 12, 128
"""The scatter is measured on at least and at most this many readings."""
_KINK_PER_DEVIATION = 2.3
"""For normal noise, the mean of the smaller three quarters of the kinks."""


@dataclass
class Samples:
    """The mean temperature and power of each recent sample, oldest first."""

    temperatures: list[float] = field(default_factory=list)
    powers: list[float] = field(default_factory=list)
    unchanged: int = 0
    """The number of samples since the reading last changed at all."""
    step: float | None = None
    """The smallest change that the sensor has reported."""
    scatter: float = 0
    """The standard deviation of a sample."""

    @property
    def noise(self) -> float:
        """The largest bend that the sensor's steps and scatter can make by themselves."""
        return max(self.least_noise, 5 * self.scatter)

    @property
    def smooth_noise(self) -> float:
        """What is left of `noise` in a mean of several samples."""
        return max(self.least_noise, 3 * self.scatter)

    @property
    def least_noise(self) -> float:
        """The part of `noise` that the steps make, and that will not pass."""
        return 1.1 * max(self.step or 0, _USUAL_STEP)

    @property
    def real_change(self) -> float:
        """The least change of the reading that neither noise nor a draught explains."""
        return max(1, 3 * self.noise)

    @property
    def recent_rise(self) -> float:
        return self.temperatures[-1] - min(self.temperatures[-LEAD_IN:])

    @property
    def is_rising(self) -> bool:
        return self.recent_rise >= self.real_change

    @property
    def trend(self) -> float:
        """The reading's latest change in a sample."""
        return (self.temperatures[-1] - self.temperatures[-5]) / 4

    @property
    def recent_power(self) -> float:
        return round(fmean(self.powers[-LEAD_IN:]), 2)

    def first(self, count: int) -> "Samples":
        return replace(self, temperatures=self.temperatures[:count], powers=self.powers[:count])

    def append(self, temperature: float, power: float, *, keep: int) -> None:
        self.temperatures = [*self.temperatures, temperature][-keep:]
        self.powers = [*self.powers, power][-keep:]

    def count_unchanged(self, count: int) -> None:
        """Add samples in which the reading stood still. A count of 0 means that it has changed."""
        self.unchanged = min(self.unchanged + count, PER_RISE_TIME) if count else 0

    def set_noise(self, scatter: float, step: float | None) -> None:
        self.scatter, self.step = scatter, step


class Sampler:
    """Averages readings into `samples`. Time in which there were no readings is left out."""

    def __init__(self, rise_time: float, samples: Samples) -> None:
        self._length, self._samples = rise_time / PER_RISE_TIME, samples
        self._filled = self._temperature = self._power = 0.0
        """The share of the next sample that has passed, and its two sums."""
        self._time: float | None = None
        self._reading: float | None = None
        self._change = self._turn = 0.0
        self._kinks: deque[float] = deque(maxlen=_NOISE_MEMORY)
        """The readings' third differences, which are small for any smooth curve."""
        self._step, self._has_changed = samples.step, False
        self._single_steps = 0
        """The number of changes that came after a pause. Only these show the sensor's step."""

    def skip(self) -> None:
        self._time = None

    def add(self, reading: float, power: float, now: float) -> list[tuple[float, float]]:
        """Return the temperature and the power of each sample that this reading completes."""
        since, self._time = self._time, now
        before, self._reading = self._reading, reading
        if since is None or before is None:
            return []
        self._measure_noise(reading - before)
        interval = left = min((now - since) / self._length, _LONGEST_INTERVAL)
        completed = []
        while left > 0:
            part = min(left, 1 - self._filled)
            self._temperature += part * (
                reading - (reading - before) * (left - part / 2) / interval
            )
            self._power += part * power
            self._filled, left = self._filled + part, left - part
            if self._filled > 1 - 1e-9:
                completed.append((round(self._temperature, 3), round(self._power, 2)))
                self._filled = self._temperature = self._power = 0
        if completed:
            self._samples.count_unchanged(0 if self._has_changed else len(completed))
            self._has_changed = False
            # One large change alone may be the leap to a frozen value.
            knows_step = self._single_steps > 1 or (self._step and self._step < _SMALL_STEP)
            scatter = round(self._scatter() * math.sqrt(min(interval, 1)), 3)
            self._samples.set_noise(scatter, self._step if knows_step else self._samples.step)
        return completed

    def _measure_noise(self, change: float) -> None:
        if size := round(abs(change), 3):
            self._has_changed = True
            self._single_steps += not self._change
            if size < (self._step or _LARGEST_STEP):
                self._step = size
        turn = change - self._change
        self._kinks.append(abs(turn - self._turn))
        self._change, self._turn = change, turn

    def _scatter(self) -> float:
        """The standard deviation of a reading. The largest kinks are real, and are left out."""
        rounding = (self._samples.step or _USUAL_STEP) / math.sqrt(12)
        if len(self._kinks) < _FEWEST_KINKS or self._samples.unchanged == PER_RISE_TIME:
            return rounding
        small = sorted(self._kinks)[: len(self._kinks) * 3 // 4]
        return max(rounding, fmean(small) / _KINK_PER_DEVIATION)


def downward_bend(values: Sequence[float]) -> float:
    """How far the curve lies above a straight line between any two of its points, at most.

    This is 0 for a steady drift, and for a fall that only slows down.
    """
    hull: list[int] = []
    for index, value in enumerate(values):
        while len(hull) > 1 and values[hull[-1]] >= _between(
            hull[-2], values[hull[-2]], index, value, hull[-1]
        ):
            hull.pop()
        hull.append(index)
    heights = (
        values[index] - _between(left, values[left], right, values[right], index)
        for left, right in pairwise(hull)
        for index in range(left + 1, right)
    )
    return max(heights, default=0)


def upward_bend(values: Sequence[float]) -> float:
    return downward_bend([-value for value in values])


def _between(left: int, left_value: float, right: int, right_value: float, index: int) -> float:
    return left_value + (right_value - left_value) * (index - left) / (right - left)
