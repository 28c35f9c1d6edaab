"""What the user has asked of a thermostat, and how much of it may be resumed."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from ..thermostat_keys import ThermostatConfig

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


def first_wishes(tuning: ThermostatConfig, unit: str, place: str) -> ThermostatSettings:
    target = min(_ROOM_TEMPERATURE[unit], math.ceil(tuning.max_temperature) - 1)
    return ThermostatSettings("off", target, unit, tuning.sensor, place)


def resumed(
    stored: ThermostatSettings, tuning: ThermostatConfig, unit: str, place: str
) -> tuple[ThermostatSettings, str | None]:
    """The wishes that still hold, and why the others do not."""
    first = replace(first_wishes(tuning, unit, place), fault=stored.fault)
    if stored.sensor != tuning.sensor:
        return first, f"its sensor was {stored.sensor}, and is now {tuning.sensor}"
    if stored.unit != unit:
        return first, f"its sensor's unit was {stored.unit}, and is now {unit}"
    if stored.target >= tuning.max_temperature:
        return first, f"its target, {stored.target:g} {unit}, is not below max_temperature"
    target = max(stored.target, tuning.targets[0])
    if stored.place != place and stored.mode == "heat":
        return replace(first, target=target), "its dimmer has another port or address"
    return replace(stored, target=target, place=place), None
