"""Makes sense of the commands with which Home Assistant restores a scene."""

import math

SCENE_TIME = 2.0
"""A scene's commands all come within so many seconds."""
_ZERO_TIME = 1.0
"""A power of 0 is taken for a part of a scene only this soon, since it may be a real off."""
POWER_LEAD = 0.1
"""A power that came this shortly before `heat` was the scene's own, so a later 0 is an off."""


class SceneMemory:
    """Remembers a heater's latest commands, in case they are parts of one scene.

    A scene sends the climate entity's mode, target and preset in this order. It sends the power at
    any point among them, and leaves it out if Home Assistant already shows that power.
    """

    def __init__(self) -> None:
        self._heat_at = self._power_at = self._no_preset_at = -math.inf
        self._power = self._power_before_heat = 0

    def heat_asked(self, shown_power: int, now: float) -> None:
        if not self.is_after_heat(now):
            self._power_before_heat = shown_power
        self._heat_at = now

    def off_asked(self, now: float) -> None:
        """Nothing that came before an off may bring the power back."""
        self._heat_at = self._no_preset_at = -math.inf
        self.power_asked(0, now)

    def power_asked(self, percent: int, now: float) -> None:
        self._power, self._power_at, self._no_preset_at = percent, now, -math.inf

    def no_preset_asked(self, now: float) -> None:
        if self.is_after_heat(now) and self._power_at < self._heat_at - POWER_LEAD:
            self._no_preset_at = now

    def is_after_heat(self, now: float) -> bool:
        return now - self._heat_at <= SCENE_TIME

    def is_part_of_heat(self, percent: int, now: float) -> bool:
        """Tell whether this power is only what the controller gave when the scene was saved."""
        return self.is_after_heat(now) if percent else now - self._no_preset_at <= _ZERO_TIME

    def manual_power(self, shown_power: int, now: float) -> int:
        """Return the power that the preset `manual` means."""
        is_after_heat, self._heat_at = self.is_after_heat(now), -math.inf
        if now - self._power_at <= SCENE_TIME and (self._power or not is_after_heat):
            return self._power
        return self._power_before_heat if is_after_heat else shown_power
