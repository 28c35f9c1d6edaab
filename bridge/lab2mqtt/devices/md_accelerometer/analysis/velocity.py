"""Computes one axis's RMS velocity, from 10 Hz to half the sample rate. No I/O; needs NumPy.

Every sample must count the same, or a knock near an end would be hidden. So there is no window.
Without one, a strong slow motion would leak into the band, and a tone at the band's edge out of it.
Therefore the slow tones are fitted first, and only the rest goes through the FFT.
"""

import numpy as np
from numpy.typing import NDArray

STANDARD_GRAVITY = 9806.65
"""In mm/s²."""

_Real = NDArray[np.float64]
_Complex = NDArray[np.complex128]
_LOWEST_FREQUENCY = 10.0
_SLOW_TONES = np.arange(140) / 10
_IN_BAND = _SLOW_TONES > _LOWEST_FREQUENCY - 0.15
"""The fit shares a tone among its neighbours, so one at the band's edge needs a margin."""
_ROUNDS = 3
_KNOCK_SAMPLES = 9
"""The fit's error is averaged over this many samples, to find where a knock is."""
_LEAST_ERROR = 1e-10
"""In g². It is below any sensor's noise, and keeps the fit solvable."""
_PADDING = 8
_BELOW_THE_TOP = np.r_[0, 5:100] / 100
"""In Hz. Any closer to the top, noise would decide a tone's amplitude."""


def velocity_rms(motion: _Real, rate: float) -> float:
    """Return mm/s, for an acceleration in g whose mean is 0."""
    size = len(motion)
    waves = _waves(_SLOW_TONES, size, rate)
    tones = _fit_tones(motion, waves)
    rest = motion - (waves @ tones).real
    velocity = _integrate(rest, rate)
    in_band = tones[_IN_BAND] / (2j * np.pi * _SLOW_TONES[_IN_BAND])
    velocity[:size] += (waves[:, _IN_BAND] @ in_band).real
    power = np.sum(velocity**2) / size + _power_between_samples(rest, rate)
    return STANDARD_GRAVITY * float(np.sqrt(max(power, 0)))


def _waves(frequencies: NDArray[np.floating], size: int, rate: float) -> _Complex:
    waves: _Complex = np.exp(2j * np.pi * np.outer(np.arange(size) / rate, frequencies))
    return waves


def _fit_tones(motion: _Real, waves: _Complex) -> _Complex:
    """Return each wave's amplitude and phase, by reweighted least squares with a penalty.

    A wave that was faint in the last round is penalised more, and a sample that fitted badly counts
    less. So the fit keeps to what lasts, and leaves a knock alone.
    """
    basis, window = np.hstack((waves.real, -waves.imag)), np.hanning(len(motion))
    tones: _Complex = (motion * window) @ waves / window.sum()
    errors = np.full(len(motion), motion.var())
    for _ in range(_ROUNDS):
        sizes, weights = np.tile(np.abs(tones), 2), 1 / np.sqrt(errors + _LEAST_ERROR)
        scaled = basis * sizes * weights[:, None]
        normal = scaled.T @ scaled + np.eye(len(sizes))
        parts = sizes * np.linalg.solve(normal, scaled.T @ (motion * weights))
        real, imaginary = np.split(parts, 2)
        tones = real + 1j * imaginary
        squares = (motion - basis @ parts) ** 2
        nearby = np.convolve(squares, np.ones(_KNOCK_SAMPLES) / _KNOCK_SAMPLES, "same")
        errors = nearby + squares.mean()
    return tones


def _integrate(motion: _Real, rate: float) -> _Real:
    """Return the velocity within the band. It is longer than the motion, as a filter rings on."""
    size = _PADDING * len(motion)
    frequencies = np.fft.rfftfreq(size, 1 / rate)
    spectrum = np.fft.rfft(motion, size) * (frequencies >= _LOWEST_FREQUENCY)
    spectrum[1:] /= 2j * np.pi * frequencies[1:]
    spectrum[-1] = abs(spectrum[-1])  # the top bin can hold no phase, and would be dropped
    return np.fft.irfft(spectrum, size)


def _power_between_samples(motion: _Real, rate: float) -> float:
    """Return the velocity's power that the samples miss of a tone just below half their rate.

    The samples of such a tone swell and fade so slowly that a capture may hold only one of the two.
    The result is negative if they show too much.
    """
    size, frequencies = len(motion), rate / 2 - _BELOW_THE_TOP
    waves = _waves(frequencies, size, rate).T
    bases = np.stack((waves.real, waves.imag), axis=2)
    amplitudes = np.linalg.pinv(bases, 1e-6) @ motion
    shown = np.mean((bases @ amplitudes[:, :, None]) ** 2, axis=(1, 2))
    best = int(shown.argmax())
    if best == 0:  # at the top itself, the samples do not tell the amplitude
        return 0
    missed = np.sum(amplitudes[best] ** 2) / 2 - shown[best]
    return float(missed / (2 * np.pi * frequencies[best]) ** 2)
