"""The guards that compare a heater's readings with the power that it really had."""

import math

from .controller import FULL_POWER
from .dip import Verdict
from .energy_limit import EnergyLimit
from .response_check import ResponseCheck
from .rise_check import NEAR_TARGET, RiseCheck


class PowerChecks:
    """Feeds the three checks, and tells how much power they allow.

    `energy` is there only for a sensor that may report seldom.
    """

    def __init__(
        self, rise: RiseCheck, response: ResponseCheck, energy: EnergyLimit | None, now: float
    ) -> None:
        self.rise, self.response, self.energy = rise, response, energy
        self.power = 0
        """The confirmed power that is in force."""
        self._wanted = 0
        self._counted_to = now
        self._reading = -math.inf
        self._is_short_at_full_power = False
        self._seconds = self._percent_seconds = 0.0
        """Both count from the last reading."""

    def pass_time(self, now: float, power: int, *, is_regulating: bool) -> None:
        """Count the time since the last call. `power` is in force from now on."""
        seconds, self._counted_to = now - self._counted_to, now
        if self._is_short_at_full_power:
            self.rise.full_power_for(seconds)
        elif not is_regulating:
            self.rise.switched_off_for(seconds)
        self._seconds += seconds
        self._percent_seconds += self.power * seconds
        self.power = power
        if self.energy:
            self.energy.apply(power, now)

    def at_full_power_for(self, target: float | None) -> None:
        """Give the target while the controller has full power, and otherwise None."""
        shortfall = 0 if target is None else target - self.response.setback - self._reading
        self._is_short_at_full_power = shortfall > NEAR_TARGET and not self._is_in_bursts

    def fail_at(
        self, temperature: float, target: float | None, holding_power: float, now: float
    ) -> bool:
        """Take a reading, and tell whether it has failed a check. Manual power has no target."""
        mean_power = round(self._percent_seconds / self._seconds) if self._seconds else self.power
        self._reading, self._seconds, self._percent_seconds = temperature, 0, 0
        self.rise.read(temperature, now)
        is_full = self._wanted == FULL_POWER and not self._is_in_bursts
        verdict = self.response.read(temperature, mean_power, now, target, is_full=is_full)
        if verdict is Verdict.FOLLOWS:  # the dip, and not the probe, has held the reading back
            self.rise.start_afresh()
        if self.energy:
            self.energy.read(temperature, holding_power, now)
        has_not_risen = target is not None and self.rise.fails(target - self.response.setback)
        if has_failed := has_not_risen or verdict is Verdict.IGNORES:
            self.start_afresh(is_same_sensor=True)
        return has_failed

    def gap(self) -> None:
        """The reading or the power is unknown until the next reading."""
        self.response.gap()

    def start_afresh(self, *, is_same_sensor: bool) -> None:
        self.rise.start_afresh()
        self.response.start_afresh(is_same_sensor=is_same_sensor)

    def allowed(self, wanted: int, limit: float, now: float) -> int:
        """`limit` is the temperature that must not be reached."""
        self._wanted = wanted
        most = self.energy.most_power(limit, now) if self.energy else FULL_POWER
        return min(self.response.limit(wanted), most)

    def lower_at(self, limit: float) -> float:
        """Return when `allowed` will fall, if no reading comes before."""
        return self.energy.spent_at(limit) if self.energy else math.inf

    @property
    def _is_in_bursts(self) -> bool:
        """Full power that `energy` keeps cutting short need not gain a degree."""
        return self.energy is not None and self.energy.was_spent
