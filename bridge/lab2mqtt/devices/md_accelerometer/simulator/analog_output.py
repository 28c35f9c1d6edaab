"""The simulated sensor's voltage or current output."""

import math
from collections.abc import Callable

from lab2mqtt.devices.md_accelerometer.simulator.commands import Settings
from lab2mqtt.devices.md_accelerometer.simulator.physics import Vector

SPANS = {1: (0, 5), 2: (0, 10), 3: (4, 20), 4: (0, 20), 5: (0, 24)}
IMPULSE_TIME = 0.005
TOGGLING, IMPULSE = 1, 2


class AnalogOutput:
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
