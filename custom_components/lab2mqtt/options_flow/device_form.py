"""The form for a device's keys, and the way between its values and the bridge's."""

from collections.abc import Mapping
from typing import Any

import probatio
from homeassistant.const import Platform
from homeassistant.data_entry_flow import section
from homeassistant.helpers.selector import (
    BooleanSelector,
    DeviceClassSelector,
    DeviceClassSelectorConfig,
    SelectSelector,
    SelectSelectorConfig,
    TextSelector,
)

from ..api import ACCELEROMETER, DIMMER, LOAD_KEYS, MODELS, REGULATOR, RELAYS
from ..errors import BridgeError
from . import relay_form
from .selectors import number, translated
from .values import differences, filled

ADVANCED = "advanced"
_COMMON_KEYS = ("name", "port", "address")
_INTERVALS = ("poll_interval", "report_interval", "repeat_interval")
_PLAIN_KEYS = (*_COMMON_KEYS, "load", "machine")
_VALUES_WITHOUT_SAFEGUARD = {"power_on": "previous", "failsafe": 0}
_COMMON_UNITS = ["°C", "°F", "%", "bar", "mbar", "hPa", "Pa", "ppm", "lx", "m/s", "V", "mA"]
_CHANNEL_INPUTS = {
    "enabled": BooleanSelector(),
    "name": TextSelector(),
    "unit": SelectSelector(SelectSelectorConfig(options=_COMMON_UNITS, custom_value=True)),
    "device_class": DeviceClassSelector(DeviceClassSelectorConfig(domain=Platform.SENSOR)),
}
_ADVANCED_INPUTS: dict[str, dict[str, Any]] = {
    ACCELEROMETER: {
        "event_interval": number("s"),
        "capture_interval": number("s"),
        "capture_on_shock": BooleanSelector(),
        "start_delay": number("s"),
        "stop_delay": number("s"),
    },
    DIMMER: {
        "power_on": translated("power_on", ["previous", "off"]),
        "failsafe": number("s"),
        "min_level": number(),
        "max_level": number(),
    },
}


def schema(
    device_type: str, first: Mapping[Any, Any], error: BridgeError | None
) -> probatio.Schema:
    """The name, then the step's own fields, then those of the type."""
    fields: dict[Any, Any] = {probatio.Required("name"): TextSelector(), **first}
    if device_type == DIMMER:
        fields[probatio.Required("load")] = translated("load", list(LOAD_KEYS))
    if device_type == ACCELEROMETER:
        fields[probatio.Optional("machine")] = BooleanSelector()
    if device_type == REGULATOR:
        for channel in RELAYS:
            for key, selector in _CHANNEL_INPUTS.items():
                default = True if key == "enabled" else probatio.UNDEFINED
                fields[probatio.Optional(f"channel_{channel}_{key}", default=default)] = selector
        fields |= relay_form.fields(relay_form.ALL, error)
    advanced = {probatio.Optional(key): value for key, value in _advanced(device_type).items()}
    collapsed = not error or error.field not in advanced
    fields[probatio.Optional(ADVANCED)] = section(
        probatio.Schema(advanced), {"collapsed": collapsed}
    )
    return probatio.Schema(fields)


def _advanced(device_type: str) -> dict[str, Any]:
    intervals = dict.fromkeys(_INTERVALS, number("s"))
    return _ADVANCED_INPUTS.get(device_type, {}) | intervals


def to_values(device_type: str, keys: Mapping[str, Any]) -> dict[str, Any]:
    """What the form shows for a device with these keys."""
    if device_type not in MODELS:  # its own keys may have the same names as a built-in type's
        keys = {key: keys[key] for key in (*_COMMON_KEYS, *_INTERVALS) if key in keys}
    values = {key: keys[key] for key in _PLAIN_KEYS if key in keys} | relay_form.to_values(keys)
    for channel, options in keys.get("channels", {}).items():
        for key in _CHANNEL_INPUTS.keys() & options.keys():
            values[f"channel_{channel}_{key}"] = options[key]
    values[ADVANCED] = {key: keys[key] for key in _advanced(device_type) if key in keys}
    return values


def to_keys(device_type: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """The keys for a filled form. Blank fields are left out, for the bridge's defaults."""
    keys = filled({**values, **values.get(ADVANCED, {})})
    keys.pop(ADVANCED, None)
    if relays := relay_form.to_key(relay_form.ALL, keys.pop(relay_form.SECTION, {})):
        keys["relays"] = relays
    if device_type == REGULATOR:
        keys["channels"] = {
            channel: {
                key: keys.pop(field)
                for key in _CHANNEL_INPUTS
                if (field := f"channel_{channel}_{key}") in keys
            }
            for channel in RELAYS
        }
    return keys


def changes(
    device_type: str, shown: Mapping[str, Any], submitted: Mapping[str, Any]
) -> dict[str, Any]:
    """The keys to update; None restores a default. Untouched ones go on following their default."""
    before = to_keys(device_type, shown)
    changed = differences(before, to_keys(device_type, submitted))
    if "load" in changed:
        # Even if these were chosen, it was for another load. A safeguard stays.
        return {
            key: None for key, value in _VALUES_WITHOUT_SAFEGUARD.items() if before[key] == value
        } | changed
    return changed


def field_of(key: str) -> str:
    """The form's name for a key, such as channel_1_unit for channels.1.unit."""
    return key.replace("channels.", "channel_").replace("relays.", "relay_").replace(".", "_")
