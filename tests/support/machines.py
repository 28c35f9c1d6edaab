"""Made-up machines of several kinds, as samples in g at 400 Hz."""

from dataclasses import dataclass, replace

import numpy as np

RATE = 400


@dataclass(frozen=True)
class Machine:
    speed: float
    """Turns a second."""
    tones: tuple = ()
    """Each is a multiple of the speed, and its amplitude along X, Y and Z."""
    rumbles: tuple = ()
    """Each is noise from one frequency to another, and its RMS along each axis."""
    impacts: tuple = (0, 0)
    """So many a turn, of this strength; each rings briefly."""
    gain: float = 1
    jitter: float = 0.002
    """How the speed varies from one capture to the next."""
    unrest: float = 0.02
    """How the strength of each part does."""
    noise: float = 0.002
    gravity: tuple = (0.05, 0.2, 0.978)

    def but(self, **changes):
        return replace(self, **changes)

    def plus(self, *, tone=None, rumble=None):
        tones, rumbles = (*self.tones, tone), (*self.rumbles, rumble)
        return self.but(tones=tones) if tone else self.but(rumbles=rumbles)

    def samples(self, chance, count=1000):
        time = np.arange(count) / RATE + chance.uniform(0, 100)
        speed = self.speed * chance.normal(1, self.jitter)
        motion = np.zeros((count, 3))
        for order, *amplitudes in self.tones:
            angle = 2 * np.pi * order * speed * time[:, None] + [0, 1.5, 0.7]
            motion += chance.normal(1, self.unrest) * np.array(amplitudes) * np.sin(angle)
        frequencies = np.fft.rfftfreq(count, 1 / RATE)
        for low, high, rms in self.rumbles:
            band = ((low <= frequencies) & (frequencies <= high))[:, None]
            spectrum = np.fft.rfft(chance.normal(0, rms, (count, 3)), axis=0) * band
            motion += (
                chance.normal(1, self.unrest) * np.fft.irfft(spectrum, axis=0) / band.mean() ** 0.5
            )
        each_turn, strength = self.impacts
        if strength:
            age = time % (1 / (each_turn * speed))
            motion[:, 2] += strength * np.exp(-age / 0.006) * np.cos(2 * np.pi * 160 * age)
        return self.gain * motion + chance.normal(self.gravity, self.noise, (count, 3))


MACHINES = {
    "pump": Machine(24.5, ((1, 0.08, 0.05, 0.01), (2, 0.01, 0.02, 0.03), (5, 0.02, 0.01, 0.015))),
    "pure tone": Machine(47, ((1, 0.5, 0, 0),), jitter=0, unrest=0, noise=0),
    "blower": Machine(
        12, ((1, 0.02, 0.02, 0), (7, 0.01, 0, 0.01)), ((20, 180, 0.02),), unrest=0.03
    ),
    "washer": Machine(
        4, ((1, 0.3, 0.25, 0.05), (2, 0.03, 0.03, 0.02)), ((2, 40, 0.01),), jitter=0.02
    ),
    "compressor": Machine(
        49,
        ((1, 0.3, 0.2, 0.1), (2, 0.1, 0.2, 0.1), (3, 0.05, 0, 0.1), (6, 0.04, 0.03, 0.03)),
        impacts=(0.25, 0.4),
    ),
    "faint fan": Machine(18, ((1, 0.012, 0.01, 0), (3, 0.006, 0, 0.005))),
    "mill": Machine(9, (), ((5, 30, 0.1), (60, 120, 0.05)), unrest=0.04),
    "hunting motor": Machine(
        29, ((1, 0.1, 0.1, 0.03), (4, 0.03, 0, 0.04)), jitter=0.015, unrest=0.03
    ),
}
