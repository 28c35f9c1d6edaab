"""A thermostat's entities, and which of its many changes of power are worth showing."""

import math

from lab2mqtt.entities import Climate, Entity

from .settings import ThermostatConfig

MODES = ("off", "heat")
MANUAL, NO_PRESET = "manual", "none"
FAULT = Entity(
    "thermostat_fault",
    "binary_sensor",
    "Thermostat fault",
    device_class="problem",
    has_attributes=True,
    needs_device=False,  # a cut cable is when it matters most
)
_PARTS = Climate(
    "current_temperature", "target", "mode", "action", MODES, "hvac_mode", "preset", (MANUAL,)
)
_AFTER_A_COMMAND = 5.0
"""For so long after something has happened, every change shows."""
_SMALL_CHANGE_WAIT = 60.0
_PERSISTENCE = 2.5
_FLICKER = 0.25
"""A change of power that so many degrees explain may be the sensor's last digit flickering."""


def climate_entity(config: ThermostatConfig, unit: str) -> Entity:
    step = 0.5 if unit == "°C" else 1
    return Entity(
        "thermostat", "climate", None, unit, limits=config.targets, step=step, climate=_PARTS
    )


class PowerThrottle:
    """Chooses which changes of the power are published, so that noise fills no history."""

    def __init__(self, band: float, interval: float) -> None:
        self._dead_band, self._interval = 100 * _FLICKER / band, interval
        self._shown_at = self._eager_until = -math.inf
        self._notable_since = math.inf

    def something_happened(self, now: float) -> None:
        self._eager_until = now + _AFTER_A_COMMAND

    def lets_pass(self, power: int, shown: int | None, now: float) -> bool:
        is_notable = shown is None or abs(power - shown) >= self._dead_band or power == 0 != shown
        self._notable_since = min(self._notable_since, now) if is_notable else math.inf
        waited = now - self._shown_at
        passes = power != shown and (
            shown is None
            or not self._interval
            or now < self._eager_until
            or waited >= max(self._interval, _SMALL_CHANGE_WAIT)
            or (waited >= self._interval and now - self._notable_since >= _PERSISTENCE)
        )
        if passes:
            self._shown_at, self._notable_since = now, math.inf
        return passes
