"""The page for what a dimmer drives, which has only the keys that this load takes."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import probatio
from homeassistant.data_entry_flow import section

from ..api import ACCELEROMETER, LOAD_KEYS, SOURCE_KEYS, THERMOSTAT_KEYS
from ..messages import Device
from . import sensor_form
from .selectors import labelled, number
from .values import differences, rebased

HEATER = "heater"
THERMOSTAT = "thermostat"
OFF_ON_SHOCK = "off_on_shock"
_PROPOSED_FAILSAFE = 300


def _accelerometer_choices(devices: Iterable[Device], keys: Mapping[str, Any]) -> dict[str, str]:
    """One that is gone stays a choice here too, until the user clears it."""
    present = {device.id: device.name for device in devices if device.type == ACCELEROMETER}
    return present | {each: each for each in keys.get(OFF_ON_SHOCK, []) if each not in present}


def schema(load: str, devices: Collection[Device], keys: Mapping[str, Any]) -> probatio.Schema:
    """The page for a dimmer with these keys, on a bridge with these devices."""
    fields: dict[Any, Any] = _numbers(LOAD_KEYS[load])
    if accelerometers := _accelerometer_choices(devices, keys):
        fields[probatio.Optional(OFF_ON_SHOCK)] = labelled(accelerometers, multiple=True)
    if load == HEATER:
        sensors = sensor_form.choices(devices, keys.get(THERMOSTAT, {}))
        choice = labelled(sensors, clearable=True, translation_key="sensor")
        sensor = {probatio.Optional("sensor"): choice}
        inputs = probatio.Schema(sensor | _numbers(THERMOSTAT_KEYS))
        fields[probatio.Optional(THERMOSTAT)] = section(inputs, {"collapsed": False})
    return probatio.Schema(fields)


def _numbers(units: Mapping[str, str | None]) -> dict[Any, Any]:
    return {probatio.Optional(key): number(unit) for key, unit in units.items()}


def owns(load: str, key: str | None) -> bool:
    """Whether one of the bridge's keys, such as thermostat.band, is on this load's page."""
    return (key or "").partition(".")[0] in _names(load)


def _names(load: str) -> list[str]:
    return [*LOAD_KEYS[load], OFF_ON_SHOCK, *([THERMOSTAT] if load == HEATER else [])]


def field_of(key: str) -> str:
    """The form's name for a key."""
    return key.removeprefix(f"{THERMOSTAT}.")


def to_values(load: str, keys: Mapping[str, Any]) -> dict[str, Any]:
    """What this load's page shows for a dimmer with these keys, which may name another load."""
    values = {name: keys[name] for name in _names(load) if name in keys}
    if THERMOSTAT in values:
        values[THERMOSTAT] = sensor_form.to_section(values[THERMOSTAT])
    if load == HEATER != keys.get("load") and not values.get("home_assistant_failsafe"):
        values["home_assistant_failsafe"] = _PROPOSED_FAILSAFE
    return values


def source_of(submitted: Mapping[str, Any]) -> str | None:
    """The page that follows this one, if its thermostat has an external sensor."""
    sensor = submitted.get(THERMOSTAT, {}).get("sensor")
    return sensor if sensor in SOURCE_KEYS else None


def layout_of(keys: Mapping[str, Any]) -> tuple[object, object]:
    """The load and the thermostat's sensor, which decide what pages and fields a dimmer has."""
    return keys.get("load"), sensor_form.to_section(keys.get(THERMOSTAT, {})).get("sensor")


def edits(
    load: str,
    shown: Mapping[str, Any],
    present: Mapping[str, Any],
    submitted: Mapping[str, Any],
    source_page: Mapping[str, Any],
) -> dict[str, Any]:
    """What the user's edits change in the `present` keys, on pages that showed the keys `shown`."""
    page = rebased(to_values(load, shown), submitted, to_values(load, present))
    if source := source_of(page):
        old, now = (sensor_form.to_values(source, e.get(THERMOSTAT, {})) for e in (shown, present))
        source_page = rebased(old, source_page or old, now)
    return _changes(load, present, page, source_page)


def _changes(
    load: str, keys: Mapping[str, Any], submitted: Mapping[str, Any], source_page: Mapping[str, Any]
) -> dict[str, Any]:
    """What the filled pages change in these keys. None drops one, such as a former load's."""
    before = to_values(keys["load"], keys) if "load" in keys else {}
    if THERMOSTAT in before:
        before[THERMOSTAT] = sensor_form.to_keys(before[THERMOSTAT], keys[THERMOSTAT])
    after = dict(submitted)
    thermostat = sensor_form.to_keys(after.pop(THERMOSTAT, {}), source_page)
    # Clearing the sensor ends a thermostat. In a new one it was forgotten, as the bridge will say.
    if "sensor" in thermostat or (thermostat and THERMOSTAT not in before):
        after[THERMOSTAT] = thermostat
    return differences(before, after)
