"""Limits the heat that is given between two readings of a sensor that reports seldom."""

import math
from dataclasses import dataclass, replace

from .controller import FULL_POWER
from .series import DEGREE

_PROMPT = 2.0
"""For so many seconds after a reading nothing is limited, so a quick sensor never is."""
_LEAST_RISE = 1.0
"""A rate is learned from a rise of so many °C, which noise and rounding do not explain."""
_ASSUMED_RATE = 0.5
"""In °C a second. It stands in for the heater's own rate until that has been seen."""
_MARGIN, _FIRST_MARGIN = 1.5, 3.0
"""Lags and losses hide a part of the heater's real rate, most of all at first."""
_CLEARANCE = 0.5
"""It aims so many °C below the limit."""
_USUAL_LAG = 60.0
"""Heat that has not shown in the reading is forgotten with this time constant."""
_MEMORY = 200.0
"""The means cover about so many seconds, which is longer than most heaters take to answer."""
_TRUSTED = 0.96
"""Only this share of the holding power is given, so that an error in it cools and does not heat."""
_LEAST_SHARE, _LARGEST_GROWTH = 0.2, 3
"""Both keep a leap of the reading, as from a warm sample, from passing for the heater's rate."""


@dataclass(frozen=True)
class _Rise:
    """A rise of the reading that is being measured. A share is a power from 0 to 1."""

    low: float
    began_at: float
    energy: float = 0
    share_before: float = 0


class EnergyLimit:
    """Tells when the power must fall, so that the temperature cannot reach its limit unseen.

    Energy is counted in seconds of full power. Only what exceeds the holding power counts, and the
    power falls to that: the recent mean power, less the part of it that has raised the reading.
    """

    def __init__(self, unit: str, rate: float = 0) -> None:
        self.rate = rate
        """The fastest rise that has been seen, in degrees a second at full power."""
        self.was_spent = False
        """Whether the power had to fall before the last reading."""
        self._degree = DEGREE[unit]
        self._read_at: float | None = None
        self._reading = self._counted_to = self._share = self._holding = 0.0
        self._mean_share = self._mean_slope = 0.0
        self._is_spent = self._is_steepening = False
        self._given = self._surplus = 0.0
        """The energy since the last reading, and what may not have shown in that reading yet."""
        self._rise = _Rise(math.inf, 0)

    def apply(self, power: float, now: float) -> None:
        """From now on this power, in percent, is in force."""
        if self._read_at is not None:
            seconds = now - self._counted_to
            self._given += self._share * seconds
            self._surplus += max(self._share - self._holding, 0) * seconds
        self._share, self._counted_to = power / FULL_POWER, now

    def read(self, temperature: float, holding_power: float, now: float) -> None:
        """The controller's `holding_power` is used only at a start, when nothing else is known."""
        self.apply(self._share * FULL_POWER, now)
        if self._read_at is None:
            self._mean_share = holding_power / FULL_POWER
        elif seconds := now - self._read_at:
            change, weight = temperature - self._reading, -math.expm1(-seconds / _MEMORY)
            self._mean_share += weight * (self._given / seconds - self._mean_share)
            self._mean_slope += weight * (change / seconds - self._mean_slope)
            unseen = max(self._surplus - max(change, 0) / self._safe_rate, 0)
            self._surplus = unseen * math.exp(-seconds / _USUAL_LAG)
        self._learn_rate(temperature, now)
        warming = max(self._mean_slope, 0) / (self.rate or self._safe_rate)
        self._holding = max(_TRUSTED * self._mean_share - warming - self._surplus / _MEMORY, 0)
        self._reading, self._read_at, self._given = temperature, now, 0
        self.was_spent, self._is_spent = self._is_spent, False

    def spent_at(self, limit: float) -> float:
        """Return when the present power must fall, if no reading comes before."""
        if self._read_at is None or self._is_spent:
            return math.inf
        headroom = limit - _CLEARANCE * self._degree - self._reading
        left, excess = headroom / self._safe_rate - self._surplus, self._share - self._holding
        seconds = 0 if left <= 1e-6 else left / excess if excess > 0 else math.inf
        return max(self._counted_to + seconds, self._read_at + _PROMPT)

    def most_power(self, limit: float, now: float) -> int:
        self._is_spent |= now >= self.spent_at(limit)
        return int(self._holding * FULL_POWER) if self._is_spent else FULL_POWER

    @property
    def _safe_rate(self) -> float:
        margin = _FIRST_MARGIN if self._is_steepening else _MARGIN
        return margin * self.rate or _ASSUMED_RATE * self._degree

    def _learn_rate(self, temperature: float, now: float) -> None:
        rise = self._rise = replace(self._rise, energy=self._rise.energy + self._given)
        gain, seconds = temperature - rise.low, now - rise.began_at
        if gain <= 0:
            self._rise, self._is_steepening = _Rise(temperature, now), False
        elif gain >= _LEAST_RISE * self._degree and seconds >= _PROMPT:
            # Heat that was given before the rise began can still be a part of it.
            share = max(rise.energy / seconds, rise.share_before)
            if share:
                seen = gain / seconds / max(share, _LEAST_SHARE)
                self._is_steepening = seen > self.rate
                self.rate = max(self.rate, min(seen, _LARGEST_GROWTH * self.rate or seen))
            self._rise = _Rise(temperature, now, share_before=share)
