"""The tilt: the angle between gravity now and gravity in the reference position.

Only directions are compared, so neither the range nor a calibration has a part in it.
"""

import math
from collections import deque
from collections.abc import Sequence
from itertools import combinations
from statistics import fmean

import voluptuous as vol

from lab2mqtt.errors import ConflictError
from lab2mqtt.reporter import Reporter
from lab2mqtt.store import StoreSection

from ..counts import LEAST_COUNTS_PER_G, Counts
from .motion import TILT_DEAD_BAND
from .reader import MEAN_WINDOW

Direction = Sequence[float]

_MEANS = 3
_MOST_MOVEMENT = 2.0
"""In degrees. A vibration of 1 g at 10 Hz leaves less than this in the sensor's mean."""
_STORED = vol.All(
    [vol.All(vol.Any(float, int), vol.Range(-1, 1))], vol.Length(3, 3), vol.truth(any)
)


def _unit(vector: Direction) -> list[float]:
    size = math.hypot(*vector)
    return [each / size for each in vector]


def angle_between(one: Direction, other: Direction) -> float:
    """Return the angle in degrees, from 0 to 180."""
    return math.degrees(2 * math.asin(min(math.dist(_unit(one), _unit(other)) / 2, 1)))


def position_at_rest(means: Sequence[Counts]) -> list[float]:
    """Return the direction of gravity in these means. Raise ConflictError if they disagree."""
    if any(math.hypot(*each) < LEAST_COUNTS_PER_G for each in means):
        raise ConflictError("the sensor shows no gravity, so its position cannot be measured")
    if (turn := max(angle_between(*pair) for pair in combinations(means, 2))) > _MOST_MOVEMENT:
        raise ConflictError(
            f"the sensor is being moved (it turned by {turn:.0f}°); "
            "leave it in its position for a few seconds, and try again"
        )
    average = [fmean(axis) for axis in zip(*map(_unit, means), strict=True)]
    return [round(each, 6) for each in _unit(average)]


class GravityFilter:
    """Finds the direction of gravity in the sensor's means, whatever a knock adds to one of them.

    It takes the middle one of the last three means that have no sample in common. No I/O.
    """

    def __init__(self, now: float, first: Direction) -> None:
        self._means = deque([first] * _MEANS, maxlen=_MEANS)
        self._latest, self._added_at = first, now

    @property
    def direction(self) -> Direction:
        def distance_to_all(mean: Direction) -> float:
            return sum(angle_between(mean, each) for each in self._means)

        return min(reversed(self._means), key=distance_to_all)

    @property
    def is_settled(self) -> bool:
        return all(angle_between(self._latest, each) < TILT_DEAD_BAND for each in self._means)

    def add(self, now: float, mean: Direction) -> None:
        self._latest = mean
        if now - self._added_at >= MEAN_WINDOW:
            self._means.append(mean)
            self._added_at = now


class TiltReporter:
    """Keeps the reference position in the store, and reports the tilt from it."""

    def __init__(self, reporter: Reporter, storage: StoreSection) -> None:
        self._reporter, self._storage = reporter, storage
        self._reference: Direction | None = storage.get("tilt_reference", _STORED)
        self._gravity: GravityFilter | None = None

    @property
    def needs_means(self) -> bool:
        """Whether the position seems to have changed, which only further means can confirm."""
        return self._gravity is not None and not self._gravity.is_settled

    def start_over(self) -> None:
        self._gravity = None

    def on_mean(self, now: float, mean: Counts) -> None:
        if self._reference is None:
            return
        if not any(mean):
            self.start_over()
            self._reporter.unknown("tilt")
            return
        self._gravity = self._gravity or GravityFilter(now, mean)
        self._gravity.add(now, mean)
        tilt = angle_between(self._gravity.direction, self._reference)
        self._reporter.offer("tilt", round(tilt, 1), TILT_DEAD_BAND)

    async def set_reference(self, now: float, means: Sequence[Counts]) -> Direction:
        reference = position_at_rest(means)
        await self._storage.commit(tilt_reference=reference)
        self._reference, self._gravity = reference, GravityFilter(now, reference)
        self._reporter.start_over()
        self._reporter.report("tilt", 0.0, TILT_DEAD_BAND)
        return reference
