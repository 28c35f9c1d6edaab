"""Turns the data of an action's call into the bridge's arguments."""

import math
from collections.abc import Mapping
from typing import Any

import probatio
from homeassistant.const import ATTR_DEVICE_ID
from homeassistant.core import ServiceCall
from homeassistant.helpers import config_validation as cv

from .api import BACKUP_FIELDS
from .errors import UserError
from .labels import field_label


def _number(value: Any) -> float:
    """Unlike float(), this refuses true, and nan, which JSON would send as null."""
    number: float = probatio.Coerce(float)(value)
    if isinstance(value, bool) or not math.isfinite(number):
        raise probatio.Invalid("expected a number")
    return number


def _whole_number(value: Any) -> int:
    """Unlike int(), this refuses 3.7, which would name some other address."""
    if not (number := _number(value)).is_integer():
        raise probatio.Invalid("expected a whole number")
    return int(number)


# For each type of argument, its validator and the translation key of its error.
_KINDS: dict[type, tuple[Any, str]] = {
    bool: (cv.boolean, "not_boolean"),
    dict: (dict, "not_mapping"),
    float: (_number, "not_number"),
    int: (_whole_number, "not_whole_number"),
    list: (probatio.All(probatio.EnsureList(), [_whole_number]), "not_number_list"),
    str: (cv.string, "not_text"),
}
# Given under `target:`, the device arrives in a list.
_ONE_DEVICE = probatio.All(probatio.EnsureList(), [cv.string], probatio.Length(min=1, max=1))


def arguments_of(call: ServiceCall, kinds: Mapping[str, type]) -> dict[str, Any]:
    """The call's values in their types. A schema's error would name a key, and only in English."""
    data = _with_backup_unpacked(call.data)
    return {
        key: _checked(call, key, data[key], *_KINDS[kinds[key]]) for key in kinds if key in data
    }


def device_of(call: ServiceCall) -> str:
    """The device registry's id of the call's device."""
    given = call.data[ATTR_DEVICE_ID]
    return str(_checked(call, ATTR_DEVICE_ID, given, _ONE_DEVICE, "not_one_device")[0])


def _with_backup_unpacked(data: Mapping[str, Any]) -> Mapping[str, Any]:
    """The whole response of `get_settings` may have been pasted into the field `settings`."""
    match data:
        case {"settings": {"settings": dict()} as backup}:
            return {
                **data,
                **{key: backup[key] for key in {"settings", *BACKUP_FIELDS} & {*backup}},
            }
    return data


def _checked(call: ServiceCall, key: str, value: Any, validator: Any, error_key: str) -> Any:
    try:
        return probatio.Schema(validator)(value)
    except probatio.Invalid as error:
        label = field_label(call.hass, call.service, key) or key
        raise UserError(error_key, label=label) from error
