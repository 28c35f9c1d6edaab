"""The figures of a burst."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

STANDARD_GRAVITY = 9806.65
"""In mm/s²."""
VELOCITY_BAND = (10, 200)

Signal = NDArray[np.float64]


@dataclass(frozen=True)
class Analysis:
    rms: float
    velocity_rms: float
    crest_factor: float | None
    dominant_frequency: float | None
    frequencies: Signal
    amplitudes: Signal
    """In g, a row for each frequency and a column for each axis."""


def analyse(samples: Signal, rate: float) -> Analysis:
    """`samples` are in g, a column for each axis."""
    motion = samples - samples.mean(axis=0)
    size = np.linalg.norm(motion, axis=1)
    rms = float(np.sqrt(np.mean(size**2)))

    window = np.hanning(len(motion) + 1)[:-1]
    spectrum = np.abs(np.fft.rfft(motion * window[:, None], axis=0))
    frequencies = np.fft.rfftfreq(len(motion), 1 / rate).astype(np.float64)
    # All bins but the two outermost stand for their negative twins as well.
    sides = np.where((frequencies == 0) | (frequencies == rate / 2), 1, 2)
    power = sides * (spectrum**2).sum(axis=1) / (len(motion) * (window**2).sum())

    band = (frequencies >= VELOCITY_BAND[0]) & (frequencies <= VELOCITY_BAND[1])
    velocity = STANDARD_GRAVITY * np.sqrt(
        np.sum(power[band] / (2 * np.pi * frequencies[band]) ** 2)
    )
    moving = rms > 1e-9
    return Analysis(
        rms,
        float(velocity),
        float(size.max()) / rms if moving else None,
        strongest_frequency(frequencies, power) if moving else None,
        frequencies,
        sides[:, None] * spectrum / window.sum(),
    )


def strongest_frequency(frequencies: Signal, power: Signal) -> float:
    """The centre of the highest peak, which may lie between two bins."""
    top = 1 + int(np.argmax(power[1:]))
    near = slice(max(top - 2, 1), top + 3)
    return float(np.average(frequencies[near], weights=power[near]))
