"""A thermostat's configuration from the file, and the settings that the user changes."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

from .interfaces import Fingerprint

Fault = Literal["too_hot", "not_heating", "sensor_changed", "output"]
Cause = Fault | Literal["sensor", "storage"]
"""A cause that is no `Fault` ends by itself."""
EXTERNAL = "external"
TARGET_STEP = 0.1
_ROOM_TEMPERATURE = {"°C": 20, "°F": 68}


@dataclass(frozen=True)
class ThermostatConfig:
    """The keys of a heater's `thermostat` section."""

    sensor: str
    max_temperature: float
    band: float = 2
    integral_time: float = 600
    sensor_timeout: float = 30
    rise_time: float = 900
    ramp_rate: float = 0
    target_step: float | None = None
    unit: str | None = None
    topic: str | None = None
    value: str | None = None
    entity: str | None = None

    @property
    def is_external(self) -> bool:
        return self.sensor == EXTERNAL

    @property
    def sensor_name(self) -> str:
        """What messages call the sensor."""
        own = "external_temperature" if self.is_external else self.sensor
        return self.topic or self.entity or own

    @property
    def targets(self) -> tuple[float, float]:
        """The lowest and the highest target that may be set."""
        highest = round(self.max_temperature - TARGET_STEP, 1)
        return min(0, round(highest) - 30), highest


@dataclass(frozen=True)
class ThermostatSettings:
    """The mode and target that the user has set, with the sensor and heater that they are for."""

    mode: Literal["off", "heat"]
    target: float
    unit: str
    sensor: str
    place: str
    """The heater's port and address."""
    fault: Fault | None = None
    """A fault stands until the user next sets the mode or the output."""
    fingerprint: Fingerprint = field(default_factory=dict)
    """What the sensor's number meant at its last reading."""


def default_settings(config: ThermostatConfig, unit: str, place: str) -> ThermostatSettings:
    target = min(_ROOM_TEMPERATURE[unit], math.ceil(config.max_temperature) - 1)
    return ThermostatSettings("off", target, unit, config.sensor, place)


def resume(
    stored: ThermostatSettings, config: ThermostatConfig, unit: str, place: str
) -> tuple[ThermostatSettings, str | None]:
    """Return the stored settings that still hold, and the reason if some do not."""
    default = replace(default_settings(config, unit, place), fault=stored.fault)
    if stored.sensor != config.sensor:
        return default, f"its sensor was {stored.sensor}, and is now {config.sensor}"
    if stored.unit != unit:
        default = replace(default, fingerprint=stored.fingerprint)
        return default, f"its sensor's unit was {stored.unit}, and is now {unit}"
    if stored.target >= config.max_temperature:
        return default, f"its target, {stored.target:g} {unit}, is not below max_temperature"
    target = max(stored.target, config.targets[0])
    if stored.place != place and stored.mode == "heat":
        return replace(default, target=target), "its dimmer has another port or address"
    return replace(stored, target=target, place=place), None
