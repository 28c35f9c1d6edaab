"""Decides whether a heater's reading is in doubt, so that a dip must test it."""

from dataclasses import dataclass
from statistics import fmean

from .controller import FULL_POWER
from .rise_check import NEAR_TARGET
from .samples import LEAD_IN, PER_RISE_TIME, Samples

# Durations are counted in samples, temperatures in the sensor's unit, and powers in percent.
_STILL = 5
"""A reading that has not changed at all for this long stands still."""
_ROOM_DRIFT = 0.4 / PER_RISE_TIME
_NEARLY_FULL, _CREEPING_POWER = 95, 3
_LONGEST_TRUST = 32 * PER_RISE_TIME
"""A reading that no controller is holding at a target is tested again after this time."""
_SETTLING, _SWINGING = PER_RISE_TIME, 4 * PER_RISE_TIME
"""After a dip, the reading may go on falling for this long, and the power may swing for longer."""


def largest_setback(power: float) -> float:
    """The greatest fall that is put down to a dip. With less power to spare, it is greater."""
    return max(3, power / 10)


@dataclass
class Baseline:
    """Where the reading and the power were last known to fit together.

    `shortfall` is how far the reading is below the target, or None on manual power.
    """

    highest: float | None = None
    """The reading at the target or at the last dip, if there was one. It follows any fall."""
    expected: float | None = None
    """It follows the reading up at once, and down by at most `drift` in a sample."""
    drift: float = _ROOM_DRIFT
    power: float = 0
    """The least power that has held the reading since it last rose or passed a dip."""
    held: float = 0
    """The reading at that power."""
    still_power: float | None = None
    """The power once the reading had stood still for long enough for a controller to settle."""
    may_stay_short: bool = False
    """Whether a dip has shown that a reading is sound which stands short of the target."""
    since_dip: int = _SWINGING
    trusted_for: int = 0

    @property
    def is_settling(self) -> bool:
        return self.since_dip < _SETTLING

    def is_in_doubt(self, samples: Samples, shortfall: float | None) -> bool:
        return (
            self.trusted_for >= _LONGEST_TRUST
            or self._has_fallen(samples)
            or self._has_risen(samples)
            or self._power_has_grown(samples)
            or self._stands_still(samples, shortfall or 0)
        )

    def may_be_tested(self, samples: Samples, shortfall: float | None) -> bool:
        """A rise alone is tested once it has ended, since a reading that rises is not frozen."""
        return (
            samples.temperatures[-1] - samples.temperatures[-LEAD_IN] <= samples.noise
            or self._has_fallen(samples)
            or self._power_has_grown(samples)
            or self._stands_still(samples, shortfall or 0)
        )

    def update(self, samples: Samples, shortfall: float | None) -> None:
        """Call this for each new sample outside a dip."""
        temperature = samples.temperatures[-1]
        is_at_target = shortfall is not None and abs(shortfall) <= NEAR_TARGET
        self._follow_reading(samples, is_at_target)
        is_held = is_at_target and samples.recent_power < _NEARLY_FULL  # or else it cannot grow
        self.trusted_for = 0 if is_held else min(self.trusted_for + 1, _LONGEST_TRUST)
        self.since_dip = min(self.since_dip + 1, _SWINGING)
        if samples.unchanged <= LEAD_IN or self.still_power is None:
            self.still_power = _present_power(samples)
        if self.is_settling:
            return
        if (shortfall or 0) < samples.least_noise:
            self.may_stay_short = False
        power = samples.recent_power
        if samples.is_rising or temperature - self.held >= samples.real_change:
            self.power, self.held = min(max(power, samples.powers[-1]), _NEARLY_FULL), temperature
        elif power <= self.power and (self.since_dip == _SWINGING or shortfall is None):
            self.power, self.held = power, temperature

    def confirm(self, samples: Samples) -> None:
        """A dip has found nothing wrong. `samples` begin with its lead-in."""
        before = samples.first(LEAD_IN)
        self.highest = max(samples.temperatures[LEAD_IN - 1 :])
        self.held, self.power = before.temperatures[-1], max(before.recent_power, before.powers[-1])
        fall = max(-before.trend, 0)
        self.expected = self.held - fall * (len(samples.temperatures) - LEAD_IN)
        self.drift = max(1.5 * fall, _ROOM_DRIFT)
        self.still_power = _present_power(samples)
        self.may_stay_short |= len(set(before.temperatures[-_STILL:])) == 1
        self.since_dip = self.trusted_for = 0

    def _follow_reading(self, samples: Samples, is_at_target: bool) -> None:
        temperature = samples.temperatures[-1]
        if is_at_target:
            self.highest = self.expected = temperature
            return
        if self.highest is not None and not self._has_risen(samples) and not self.is_settling:
            self.highest = min(temperature, self.highest + _ROOM_DRIFT)
        if self.expected is None or self.since_dip == _SETTLING - 1:
            self.expected = self.expected if self._has_fallen(samples) else temperature
        elif not self._has_fallen(samples):
            self.expected = max(temperature, self.expected - self.drift)
        # A sound heater's fall only slows down.
        fall = max(-samples.trend, 0) + samples.noise / 4
        self.drift = max(min(self.drift, 1.5 * fall), _ROOM_DRIFT)

    def _has_fallen(self, samples: Samples) -> bool:
        allowed = samples.real_change + (largest_setback(self.power) if self.is_settling else 0)
        return self.expected is not None and self.expected - samples.temperatures[-1] >= allowed

    def _has_risen(self, samples: Samples) -> bool:
        known = self.highest
        return known is None or samples.temperatures[-1] - known >= samples.real_change

    def _power_has_grown(self, samples: Samples) -> bool:
        """A power may wander by a few points. Near full power there is less room."""
        margin = min(4 + self.power / 10, max(2, (FULL_POWER - self.power) / 2))
        return not self.is_settling and samples.recent_power - self.power > margin

    def _stands_still(self, samples: Samples, shortfall: float) -> bool:
        """Without noise a sound reading stands still too, but at its target and at steady power."""
        is_short = shortfall >= 2 * samples.least_noise and not self.may_stay_short
        has_crept = abs(_present_power(samples) - (self.still_power or 0)) >= _CREEPING_POWER
        return samples.unchanged >= _STILL and (is_short or has_crept)


def _present_power(samples: Samples) -> float:
    return round(fmean(samples.powers[-4:]), 2)
