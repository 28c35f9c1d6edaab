"""Arithmetic on the sensor's raw X, Y and Z."""

import math
from collections.abc import Iterable
from statistics import median_low

Counts = tuple[int, int, int]

_SAME_SCALE = 0.2
"""Another range would halve or double the counts."""


def triple(values: Iterable[int]) -> Counts:
    x, y, z = values
    return x, y, z


def furthest(sign: int, one: Counts, other: Counts | None) -> Counts:
    """On each axis the higher (sign 1) or the lower (sign -1) of the two."""
    return triple(map(max if sign > 0 else min, one, other)) if other else one


def middle(several: Iterable[Counts]) -> Counts:
    """The median of each axis, which no single false reading can move far."""
    return triple(map(median_low, zip(*several, strict=True)))


def lies_between(counts: Counts, lowest: Counts, highest: Counts, margin: float) -> bool:
    return all(
        low - margin <= count <= high + margin
        for count, low, high in zip(counts, lowest, highest, strict=True)
    )


def same_scale(counts: tuple[float, ...], gravity: Counts) -> bool:
    """Whether this is near enough to gravity's known reading to be read the same way."""
    return math.dist(counts, gravity) <= _SAME_SCALE * math.hypot(*gravity)
