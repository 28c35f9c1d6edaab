"""Says in words how a capture differs from its nearest pattern. No I/O; needs NumPy."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from .baseline import AXIS_LEVELS, BAND_LEVELS, HIGHEST_LEVEL, Match
from .figures import Signal
from .fingerprint import BAND_CENTRES, OUTLINE_FREQUENCIES, unpack_outline

_MOST = 4
_SAME_TONE = 0.03
_LIKE_THE_WHOLE = 1.3
"""A part that changed as the whole did, within this factor, needs no words of its own."""
_BAND_EDGES = np.concatenate(([0], (BAND_CENTRES[1:] + BAND_CENTRES[:-1]) / 2, [200]))


def describe(match: Match) -> list[str]:
    """Phrases, the plainest first; none for a capture within the limit."""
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
    return [*phrases, *bands][:_MOST]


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
