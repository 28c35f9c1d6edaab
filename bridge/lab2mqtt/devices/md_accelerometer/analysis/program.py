"""The program that analyses, judges and draws a burst: JSON in, JSON out.

It is a process of its own, so that NumPy and Matplotlib never stay in the bridge's memory.
"""

import base64
import io
import json
import sys
from typing import Any

import numpy as np

from .baseline import Match
from .figures import OUTLINE_FREQUENCIES, Analysis, analyse
from .verdict import examine

# Colour-blind readers can tell these apart too.
_COLOURS = {"X": "#0072b2", "Y": "#e69f00", "Z": "#009e73"}
_DECIMALS = {"rms": 4, "velocity_rms": 2, "crest_factor": 2, "dominant_frequency": 1}


def draw(analysis: Analysis, caption: str, *, clipped: bool, match: Match | None = None) -> bytes:
    # Imported here, since loading it takes several times as long as all the rest.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4), dpi=100, layout="constrained")
    plot = figure.subplots()
    for (axis, colour), amplitudes in zip(_COLOURS.items(), analysis.amplitudes.T, strict=True):
        plot.plot(analysis.frequencies, amplitudes, label=axis, color=colour, linewidth=1.2)
    tallest = max(float(analysis.amplitudes.max()), 0.001)
    title = f"{analysis.rms:.3f} g RMS, {analysis.velocity_rms:.1f} mm/s"
    if match:
        usual = match.usual_outline
        # Widened, or a tone that has not changed would hide its own baseline.
        usual = np.max([usual, np.r_[usual[1:], 0], np.r_[0, usual[:-1]]], axis=0)
        label = f"Normal\nstate {match.state}"
        plot.fill_between(OUTLINE_FREQUENCIES, usual, label=label, color="#cccccc", linewidth=0)
        tallest = max(tallest, float(usual.max()))
        title += f", deviation {match.deviation:.2f}"
    plot.set(xlabel="Frequency (Hz)", ylabel="Amplitude (g)")
    plot.set(xlim=(0, analysis.frequencies[-1]), ylim=(0, tallest * 1.18))
    if peak := analysis.dominant_frequency:
        plot.text(peak, tallest * 1.04, f"{peak:.1f} Hz", ha="center", in_layout=False)
    plot.set_title(title, loc="left")
    plot.set_title(caption, loc="right", fontsize=10, color="#555555")
    if clipped:
        figure.suptitle("Clipped: choose a larger full scale", color="#c62828")
    plot.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return picture.getvalue()


def answer(request: dict[str, Any]) -> dict[str, object]:
    """Analyse a burst. Draw it only if there is a `caption`, and judge it only for a `question`."""
    counts = np.array(request["counts"], dtype=np.int64)
    rate, counts_per_g = request["rate"], request["counts_per_g"]
    analysis = analyse(counts / counts_per_g, rate)
    figures = {key: getattr(analysis, key) for key in _DECIMALS}
    result: dict[str, object] = {
        "figures": {key: value and round(value, _DECIMALS[key]) for key, value in figures.items()},
        "verdict": {},
    }
    match = None
    if question := request["question"]:
        result["verdict"], match = examine(
            counts, rate, request["full_scale"], counts_per_g, question
        )
    if request["caption"]:
        picture = draw(analysis, request["caption"], clipped=request["clipped"], match=match)
        result["picture"] = base64.b64encode(picture).decode()
    return result


if __name__ == "__main__":
    json.dump(answer(json.load(sys.stdin)), sys.stdout)
