"""What the user has asked of a thermostat, and how much of it may be resumed."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from lab2mqtt.devices.idp_pwm1.thermostat_keys import ThermostatConfig

Fault = Literal["too_hot", "not_heating"]
_ROOM_TEMPERATURE = {"°C": 20, "°F": 68}


@dataclass(frozen=True)
class ThermostatSettings:
    mode: Literal["off", "heat"]
    target: float
    unit: str
    sensor: str
    place: str
    """The dimmer's port and address."""
    fault: Fault | None = None
    """It stands until the user next sets the mode or the output."""


def default_settings(config: ThermostatConfig, unit: str, place: str) -> ThermostatSettings:
    target = min(_ROOM_TEMPERATURE[unit], math.ceil(config.max_temperature) - 1)
    return ThermostatSettings("off", target, unit, config.sensor, place)


def resume(
    stored: ThermostatSettings, config: ThermostatConfig, unit: str, place: str
) -> tuple[ThermostatSettings, str | None]:
    """The wishes that still hold, and why the others do not."""
    first = replace(default_settings(config, unit, place), fault=stored.fault)
    if stored.sensor != config.sensor:
        return first, f"its sensor was {stored.sensor}, and is now {config.sensor}"
    if stored.unit != unit:
        return first, f"its sensor's unit was {stored.unit}, and is now {unit}"
    if stored.target >= config.max_temperature:
        return first, f"its target, {stored.target:g} {unit}, is not below max_temperature"
    target = max(stored.target, config.targets[0])
    if stored.place != place and stored.mode == "heat":
        return replace(first, target=target), "its dimmer has another port or address"
    return replace(stored, target=target, place=place), None
