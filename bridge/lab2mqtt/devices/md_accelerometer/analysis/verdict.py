"""The analysis process's answer about one capture. No I/O; needs NumPy."""

import numpy as np
from numpy.typing import NDArray

from .baseline import Match, learn, nearest
from .changes import describe
from .damage import is_damaged
from .fingerprint import take_fingerprint
from .records import Question, Verdict


def examine(
    counts: NDArray[np.int64], rate: float, full_scale: int, counts_per_g: float, question: Question
) -> tuple[Verdict, Match | None]:
    """The verdict, and the nearest pattern if there is one."""
    if is_damaged(counts / counts_per_g, full_scale):
        return {"flaw": "it was damaged on the line"}, None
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
