"""Notices a control loop that keeps swinging by itself."""

import math
from bisect import bisect_left
from collections import deque
from dataclasses import dataclass
from itertools import pairwise
from statistics import StatisticsError, correlation

from .controller import FULL_POWER
from .series import DEGREE, NoiseMeter, TimeSeries

_LEAST_SWING = 0.5
"""In °C, from the lowest temperature to the highest."""
_LEAST_POWER_SWING = 25
_LONGEST_PERIOD = 8 * 3600
_LEAST_CORRELATION = 0.85
_CYCLES = 4
"""So many cycles in a row, alike in length and size, make a lasting swing."""
_QUIET_PERIODS = 3
_POINTS, _POINTS_IN_NOISE = 24, 14
"""A cycle is compared at so many points. In a noisy one, each point must cover more readings."""
_CLEAR_SWING = 40
"""A cycle is noisy if its size is less than so many times the noise."""


@dataclass(frozen=True)
class Swing:
    """One cycle: its length in seconds, and the degrees from its low to its high."""

    period: float
    size: float


class SwingDetector:
    """Tells a swing that the controller causes from one that it only answers.

    An unstable loop swings more and more until the power meets a limit, and then repeats itself.
    Its temperature climbs and falls as the power did a little earlier. A door or a room moves the
    temperature in ways that the power does not explain.
    """

    def __init__(self, unit: str) -> None:
        self.swing: Swing | None = None
        """The last cycle of a lasting swing, or None while there is none."""
        self._least_swing = _LEAST_SWING * DEGREE[unit]
        self._noise = NoiseMeter()
        self._cycles: deque[Swing] = deque(maxlen=_CYCLES)
        self._series: TimeSeries | None = None
        self._lowest_power, self._highest_power = math.inf, -math.inf
        self._target: float | None = None
        self._is_rising, self._extreme = True, -math.inf
        self._over_at = math.inf

    def read(self, temperature: float, target: float, power: float, now: float) -> None:
        """Take a reading in `heat`, with the power in percent that led up to it."""
        self._noise.add(temperature, now)
        if target != self._target:
            self._target, self._series = target, None
            self._cycles.clear()
        if self._series:
            self._series.add(temperature, power, now)
            self._lowest_power = min(self._lowest_power, power)
            self._highest_power = max(self._highest_power, power)
        if self._has_passed_a_peak(temperature):
            if self._series:
                self._judge(self._series)
            self._series = TimeSeries(now)
            self._lowest_power, self._highest_power = math.inf, -math.inf
        if now >= self._over_at:
            self.swing = None

    def _has_passed_a_peak(self, temperature: float) -> bool:
        way_back = (self._extreme - temperature) * (1 if self._is_rising else -1)
        if way_back < 0:
            self._extreme = temperature
        elif way_back >= max(self._least_swing, 7 * self._noise.noise):
            self._is_rising, self._extreme = not self._is_rising, temperature
            return not self._is_rising
        return False

    def _judge(self, cycle: TimeSeries) -> None:
        last = Swing(cycle.duration, cycle.highest.temperature - cycle.lowest)
        if not self._is_caused_by_the_power(cycle, last.size):
            self._cycles.clear()
            return
        self._cycles.append(last)
        periods = [each.period for each in self._cycles]
        is_regular = len(periods) == _CYCLES and max(periods) <= 1.3 * min(periods)
        if self.swing or (is_regular and last.size >= 0.9 * self._cycles[0].size):
            self.swing, self._over_at = last, cycle.end + _QUIET_PERIODS * last.period

    def _is_caused_by_the_power(self, cycle: TimeSeries, size: float) -> bool:
        points = _POINTS if size >= _CLEAR_SWING * self._noise.noise else _POINTS_IN_NOISE
        lowest, highest = self._lowest_power, self._highest_power
        return (
            0 < cycle.duration <= _LONGEST_PERIOD
            and (lowest == 0 or highest == FULL_POWER)
            and highest - lowest >= _LEAST_POWER_SWING
            and _correlation_with_earlier_power(cycle, points) >= _LEAST_CORRELATION
        )


def _correlation_with_earlier_power(cycle: TimeSeries, points: int) -> float:
    """How well the power, up to half a cycle earlier, matches the temperature's rate of change."""
    samples = cycle.samples
    points = min(points, len(samples))
    times = [cycle.start + cycle.duration * n / points for n in range(points + 1)]
    # A cycle ends where it began, so its last sample also stands before its first.
    course = [(samples[-1].time - cycle.duration, samples[-1].temperature)]
    course += [(each.time, each.temperature) for each in samples]
    course.append((samples[0].time + cycle.duration, samples[0].temperature))
    rates = [b - a for a, b in pairwise(_interpolate(course, time) for time in times)]
    ends = [each.end for each in samples]
    powers = [samples[bisect_left(ends, (a + b) / 2)].power for a, b in pairwise(times)]
    try:
        shifts = range(1, points // 2 + 1)
        return max((correlation(rates[n:] + rates[:n], powers) for n in shifts), default=0)
    except StatisticsError:  # one of the two is constant
        return 0


def _interpolate(course: list[tuple[float, float]], time: float) -> float:
    after = min(max(bisect_left(course, (time,)), 1), len(course) - 1)
    (start, first), (end, second) = course[after - 1 : after + 1]
    return first + (second - first) * (time - start) / (end - start or 1)
