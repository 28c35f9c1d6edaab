"""The program that analyses, judges and draws a burst: JSON in, JSON out.

It is a process of its own, so that NumPy and Matplotlib never stay in the bridge's memory.
"""

import base64
import io
import json
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from .baseline import Match
from .figures import OUTLINE_FREQUENCIES, Analysis, analyse
from .verdict import examine

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The picture has no background, so each colour has a contrast of 3 or more to white and to a dark
# theme's grey. Colour-blind readers can tell the axes apart too.
_COLOURS = {"X": "#2b83d6", "Y": "#cc7400", "Z": "#009e73"}
_GREY, _RED = "#7c7c7c", "#e5393a"
_STYLE: Any = {
    "font.size": 11,
    "axes.titlesize": 11,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), _GREY),
    **dict.fromkeys(("axes.edgecolor", "grid.color"), _GREY),
    **dict.fromkeys(("axes.spines.top", "axes.spines.right"), False),
}
_INCHES, _DOTS_PER_INCH = (4.6, 3.2), 180
"""The picture is small for its text, so that a phone can show it all legibly."""
_DECIMALS = {"rms": 4, "velocity_rms": 2, "crest_factor": 2, "dominant_frequency": 1}


def draw(analysis: Analysis, caption: str, *, clipped: bool, match: Match | None = None) -> bytes:
    # Imported here, since loading it takes several times as long as all the rest.
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    picture = io.BytesIO()
    with rc_context(_STYLE):
        figure = Figure(figsize=_INCHES, dpi=_DOTS_PER_INCH, layout="constrained")
        plot = figure.subplots()
        _plot_spectrum(plot, analysis, match)
        title = f"{analysis.rms:.3f} g RMS, {analysis.velocity_rms:.1f} mm/s"
        if match:
            title += f"\nChange from normal: {match.deviation:.2f} (limit 1)"
        plot.set_title(title, loc="left", fontweight="bold")
        if clipped:
            figure.suptitle("Clipped: choose a larger full scale", color=_RED, fontweight="bold")
        figure.supxlabel(caption, fontsize=10)
        figure.savefig(picture, format="png", transparent=True)
    return picture.getvalue()


def _plot_spectrum(plot: "Axes", analysis: Analysis, match: Match | None) -> None:
    for (axis, colour), amplitudes in zip(_COLOURS.items(), analysis.amplitudes.T, strict=True):
        plot.plot(analysis.frequencies, amplitudes, label=axis, color=colour, linewidth=1.3)
    tallest = max(float(analysis.amplitudes.max()), 0.001)
    if match:
        usual = match.usual_outline
        # Widened, or a tone that has not changed would hide its own baseline.
        usual = np.max([usual, np.r_[usual[1:], 0], np.r_[0, usual[:-1]]], axis=0)
        label = f"Normal state {match.state}"
        plot.fill_between(OUTLINE_FREQUENCIES, usual, label=label, color=_GREY, alpha=0.5, lw=0)
        tallest = max(tallest, float(usual.max()))
    highest = analysis.frequencies[-1]
    plot.set(xlabel="Frequency (Hz)", ylabel="Amplitude (g)")
    # The room at the top is for the peak's frequency and, above that, the legend.
    plot.set(xlim=(0, highest), ylim=(0, tallest * 1.5))
    if peak := analysis.dominant_frequency:
        middle = min(max(peak, 0.11 * highest), 0.89 * highest)
        plot.text(middle, tallest * 1.04, f"{peak:.1f} Hz", ha="center", in_layout=False)
    plot.locator_params(nbins=5)
    plot.grid(alpha=0.2)
    compact: Any = {"handlelength": 1, "handletextpad": 0.4, "columnspacing": 1, "borderpad": 0}
    plot.legend(loc="upper right", ncols=4, frameon=False, borderaxespad=0.1, **compact)


def answer(request: dict[str, Any]) -> dict[str, object]:
    """Analyse a burst. Draw it only if there is a `caption`, and judge it only for a `question`."""
    counts = np.array(request["counts"], dtype=np.int64)
    rate, counts_per_g = request["rate"], request["counts_per_g"]
    analysis = analyse(counts / counts_per_g, rate)
    figures = {key: getattr(analysis, key) for key in _DECIMALS}
    result: dict[str, object] = {
        "figures": {key: value and round(value, _DECIMALS[key]) for key, value in figures.items()},
        "axis_figures": {
            f"velocity_rms_{axis}": round(velocity, _DECIMALS["velocity_rms"])
            for axis, velocity in zip("xyz", analysis.axis_velocities, strict=True)
        },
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
