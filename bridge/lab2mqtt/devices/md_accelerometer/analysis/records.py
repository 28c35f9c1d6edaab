"""What passes between the bridge, its store and the analysis process, all as plain JSON."""

from typing import NotRequired, TypedDict

BANDS = 21
FEATURES = 3 + 1 + BANDS
"""The level of each axis, that of the highest samples, and that of each band."""
OUTLINE_POINTS = 250


class Fingerprint(TypedDict):
    """The few numbers that are kept of a capture, to compare the machine's vibration over time."""

    levels: list[float]
    """The features, in g."""
    tone: float
    """The strongest frequency."""
    outline: str
    """The spectrum in coarse steps: a byte a point, in hexadecimal."""
    full_scale: int
    counts_per_g: float
    gravity: float
    """What it read, in g; 0 if the capture did not show it."""
    step: float
    """The least difference between two samples, in g."""


class Pattern(Fingerprint):
    """The typical fingerprint of a group of similar captures, and how far a capture may differ."""

    tolerances: list[float]
    """How far each feature may stray, as the logarithm of a ratio."""


NormalState = list[Pattern]
"""One pattern, or several if the machine alternated while it was learned."""


class Question(TypedDict):
    """The learned states that the analysis is to compare a capture with."""

    states: list[NormalState]
    lessons: NotRequired[list[Fingerprint]]
    """The earlier captures of a new state. They are given only with the last one that it needs."""


class Comparison(TypedDict):
    """How a capture differs from the nearest learned state. A deviation up to 1 is normal."""

    deviation: float
    state: int
    """The nearest one, counted from 1."""
    changes: list[str]


class Verdict(TypedDict, total=False):
    """The analysis's answer about a capture: why it is unusable, or its fingerprint and results."""

    flaw: str
    fingerprint: Fingerprint
    comparison: Comparison
    learned: NormalState
