"""The section of a form that names a DO 9404's relays, and leaves unused ones out."""

from collections.abc import Mapping, Sequence
from typing import Any

import probatio
from homeassistant.data_entry_flow import section
from homeassistant.helpers.selector import BooleanSelector, TextSelector

from ..errors import BridgeError
from .values import filled

SECTION = "relays"
ALL = ("1", "2", "3", "4", "5")


def fields(relays: Sequence[str], error: BridgeError | None) -> dict[Any, Any]:
    inputs: dict[Any, Any] = {}
    for relay in relays:
        inputs[probatio.Optional(f"relay_{relay}_enabled", default=True)] = BooleanSelector()
        inputs[probatio.Optional(f"relay_{relay}_name")] = TextSelector()
    at_fault = bool(error and error.field and error.field.startswith(f"{SECTION}."))
    return {
        probatio.Optional(SECTION): section(probatio.Schema(inputs), {"collapsed": not at_fault})
    }


def to_values(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The section's part of a form's values, for a device with these keys."""
    values = {
        f"relay_{relay}_{key}": value
        for relay, options in keys.get("relays", {}).items()
        for key, value in options.items()
    }
    return {SECTION: values} if values else {}


def to_key(relays: Sequence[str], values: Mapping[str, Any]) -> dict[str, Any]:
    """These relays' part of the key `relays`, from the section's values."""
    typed = {
        relay: filled({key: values.get(f"relay_{relay}_{key}") for key in ("name", "enabled")})
        for relay in relays
    }
    return {relay: options for relay, options in typed.items() if options}
