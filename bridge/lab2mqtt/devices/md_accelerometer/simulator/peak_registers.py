"""The simulated sensor's highest and lowest values since each was last read."""

import random

from lab2mqtt.devices.md_accelerometer.simulator.physics import Motion, Vector

_SIGNS = (1, -1)


class PeakRegisters:
    """The sign 1 stands for the highest values, and -1 for the lowest."""

    def __init__(self, now: float, chance: random.Random, *, from_zero: bool) -> None:
        self._chance = chance
        self._held: dict[int, Vector | None] = dict.fromkeys(_SIGNS, _cleared(from_zero))
        self._since = dict.fromkeys(_SIGNS, now)

    def feel(self, values: Vector) -> None:
        for sign in _SIGNS:
            self._hold(sign, values)

    def catch_up(self, motion: Motion, now: float) -> None:
        """Take in this motion up to now, before it changes."""
        for sign in _SIGNS:
            self._collect(sign, motion, now)

    def read(self, sign: int, motion: Motion, now: float, *, to_zero: bool) -> Vector:
        """Reading clears the register."""
        peaks = self._collect(sign, motion, now)
        self._held[sign] = _cleared(to_zero)
        return peaks

    def _collect(self, sign: int, motion: Motion, now: float) -> Vector:
        since, self._since[sign] = self._since[sign], now
        return self._hold(sign, motion.extremes(sign, since, now, self._chance))

    def _hold(self, sign: int, values: Vector) -> Vector:
        further = max if sign > 0 else min
        held = [further(pair) for pair in zip(values, self._held[sign] or values, strict=True)]
        self._held[sign] = held
        return held


def _cleared(to_zero: bool) -> Vector | None:
    return [0.0, 0.0, 0.0] if to_zero else None
