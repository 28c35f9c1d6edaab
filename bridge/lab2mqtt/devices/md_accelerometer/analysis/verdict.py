"""Checks a capture for damage on the line, and then judges the machine. No I/O; needs NumPy."""

import numpy as np
from numpy.typing import NDArray

from .baseline import Match, describe, learn, nearest
from .figures import Signal, take_fingerprint
from .records import Question, Verdict

_LEAST_JUMP = 0.1
"""In g. Smaller glitches are the chip's own, and hardly move a level."""
_SAME_EVENT = 10
_MOST_BREAKS = 6
"""More jumps than this come from the machine: a line that bad would hardly pass a burst at all."""
_MOST_PERIODS = 3
_LONGEST_STILLNESS = 100


def examine(
    counts: NDArray[np.int64], rate: float, full_scale: int, counts_per_g: float, question: Question
) -> tuple[Verdict, Match | None]:
    """Return the verdict on a capture, and the nearest pattern if there is one."""
    if is_damaged(counts / counts_per_g, full_scale):
        return {"flaw": "the data was damaged on the line"}, None
    fingerprint = take_fingerprint(counts, rate, full_scale, counts_per_g)
    verdict: Verdict = {"fingerprint": fingerprint}
    states = question["states"]
    if "lessons" in question:
        verdict["learned"] = learn([*question["lessons"], fingerprint])
        states = [*states, verdict["learned"]]
    if not states:
        return verdict, None
    match = nearest(fingerprint, states)
    verdict["comparison"] = {
        "deviation": round(match.deviation, 2),
        "state": match.state,
        "changes": describe(match),
    }
    return verdict, match


def is_damaged(samples: Signal, full_scale: int) -> bool:
    """Tell whether the line spoiled these samples, in g; a burst has no checksum.

    A knock is no damage: it makes an unusual capture, but a true one.
    """
    jumps = np.abs(np.diff(samples, axis=0))
    largest = jumps.max(axis=1)
    return _has_breaks(jumps) or _freezes(largest) or _slips(largest, full_scale)


def _has_breaks(jumps: Signal) -> bool:
    """Look for wrong bytes: jumps with no ringing, in a lone sample or on several axes at once."""
    largest = jumps.max(axis=1)
    is_large = jumps > max(_LEAST_JUMP, 5 * np.percentile(largest, 95))
    places = np.flatnonzero(is_large.any(axis=1))
    if not len(places):
        return False
    events = np.split(places, np.flatnonzero(np.diff(places) > _SAME_EVENT) + 1)
    if len(events) > _MOST_BREAKS or _is_periodic([event[0] for event in events], len(jumps)):
        return False
    for first, last in ((event[0], event[-1]) for event in events):
        is_lone = last - first == 1 or last == 0 or first == len(jumps) - 1
        rings = largest[last + 1 : last + 4].max(initial=0) > largest[last] / 4
        if not rings and (is_lone or is_large[first : last + 1].any(axis=0).sum() > 1):
            return True
    return False


def _is_periodic(places: list[int], length: int) -> bool:
    """Tell whether the jumps are regular. They are then the machine's impacts, however sharp."""
    gaps = np.diff(places)
    if len(gaps) < 2 or gaps.sum() <= length / 3:
        return False
    # With enough of them, a weak impact may be missing in between.
    multiples = np.round(gaps / gaps.min()) if len(gaps) > 2 else np.ones(2)
    periods = gaps / multiples
    return bool(
        multiples.max() <= _MOST_PERIODS
        and np.ptp(periods) < 0.15 * periods.max() / multiples.max()
    )


def _freezes(jumps: Signal) -> bool:
    moves = np.flatnonzero(np.concatenate(([1], jumps, [1])))
    return bool(np.diff(moves).max() > _LONGEST_STILLNESS)


def _slips(jumps: Signal, full_scale: int) -> bool:
    """Look for a stretch between a lost and a stray byte, where low bytes are read as high ones."""
    parts = np.array([np.median(part) for part in np.array_split(jumps, 50)])
    return bool(parts.max() > max(full_scale / 4, 10 * np.percentile(parts, 10)))
