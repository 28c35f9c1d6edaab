"""Readings over time, kept in bounded memory, and the size of their noise."""

import math
from collections import deque
from dataclasses import dataclass
from statistics import linear_regression, median

from .controller import FULL_POWER

DEGREE = {"°C": 1.0, "°F": 1.8}
"""The size of one degree Celsius in each unit."""
LEAST_NOISE = 0.04
"""In °C. Steps of 0.1 degrees make a reading this uncertain, however steady it looks."""
_MOST_SAMPLES = 64


@dataclass(frozen=True)
class Sample:
    """The mean of some readings, and of the power in percent from `start` to `end`."""

    time: float
    temperature: float
    readings: int
    start: float
    end: float
    power: float

    def merged(self, later: "Sample") -> "Sample":
        weight = later.readings / (self.readings + later.readings)
        time_weight = (later.end - later.start) / (later.end - self.start or 1)
        return Sample(
            self.time + weight * (later.time - self.time),
            self.temperature + weight * (later.temperature - self.temperature),
            self.readings + later.readings,
            self.start,
            later.end,
            self.power + time_weight * (later.power - self.power),
        )


class TimeSeries:
    """The course of temperature and power. The longer it runs, the more each sample averages."""

    def __init__(self, now: float) -> None:
        self.samples: list[Sample] = []
        self.start = self.end = now
        self.readings = 0
        self.energy = 0.0
        """The heat that was given, in seconds of full power."""
        self._width = 0.0

    @property
    def duration(self) -> float:
        return self.end - self.start

    @property
    def latest(self) -> float:
        return self.samples[-1].temperature

    @property
    def highest(self) -> Sample:
        return max(self.samples, key=lambda each: each.temperature)

    @property
    def lowest(self) -> float:
        return min(each.temperature for each in self.samples)

    def add(self, temperature: float, power: float, now: float) -> None:
        """`power` is the mean since the last reading."""
        self._append(Sample(now, temperature, 1, self.end, now, power))
        self.energy += (now - self.end) * power / FULL_POWER
        self.end, self.readings = now, self.readings + 1
        if len(self.samples) > _MOST_SAMPLES:
            self._width = 2 * self.duration / _MOST_SAMPLES
            narrow, self.samples = self.samples, []
            for sample in narrow:
                self._append(sample)

    def slope(self, since: float, until: float = 1) -> float:
        """Degrees a second between two shares of the duration, from two samples at least."""
        begin, end = (self.start + share * self.duration for share in (since, until))
        before = [each for each in self.samples if each.time <= end or until == 1]
        inside = [each for each in before if each.time >= begin]
        chosen = inside if len(inside) > 1 else before[-2:]
        if len(chosen) < 2 or chosen[0].time == chosen[-1].time:
            return 0
        times = [each.time for each in chosen]
        return linear_regression(times, [each.temperature for each in chosen]).slope

    def _append(self, sample: Sample) -> None:
        last = self.samples[-1] if self.samples else None
        if last and last.end - last.start < self._width and sample.end - last.end <= self._width:
            self.samples[-1] = last.merged(sample)
        else:
            self.samples.append(sample)


class NoiseMeter:
    """Measures noise by how far each reading lies from the line between its two neighbours."""

    _MEMORY, _SHORT_MEMORY = 200, 15

    def __init__(self) -> None:
        self.count = 0
        self.noise = 0.0
        """The standard deviation of a reading."""
        self._last: list[tuple[float, float]] = []
        self._distance: float | None = None
        self._recent: deque[float] = deque(maxlen=self._SHORT_MEMORY)

    @property
    def median(self) -> float:
        """Like `noise`, but from the latest readings only, and blind to a few wild ones."""
        return median(self._recent or [0])

    def add(self, temperature: float, now: float) -> None:
        self._last = [*self._last[-2:], (now, temperature)]
        if len(self._last) < 3 or now == self._last[0][0]:
            return
        (first_time, first), (middle_time, middle), _ = self._last
        expected = first + (temperature - first) * (middle_time - first_time) / (now - first_time)
        before, self._distance = self._distance, middle - expected
        if before is None:
            return
        # A bend in the curve gives the same distance twice, so only its change is noise. For
        # normal noise, that change is on average sqrt(10 / pi) standard deviations.
        deviation = abs(self._distance - before) / math.sqrt(10 / math.pi)
        self.count += 1
        self._recent.append(deviation)
        self.noise += (deviation - self.noise) / min(self.count, self._MEMORY)
