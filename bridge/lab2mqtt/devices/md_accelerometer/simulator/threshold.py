"""Which motion makes the simulated sensor raise alarms."""

import random
from collections.abc import Sequence
from typing import NamedTuple

from lab2mqtt.devices.md_accelerometer.simulator.commands import Settings
from lab2mqtt.devices.md_accelerometer.simulator.physics import SAMPLE_RATE, Motion


class Threshold(NamedTuple):
    settings: Settings
    motion: Motion
    gravity_counts: bool

    def is_exceeded(self, values: Sequence[float]) -> bool:
        rest = (0.0, 0.0, 0.0) if self.gravity_counts else self.motion.at_rest
        swing = max(abs(value - base) for value, base in zip(values, rest, strict=True))
        return swing >= self.settings.threshold_g

    def alarms_a_second(self, chance: random.Random) -> float:
        """Counted in one second of the motion, without knocks."""
        gravity = self.motion.gravity * self.gravity_counts
        if self.motion.reach + gravity < self.settings.threshold_g:
            return 0.0
        alarms = streak = 0
        for n in range(SAMPLE_RATE):
            beyond = self.is_exceeded(self.motion.sample(n / SAMPLE_RATE, chance))
            streak = streak + 1 if beyond else 0
            if beyond and streak >= self.settings.duration:
                alarms, streak = alarms + 1, 0
        return float(alarms)
