"""What a simulated accelerometer derives from its samples: alarms, peaks, an analog signal."""

import math
import random
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .commands import Settings
from .physics import SAMPLE_RATE, Motion, Vector

_SIGNS = (1, -1)
SPANS = {1: (0, 5), 2: (0, 10), 3: (4, 20), 4: (0, 20), 5: (0, 24)}
IMPULSE_TIME = 0.005
TOGGLING, IMPULSE = 1, 2


class AlarmComparator(NamedTuple):
    """Compares a simulated accelerometer's motion with its shock threshold."""

    settings: Settings
    motion: Motion
    gravity_counts: bool

    def is_exceeded(self, values: Sequence[float]) -> bool:
        rest = (0.0, 0.0, 0.0) if self.gravity_counts else self.motion.at_rest
        swing = max(abs(value - base) for value, base in zip(values, rest, strict=True))
        return swing >= self.settings.threshold_g

    def alarms_a_second(self, rng: random.Random) -> float:
        """Count the alarms in one second of the motion, without knocks."""
        gravity = self.motion.gravity * self.gravity_counts
        if self.motion.reach + gravity < self.settings.threshold_g:
            return 0.0
        alarms = streak = 0
        for n in range(SAMPLE_RATE):
            beyond = self.is_exceeded(self.motion.sample(n / SAMPLE_RATE, rng))
            streak = streak + 1 if beyond else 0
            if beyond and streak >= self.settings.duration:
                alarms, streak = alarms + 1, 0
        return float(alarms)


class PeakRegisters:
    """A simulated accelerometer's highest and lowest values since each was last read.

    The sign 1 stands for the highest values, and -1 for the lowest.
    """

    def __init__(self, now: float, rng: random.Random, *, from_zero: bool) -> None:
        self._rng = rng
        self._held: dict[int, Vector | None] = dict.fromkeys(_SIGNS, _cleared(from_zero))
        self._since = dict.fromkeys(_SIGNS, now)

    def add_sample(self, values: Vector) -> None:
        for sign in _SIGNS:
            self._hold(sign, values)

    def advance(self, motion: Motion, now: float) -> None:
        """Take in this motion up to now, before it changes."""
        for sign in _SIGNS:
            self._collect(sign, motion, now)

    def read(self, sign: int, motion: Motion, now: float, *, to_zero: bool) -> Vector:
        """Return a register's values, and clear it."""
        peaks = self._collect(sign, motion, now)
        self._held[sign] = _cleared(to_zero)
        return peaks

    def _collect(self, sign: int, motion: Motion, now: float) -> Vector:
        since, self._since[sign] = self._since[sign], now
        return self._hold(sign, motion.extremes(sign, since, now, self._rng))

    def _hold(self, sign: int, values: Vector) -> Vector:
        further = max if sign > 0 else min
        held = [further(pair) for pair in zip(values, self._held[sign] or values, strict=True)]
        self._held[sign] = held
        return held


def _cleared(to_zero: bool) -> Vector | None:
    return [0.0, 0.0, 0.0] if to_zero else None


class AnalogOutput:
    """A simulated accelerometer's voltage or current output, which shows an axis or the alarms."""

    def __init__(self) -> None:
        self._toggled = False
        self._impulse_end = -math.inf

    def show_alarms(self, count: int, now: float) -> None:
        self._toggled ^= count % 2 == 1
        self._impulse_end = now + IMPULSE_TIME

    def level(
        self, settings: Settings, now: float, sample: Callable[[float], Vector]
    ) -> float | None:
        """In V or mA; None at high impedance."""
        if settings.analog_output not in SPANS:
            return None
        low, high = SPANS[settings.analog_output]
        if settings.analog_behavior == TOGGLING:
            return high if self._toggled else low
        if settings.analog_behavior == IMPULSE:
            return high if now < self._impulse_end else low
        share = sample(now)[settings.analog_axis] / settings.full_scale_g
        return low + (high - low) * (1 + max(-1.0, min(1.0, share))) / 2
