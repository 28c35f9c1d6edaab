"""Notices full power that warms nothing, as when the probe has fallen off."""

NEAR_TARGET = 0.5
"""Nearer than this, a heater that only just holds its target is in order."""
_LEAST_RISE = 1.0
_REAL_DROP = 2.0
"""The rise is then measured from the low. Noise must not pass for a drop and a rise."""


class RiseCheck:
    def __init__(self, rise_time: float, base: float | None = None, spent: float = 0) -> None:
        self._rise_time = rise_time
        self.base = base
        """The temperature from which it must rise."""
        self.spent = spent
        """Seconds at full power since then."""
        self._rested = 0.0

    def full_power_for(self, seconds: float) -> None:
        self.spent, self._rested = self.spent + seconds, 0

    def switched_off_for(self, seconds: float) -> None:
        self._rested += seconds
        if self._rested >= self._rise_time:
            self.start_afresh()

    def start_afresh(self) -> None:
        self.base, self.spent = None, 0

    def fails(self, temperature: float, target: float) -> bool:
        if not self._rise_time or target - temperature <= NEAR_TARGET:
            self.start_afresh()
            return False
        change = 0 if self.base is None else round(temperature - self.base, 6)
        if change >= _LEAST_RISE:
            self.spent = 0
        if self.base is None or not self.spent or change <= -_REAL_DROP:
            self.base = temperature
        return self.spent >= self._rise_time
