"""The program that analyses and draws a burst: JSON in, JSON out.

It is a process of its own, so that NumPy and Matplotlib never stay in the bridge's memory.
"""

import base64
import io
import json
import sys

import numpy as np
from matplotlib.figure import Figure

from .analysis import Analysis, analyse

# Told apart with any colour vision.
_COLOURS = {"X": "#0072b2", "Y": "#e69f00", "Z": "#009e73"}


def draw(analysis: Analysis, caption: str, *, clipped: bool) -> bytes:
    figure = Figure(figsize=(8, 4), dpi=100, layout="constrained")
    plot = figure.subplots()
    for (axis, colour), amplitudes in zip(_COLOURS.items(), analysis.amplitudes.T, strict=True):
        plot.plot(analysis.frequencies, amplitudes, label=axis, color=colour, linewidth=1.2)
    tallest = max(float(analysis.amplitudes.max()), 0.001)
    plot.set(xlabel="Frequency (Hz)", ylabel="Amplitude (g)")
    plot.set(xlim=(0, analysis.frequencies[-1]), ylim=(0, tallest * 1.18))
    if peak := analysis.dominant_frequency:
        plot.text(peak, tallest * 1.04, f"{peak:.1f} Hz", ha="center", in_layout=False)
    plot.set_title(f"{analysis.rms:.3f} g RMS, {analysis.velocity_rms:.1f} mm/s", loc="left")
    plot.set_title(caption, loc="right", fontsize=10, color="#555555")
    if clipped:
        figure.suptitle("Clipped: choose a larger full scale", color="#c62828")
    plot.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return picture.getvalue()


def main() -> None:
    order = json.load(sys.stdin)
    analysis = analyse(np.array(order["samples"], dtype=np.float64), order["rate"])
    decimals = {"rms": 4, "velocity_rms": 2, "crest_factor": 2, "dominant_frequency": 1}
    figures = {key: getattr(analysis, key) for key in decimals}
    picture = draw(analysis, order["caption"], clipped=order["clipped"])
    result = {
        "figures": {key: value and round(value, decimals[key]) for key, value in figures.items()},
        "picture": base64.b64encode(picture).decode(),
    }
    json.dump(result, sys.stdout)


if __name__ == "__main__":
    main()
