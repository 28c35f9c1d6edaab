"""What tuning measures: a heater as two lags in a row behind a delay."""

import math
from dataclasses import asdict, dataclass

import voluptuous as vol

from lab2mqtt.control.controller import FULL_POWER

_NARROWEST_BAND, _WIDEST_BAND, _LONGEST_INTEGRAL_TIME = 0.1, 500.0, 86400.0
"""These are the limits of the keys `band` and `integral_time`."""
_NUMBER = vol.Any(int, float)
_POSITIVE = vol.All(_NUMBER, vol.Range(1e-9, 1e12))
_EXPONENT = vol.All(_NUMBER, vol.Range(0.25, 4))
MODEL_SCHEMA = vol.Schema(
    {
        "room": vol.All(_NUMBER, vol.Range(-1e6, 1e6)),
        **dict.fromkeys(("rise", "lag", "probe_lag", "delay", "noise"), _POSITIVE),
        **dict.fromkeys(("loss_exponent", "power_exponent"), _EXPONENT),
    },
    required=True,
)
"""What `HeaterModel.as_json` returns."""


@dataclass(frozen=True)
class HeaterModel:
    """After a delay the power warms a core, and the temperature at the probe follows that core.

    Temperatures are in the sensor's unit, and times in seconds. The methods take the power as
    `heat`, which is the share of the heater's full output, from 0 to 1.
    """

    room: float
    """Where the temperature ends with no power."""
    rise: float
    """How far above the room it ends at full power."""
    lag: float
    """The core's time constant."""
    probe_lag: float
    delay: float
    loss_exponent: float
    """Above 1, the losses grow faster than the temperature."""
    power_exponent: float
    """Above 1, half the power gives less than half the heat."""
    noise: float
    """The standard deviation of a reading."""

    @classmethod
    def from_json(cls, stored: object) -> "HeaterModel":
        """Return the model that `as_json` described, or raise vol.Invalid."""
        return cls(**MODEL_SCHEMA(stored))

    def as_json(self) -> dict[str, float]:
        return asdict(self)

    def attributes(self, unit: str) -> dict[str, str]:
        """Return what was measured, for the user to read."""
        return {
            "rise_at_full_power": f"{_rounded(self.rise):g} {unit}",
            "fastest_rise": f"{_rounded(60 * self.fastest_rate):g} {unit}/min",
            "heater_lag": f"{_rounded(self.lag):g} s",
            "sensor_lag": f"{_rounded(self.probe_lag):g} s",
            "delay": f"{_rounded(self.delay):g} s",
            "room_temperature": f"{round(self.room)} {unit}",
        }

    @property
    def fastest_rate(self) -> float:
        """Degrees a second at full power with no losses."""
        return self.rise / self.lag

    @property
    def reading_lag(self) -> float:
        """The seconds by which the readings trail the heat that has been given."""
        return self.delay + self.probe_lag

    @property
    def band(self) -> float:
        """The band of a PI controller that suits this heater, by Skogestad's SIMC rule."""
        rate = self.rise / (self.lag + self.probe_lag / 2)
        return min(max(_rounded(rate * self._pi_response_time), _NARROWEST_BAND), _WIDEST_BAND)

    @property
    def integral_time(self) -> float:
        """The integral time that goes with `band`."""
        seconds = min(self.lag + self.probe_lag / 2, 4 * self._pi_response_time)
        return min(_rounded(seconds), _LONGEST_INTEGRAL_TIME)

    @property
    def _pi_response_time(self) -> float:
        # In a band of a few times the noise, the power would jump from one reading to the next.
        return max(2.5 * (self.delay + self.probe_lag / 2), 40 * self.noise / self.fastest_rate)

    def carry(self, ahead: float, opposing: float) -> float:
        """The share of the core's lead that reaches the probe, while a net heat opposes it."""
        shed = max(opposing, 1e-3) * self.fastest_rate * self.probe_lag
        ratio = max(abs(ahead) / shed, 1e-3)
        return 1 - math.log1p(ratio) / ratio

    def heat_at(self, percent: float) -> float:
        return math.pow(percent / FULL_POWER, self.power_exponent)

    def percent_for(self, heat: float) -> float:
        return FULL_POWER * math.pow(min(max(heat, 0), 1), 1 / self.power_exponent)

    def loss(self, core: float) -> float:
        """The heat that holds the core at this temperature."""
        share = (core - self.room) / self.rise
        return math.copysign(abs(share) ** self.loss_exponent, share)

    def cooling_constant(self, core: float) -> float:
        """The share of a small surplus that the core loses in a second, at this temperature."""
        share = max(abs(core - self.room) / self.rise, 0.01)
        return self.loss_exponent * math.pow(share, self.loss_exponent - 1) / self.lag

    def advance(
        self, core: float, probe: float, heat: float, seconds: float
    ) -> tuple[float, float]:
        """Return both temperatures after `seconds` in which this heat reaches the core."""
        if seconds <= 0:
            return core, probe
        steps = min(math.ceil(8 * seconds / self.lag), 50)
        step = seconds / steps
        remaining = math.exp(-step / self.probe_lag)
        for _ in range(steps):
            constant = self.cooling_constant(core)
            change = (self.loss(core) - heat) * self.rise / self.lag
            change *= math.expm1(-constant * step) / constant
            # Behind a core that moves evenly, the probe settles at this distance.
            behind = change / step * self.probe_lag
            probe = core + change - behind + (probe - core + behind) * remaining
            core += change
        return core, probe


def _rounded(value: float) -> float:
    """Round to three significant digits."""
    return float(f"{value:.3g}")
