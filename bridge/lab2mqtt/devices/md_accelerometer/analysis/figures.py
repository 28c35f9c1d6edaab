"""Computes a capture's figures, and its fingerprint of the machine. No I/O; needs NumPy."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .records import BANDS, OUTLINE_POINTS, Fingerprint
from .velocity import velocity_rms

Signal = NDArray[np.float64]
_LOWEST_FREQUENCY = 1.0
_KNEE = 10.0
"""Bands are about equally wide below this frequency, and grow in proportion above it."""
_CENTRES = np.linspace(np.log(2 + _KNEE), np.log(195 + _KNEE), BANDS)
BAND_CENTRES: Signal = np.exp(_CENTRES) - _KNEE
OUTLINE_FREQUENCIES: Signal = (np.arange(OUTLINE_POINTS) * 2 + 1.5) * 100 / OUTLINE_POINTS
_OUTLINE_LEAST, _OUTLINE_STEPS = 1e-5, 17
"""The amplitude of the byte 0, and the steps from one amplitude to e times as much."""
_HIGHEST_SHARE = 0.02
_COARSEST_STEP = 16
"""In counts: a 12-bit chip's."""


@dataclass(frozen=True)
class Analysis:
    """A capture's vibration figures, and its spectrum."""

    rms: float
    axis_velocities: list[float]
    """The RMS velocity of each axis, in mm/s."""
    crest_factor: float | None
    dominant_frequency: float | None
    frequencies: Signal
    amplitudes: Signal
    """In g, a row for each frequency and a column for each axis."""

    @property
    def velocity_rms(self) -> float:
        return math.hypot(*self.axis_velocities)


def analyse(samples: Signal, rate: float) -> Analysis:
    """`samples` are in g, a column for each axis."""
    motion = samples - samples.mean(axis=0)
    size = np.linalg.norm(motion, axis=1)
    rms = float(np.sqrt(np.mean(size**2)))

    window = np.hanning(len(motion) + 1)[:-1]
    spectrum = np.abs(np.fft.rfft(motion * window[:, None], axis=0))
    frequencies = np.fft.rfftfreq(len(motion), 1 / rate).astype(np.float64)
    # All bins but the two outermost stand for the negative frequency as well.
    sides = np.where((frequencies == 0) | (frequencies == rate / 2), 1, 2)
    power = sides * (spectrum**2).sum(axis=1) / (len(motion) * (window**2).sum())

    moving = rms > 1e-9
    return Analysis(
        rms,
        [velocity_rms(axis, rate) for axis in motion.T],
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


def band_weights(frequencies: Signal) -> Signal:
    """Weigh the frequencies, in a row for each band.

    Bands have no edges: a tone fades from one into the next, so that a slight change of speed is a
    slight change of levels wherever the tone lies.
    """
    distance = np.abs(np.log(frequencies + _KNEE) - _CENTRES[:, None])
    weights: Signal = np.exp(-2 * distance / (_CENTRES[1] - _CENTRES[0]))
    return weights * (frequencies >= _LOWEST_FREQUENCY)


def take_fingerprint(
    counts: NDArray[np.int64], rate: float, full_scale: int, counts_per_g: float
) -> Fingerprint:
    """Reduce a capture to a few levels. `counts` have a column for each axis."""
    mean = counts.mean(axis=0)
    motion = (counts - mean) / counts_per_g
    size = len(motion)
    # Flat in the middle, so that few samples are wasted and noise gives steadier levels.
    from_end = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    window = np.sin(np.pi / 2 * np.minimum(4 * from_end / size, 1)) ** 2
    frequencies = np.fft.rfftfreq(size, 1 / rate).astype(np.float64)
    power = 2 * np.abs(np.fft.rfft(motion * window[:, None], axis=0)) ** 2
    power *= (frequencies >= _LOWEST_FREQUENCY)[:, None] / (size * (window**2).sum())
    highest = np.sort((motion**2).sum(axis=1))[-round(_HIGHEST_SHARE * size) :].mean()
    bands = band_weights(frequencies) @ power.sum(axis=1)
    gravity = float(np.linalg.norm(mean)) / counts_per_g
    step = np.gcd(np.gcd.reduce(np.diff(counts, axis=0), axis=None), _COARSEST_STEP)

    window = np.hanning(size + 1)[:-1]  # as in the picture
    amplitudes = 2 * np.abs(np.fft.rfft(motion * window[:, None], axis=0)) / window.sum()
    return {
        "levels": rounded(np.sqrt([*power.sum(axis=0), highest, *bands])),
        "tone": round(strongest_frequency(frequencies, (amplitudes**2).sum(axis=1) + 1e-30), 1),
        "outline": pack_outline(amplitudes[1:].reshape(OUTLINE_POINTS, -1).max(axis=1)),
        "full_scale": full_scale,
        "counts_per_g": counts_per_g,
        "gravity": round(gravity, 6) if gravity > 0.3 * np.sqrt(power.sum()) else 0,
        "step": int(step) / counts_per_g,
    }


def rounded(values: Signal) -> list[float]:
    return [float(f"{value:.4g}") for value in values]


def pack_outline(amplitudes: Signal) -> str:
    steps = _OUTLINE_STEPS * np.log(np.maximum(amplitudes / _OUTLINE_LEAST, 1))
    return bytes(np.minimum(steps.round(), 255).astype(np.uint8)).hex()


def unpack_outline(outline: str) -> Signal:
    steps = np.frombuffer(bytes.fromhex(outline), np.uint8).astype(np.float64)
    amplitudes: Signal = _OUTLINE_LEAST * np.exp(steps / _OUTLINE_STEPS)
    return amplitudes
