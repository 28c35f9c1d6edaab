"""A thermostat's entities, and which of its many changes of power are worth showing."""

import math
from dataclasses import replace

from lab2mqtt.entities import Climate, Entity, Setting

from .parameters import FIELDS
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
TUNE = Entity("tune", "button", "Tune", category="config", icon="mdi:auto-fix")
TUNING = Entity(
    "tuning", "sensor", "Tuning", category="diagnostic", icon="mdi:tune", has_attributes=True
)
PROBE_TEST = Entity(
    "probe_test", "binary_sensor", "Probe test", None, "running", category="diagnostic"
)
WORKING_TARGET = "working_target"
_PARAMETERS = (
    Setting("band", "Band", FIELDS["band"], 0.1, icon="mdi:arrow-expand-vertical"),
    Setting("integral_time", "Integral time", FIELDS["integral_time"], 1, icon="mdi:timer-sand"),
    Setting("ramp_rate", "Ramp rate", FIELDS["ramp_rate"], 0.01, icon="mdi:slope-uphill"),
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


def entities(config: ThermostatConfig, unit: str) -> tuple[Entity, ...]:
    step = config.target_step or (0.5 if unit == "°C" else 1)
    # The degrees have no device class, since Home Assistant would convert them as temperatures.
    units = {"band": unit, "integral_time": "s", "ramp_rate": f"{unit}/min"}
    numbers = (replace(each.entity(), unit=units[each.key]) for each in _PARAMETERS)
    return (
        Entity(
            "thermostat", "climate", None, unit, limits=config.targets, step=step, climate=_PARTS
        ),
        FAULT,
        TUNE,
        TUNING,
        PROBE_TEST,
        Entity(WORKING_TARGET, "sensor", "Working target", unit, "temperature", precision=1),
        *numbers,
    )


class PowerThrottle:
    """Chooses which changes of the power are published, so that noise fills no history."""

    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._shown_at = self._eager_until = -math.inf
        self._notable_since = math.inf

    def something_happened(self, now: float) -> None:
        self._eager_until = now + _AFTER_A_COMMAND

    def lets_pass(self, power: int, shown: int | None, band: float, now: float) -> bool:
        dead_band = 100 * _FLICKER / band
        is_notable = shown is None or abs(power - shown) >= dead_band or power == 0 != shown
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
