"""What passes between the bridge, its store and the analysis process, all as plain JSON."""

from typing import NotRequired, TypedDict

BANDS = 21
FEATURES = 3 + 1 + BANDS
"""The level of each axis, that of the highest samples, and that of each band."""
OUTLINE_POINTS = 250


class Fingerprint(TypedDict):
    """What is kept of a capture."""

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
    """The typical fingerprint of captures that were alike."""

    tolerances: list[float]
    """How far each feature may stray, as the logarithm of a ratio."""


NormalState = list[Pattern]
"""One pattern, or several if the machine alternated while it was learned."""


class Question(TypedDict):
    states: list[NormalState]
    lessons: NotRequired[list[Fingerprint]]
    """Given when this capture completes them, and so makes a new state."""


class Comparison(TypedDict):
    deviation: float
    state: int
    """The nearest one, counted from 1."""
    changes: list[str]


class Verdict(TypedDict, total=False):
    """Either a flaw, or a fingerprint with whatever follows from it."""

    flaw: str
    fingerprint: Fingerprint
    comparison: Comparison
    learned: NormalState
