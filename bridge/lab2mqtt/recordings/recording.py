"""Vibration from CSV files, played in a loop as a simulated sensor would feel it."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .csv_table import RecordingError, read_samples

__all__ = ["Recording", "RecordingError", "read_recording"]

Signal = NDArray[np.float64]
Vector = list[float]

SAMPLE_RATE = 400
"""Every recording is brought to the rate of the sensor that plays it."""
_LEAST_GRAVITY = 0.5
_LONGEST = 6 * 3600
"""In seconds; it then takes some 200 MB."""


class Recording:
    """Times are seconds from its beginning. Values are in g, and leave out the overall mean."""

    def __init__(self, *parts: Signal) -> None:
        """Each part has three columns, and the sensor's own rate. They are played in turn."""
        x, y, z = parts[0].mean(axis=0).tolist()
        self.gravity = (x, y, z) if math.hypot(x, y, z) >= _LEAST_GRAVITY else None
        """None if it was recorded without."""
        self.samples: Signal = np.concatenate([part - part.mean(axis=0) for part in parts])
        self.reach = float(np.abs(self.samples).max())

    @property
    def duration(self) -> float:
        return len(self.samples) / SAMPLE_RATE

    def at(self, time: float) -> Vector:
        return list(map(float, self.samples[_index(time) % len(self.samples)]))

    def mean(self, start: float, end: float) -> Vector:
        return list(map(float, self.between(start, end).mean(axis=0)))

    def extremes(self, sign: int, start: float, end: float) -> Vector:
        return list(map(float, sign * (sign * self.between(start, end)).max(axis=0)))

    def between(self, start: float, end: float) -> Signal:
        """The samples after `start`, up to `end`: at least one, and none twice."""
        last = _index(end)
        count = min(max(last - _index(start), 1), len(self.samples))
        return self.samples[np.arange(last - count + 1, last + 1) % len(self.samples)]


def _index(time: float) -> int:
    return math.floor(time * SAMPLE_RATE + 0.001)  # a whole multiple must not round down


def read_recording(
    *paths: Path, rate: float | None = None, unit: str | None = None, columns: Sequence[str] = ()
) -> Recording:
    """Raises RecordingError. What is not given is taken from each file."""
    parts = []
    for path in paths:
        samples, its_rate = read_samples(path, rate, unit, columns)
        if not 1 <= (seconds := len(samples) / its_rate) <= _LONGEST:
            raise RecordingError(
                f"{path}: {len(samples)} samples at {its_rate:g} a second last {seconds:.3g} s; "
                f"a recording must last from 1 s to {_LONGEST // 3600} hours"
            )
        parts.append(_resample(samples, round(seconds * SAMPLE_RATE)))
    return Recording(*parts)


def _resample(samples: Signal, count: int) -> Signal:
    """Keeps every frequency that both rates can hold, at its amplitude, and drops the others."""
    if count == len(samples):
        return samples
    spectrum = np.fft.rfft(samples, axis=0)[: (min(count, len(samples)) + 1) // 2]
    return np.fft.irfft(spectrum * (count / len(samples)), count, axis=0)
