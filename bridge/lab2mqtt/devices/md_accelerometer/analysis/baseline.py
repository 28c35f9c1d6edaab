"""Learns normal states from fingerprints, compares a capture with them, and words the changes.

No I/O; needs NumPy. Levels are compared as ratios, so a fall counts as much as a rise.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from .figures import (
    BAND_CENTRES,
    OUTLINE_FREQUENCIES,
    Signal,
    band_weights,
    pack_outline,
    rounded,
    unpack_outline,
)
from .records import BANDS, Fingerprint, NormalState, Pattern

AXIS_LEVELS, HIGHEST_LEVEL, BAND_LEVELS = slice(0, 3), 3, slice(4, None)

_WEIGHTS = band_weights(np.linspace(0, 200, 501))
_SCATTER_OF_NOISE = 0.4 * np.sqrt((_WEIGHTS**2).sum(axis=1)) / _WEIGHTS.sum(axis=1)
_LEAST_TOLERANCES = np.array([0.15] * 3 + [0.3, *np.maximum(0.3, 4 * _SCATTER_OF_NOISE)])
"""A healthy machine drifts further over the days than it does while it is learned."""
_NEGLIGIBLE = np.array([0.05] * 3 + [0] + [0.02] * BANDS)
"""A level that is this share of the whole vibration says little, however it changes."""
_FAINTEST = 0.0005
_NOISE_OF_A_RANGE = 1 / 4000
"""The noise that a wider range may add, as a share of the full scale."""
_LEAST_ALIKE = 3
_MOST_PHRASES = 4
_SAME_TONE = 0.03
_LIKE_THE_WHOLE = 1.3
"""A part that changed as the whole did, within this factor, needs no words of its own."""
_BAND_EDGES = np.concatenate(([0], (BAND_CENTRES[1:] + BAND_CENTRES[:-1]) / 2, [200]))


@dataclass(frozen=True)
class Match:
    """The comparison of a capture with one learned pattern, both in the capture's scale."""

    state: int
    capture: Fingerprint
    pattern: Pattern
    scale: float
    """Turns the pattern's g into the capture's."""
    excess: Signal
    """Each feature's change, in tolerances."""

    @property
    def deviation(self) -> float:
        return float(np.abs(self.excess).max())

    @property
    def distance(self) -> float:
        """All changes together, by a measure that is the same for every pattern."""
        return float(np.linalg.norm(self.excess * self.pattern["tolerances"] / _LEAST_TOLERANCES))

    @property
    def usual_levels(self) -> Signal:
        return self.scale * np.array(self.pattern["levels"], dtype=np.float64)

    @property
    def usual_outline(self) -> Signal:
        return self.scale * unpack_outline(self.pattern["outline"])


def nearest(capture: Fingerprint, states: Sequence[NormalState]) -> Match:
    matches = [
        _match(capture, pattern, number)
        for number, state in enumerate(states, 1)
        for pattern in state
    ]
    best = min(matches, key=lambda match: match.deviation)
    # If no pattern fits, take the nearest by a measure that does not favour wide tolerances.
    return best if best.deviation <= 1 else min(matches, key=lambda match: match.distance)


def learn(captures: Sequence[Fingerprint]) -> NormalState:
    """Make a pattern for each group of captures that are alike, and leave the outliers out."""
    patterns: list[Pattern] = []
    left = list(captures)
    while len(left) >= _LEAST_ALIKE:
        tolerances = np.array(patterns[0]["tolerances"]) if patterns else _LEAST_TOLERANCES
        core, width = _closest(left, tolerances)
        if patterns and width > 1:
            break
        group = _grow(core, left)
        patterns.append(_pattern(group))
        left = [each for each in left if each not in group]
    return patterns


def _closest(captures: list[Fingerprint], tolerances: Signal) -> tuple[list[Fingerprint], float]:
    """Find the third of the captures that lie closest together, and their radius in tolerances."""
    points = _logarithms(_in_one_scale(captures)) / tolerances
    distances = np.abs(points[:, None] - points).max(axis=2)
    count = max(_LEAST_ALIKE, math.ceil(len(captures) / 3))
    widths = np.sort(distances, axis=1)[:, count - 1]
    chosen = np.argsort(distances[widths.argmin()])[:count]
    return [captures[index] for index in chosen], float(widths.min())


def _grow(group: list[Fingerprint], captures: list[Fingerprint]) -> list[Fingerprint]:
    while True:
        pattern = _pattern(group)
        larger = [
            each for each in captures if each in group or _match(each, pattern).deviation <= 1
        ]
        if len(larger) <= len(group):
            return larger
        group = larger


def _pattern(group: Sequence[Fingerprint]) -> Pattern:
    last, levels = group[-1], _in_one_scale(group)
    outlines = [unpack_outline(each["outline"]) * _scale(each, last) for each in group]
    # Five standard deviations, and more while few captures leave those uncertain.
    scatter = 5 * (1 + 3 / len(group)) * _logarithms(levels).std(axis=0, ddof=1)
    return {
        **last,
        "levels": rounded(levels.mean(axis=0)),
        "tone": sorted(each["tone"] for each in group)[len(group) // 2],
        "outline": pack_outline(np.percentile(outlines, 90, axis=0)),
        "tolerances": rounded(np.maximum(scatter, _LEAST_TOLERANCES)),
    }


def _match(capture: Fingerprint, pattern: Pattern, state: int = 0) -> Match:
    scale = _scale(pattern, capture)
    usual = scale * np.array(pattern["levels"])
    # What the sensor's own steps and noise could explain is no change of the machine.
    noise = max(capture["step"], scale * pattern["step"]) ** 2 / 4
    if capture["full_scale"] != pattern["full_scale"]:
        noise += (_NOISE_OF_A_RANGE * max(capture["full_scale"], pattern["full_scale"])) ** 2
    noise_powers = noise * np.array([1] * 3 + [12] + [1] * BANDS)
    power = np.array(capture["levels"]) ** 2
    power -= np.clip(power - usual**2, -noise_powers, noise_powers)
    floor = _floor(usual)
    change = np.log(np.hypot(np.sqrt(power), floor) / np.hypot(usual, floor))
    return Match(state, capture, pattern, scale, change / pattern["tolerances"])


def _scale(source: Fingerprint, target: Fingerprint) -> float:
    """Return the factor from one's g to the other's, by gravity if range or calibration differ."""
    same = all(source[key] == target[key] for key in ("full_scale", "counts_per_g"))
    if same or not (source["gravity"] and target["gravity"]):
        return 1
    return target["gravity"] / source["gravity"]


def _in_one_scale(captures: Sequence[Fingerprint]) -> Signal:
    return np.array([np.array(each["levels"]) * _scale(each, captures[-1]) for each in captures])


def _logarithms(levels: Signal) -> Signal:
    logarithms: Signal = np.log(np.hypot(levels, _floor(np.median(levels, axis=0))))
    return logarithms


def _floor(levels: Signal) -> Signal:
    floor: Signal = np.hypot(_NEGLIGIBLE * np.linalg.norm(levels[AXIS_LEVELS]), _FAINTEST)
    return floor


def describe(match: Match) -> list[str]:
    """Word the changes, the plainest first. A capture within the limit has none."""
    if match.deviation <= 1:
        return []
    now, usual = np.array(match.capture["levels"]), np.maximum(match.usual_levels, 1e-5)
    phrases = list(_axes(match.excess[AXIS_LEVELS], now[AXIS_LEVELS], usual[AXIS_LEVELS]))
    ratios = np.maximum(now, 1e-5) / usual
    excess = match.excess
    if phrases:
        whole = np.linalg.norm(now[AXIS_LEVELS]) / np.linalg.norm(usual[AXIS_LEVELS])
        excess = excess * (np.abs(np.log(ratios / max(whole, 1e-5))) > np.log(_LIKE_THE_WHOLE))
    bands = list(_bands(match, excess[BAND_LEVELS], ratios[BAND_LEVELS]))
    tone, usual_tone = match.capture["tone"], match.pattern["tone"]
    if bands and abs(tone - usual_tone) > max(_SAME_TONE * usual_tone, 0.8):
        phrases.append(f"the strongest frequency is {tone:.1f} Hz, not {usual_tone:.1f} Hz")
    if abs(excess[HIGHEST_LEVEL]) > 1:
        phrases.append(f"the sharpest peaks are {_by(ratios[HIGHEST_LEVEL])}")
    return [*phrases, *bands][:_MOST_PHRASES]


def _axes(excess: Signal, now: Signal, usual: Signal) -> Iterator[str]:
    for sign in (1, -1):
        if (chosen := sign * excess > 1).any():
            *others, last = (axis for axis, yes in zip("XYZ", chosen, strict=True) if yes)
            names = f"{', '.join(others)} and {last}" if others else last
            level, before = (float(np.linalg.norm(each[chosen])) for each in (now, usual))
            yield (
                f"vibration along {names} is {_by(level / before)} "
                f"({level:.3f} g RMS, usually {before:.3f} g)"
            )


def _bands(match: Match, excess: Signal, ratios: Signal) -> Iterator[str]:
    """A phrase for each stretch of neighbouring bands that changed the same way."""
    sides = np.sign(excess) * (np.abs(excess) > 1)
    stretches = [list(bands) for side, bands in groupby(range(len(sides)), sides.item) if side]
    gain = unpack_outline(match.capture["outline"]) ** 2 - match.usual_outline**2
    for bands in sorted(stretches, key=lambda bands: -np.abs(excess[bands]).max()):
        low, high = _BAND_EDGES[bands[0]], _BAND_EDGES[bands[-1] + 1]
        inside = (low <= OUTLINE_FREQUENCIES) & (high >= OUTLINE_FREQUENCIES)
        change = np.maximum(gain * sides[bands[0]], 0) * inside
        top = int(change.argmax())
        if change[max(top - 1, 0) : top + 2].sum() > change.sum() / 2:
            where = f"near {OUTLINE_FREQUENCIES[top]:.0f} Hz"
        else:
            where = f"from {low:.0f} to {high:.0f} Hz"
        yield f"vibration {where} is {_by(ratios[max(bands, key=np.abs(excess).item)])}"


def _by(ratio: float) -> str:
    if ratio >= 10:
        return "over 10 times as high"
    if ratio >= 2:
        return f"{ratio:.1f} times as high"
    return f"{abs(ratio - 1) * 100:.0f} % {'higher' if ratio > 1 else 'lower'}"
