"""Limits the heat that is given between two readings of a sensor that reports seldom."""

import math

from .controller import FULL_POWER
from .series import DEGREE

_PROMPT = 2.0
"""For so many seconds after a reading nothing is limited, so a quick sensor never is."""
_LEAST_RISE = 1.0
"""A rate is learned from a rise of so many °C, which noise and rounding do not explain."""
_ASSUMED_RATE = 0.5
"""In °C a second. It stands in for the heater's own rate until that has been seen."""
_SLOW_HEATER = 300.0
"""A heater that has not risen after so many seconds of full power needs no assumed rate."""
_MARGIN = 1.5
"""Lags and losses hide a part of the rate at which the heat really goes in."""
_LEAST_SHARE = 0.2


class EnergyLimit:
    """Tells when the power must fall, so that the temperature cannot reach its limit unseen.

    Energy is counted in seconds of full power. Only what exceeds the holding power counts.
    """

    def __init__(self, unit: str, rate: float = 0) -> None:
        self.rate = rate
        """The fastest rise that has been seen, in degrees a second at full power."""
        self._degree = DEGREE[unit]
        self._read_at: float | None = None
        self._reading = self._counted_to = self._holding = self._power = 0.0
        self._is_spent = False
        self._surplus = 0.0
        """The energy that may not have shown in the last reading yet."""
        self._recent = 0.0
        """The part of it that was given since that reading."""
        self._low = (math.inf, 0.0)
        """The reading from which a rise is measured, and its time."""
        self._energy = self._highest_power = 0.0
        """What has been given since that reading."""

    def apply(self, power: float, now: float) -> None:
        """From now on this power is in force."""
        if self._read_at is not None:
            seconds = (now - self._counted_to) / FULL_POWER
            self._energy += self._power * seconds
            self._recent += max(self._power - self._holding, 0) * seconds
        self._power, self._counted_to = power, now
        self._highest_power = max(self._highest_power, power)

    def read(self, temperature: float, holding_power: float, now: float) -> None:
        self.apply(self._power, now)
        low, low_at = self._low
        has_risen = temperature - low >= _LEAST_RISE * self._degree and now - low_at >= _PROMPT
        if has_risen:
            # Heat that was given before `low_at` can still raise the reading.
            share = max(self._highest_power / FULL_POWER, _LEAST_SHARE)
            self.rate = max(self.rate, (temperature - low) / (now - low_at) / share)
        elif not self.rate and self._energy >= _SLOW_HEATER:
            self.rate = _LEAST_RISE * self._degree / self._energy
        if has_risen or temperature < low:
            self._low, self._energy = (temperature, now), 0
            self._highest_power = self._highest_power if has_risen else self._power
        shown = max(temperature - self._reading, 0) / self._rate if self._read_at else 0
        self._surplus, self._recent = max(self._recent - shown, 0) / 2, 0
        self._reading, self._holding, self._read_at = temperature, holding_power, now
        self._is_spent = False

    def spent_at(self, limit: float) -> float:
        """Return when the present power must fall, if no reading comes before."""
        if self._read_at is None or self._is_spent:
            return math.inf
        left = (limit - self._reading) / self._rate - self._surplus - self._recent
        excess = max(self._power - self._holding, 0) / FULL_POWER
        seconds = 0 if left <= 1e-6 else left / excess if excess else math.inf
        return max(self._counted_to + seconds, self._read_at + _PROMPT)

    def most_power(self, limit: float, now: float) -> int:
        self._is_spent |= now >= self.spent_at(limit)
        return int(self._holding) if self._is_spent else FULL_POWER

    @property
    def _rate(self) -> float:
        return _MARGIN * self.rate or _ASSUMED_RATE * self._degree
