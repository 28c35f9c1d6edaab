"""Short ways to write the forms' inputs."""

from collections.abc import Mapping, Sequence

import probatio
from homeassistant.helpers.selector import (
    NumberSelector,
    NumberSelectorConfig,
    NumberSelectorMode,
    SelectOptionDict,
    SelectSelector,
    SelectSelectorConfig,
    SelectSelectorMode,
)

from ..messages import Device


def number(unit: str | None = None) -> NumberSelector:
    """Any number: the bridge knows the limits, and names them when it refuses one."""
    config = NumberSelectorConfig(mode=NumberSelectorMode.BOX, step="any")
    if unit:
        config["unit_of_measurement"] = unit
    return NumberSelector(config)


def labelled(
    labels: Mapping[str, str],
    *,
    clearable: bool = False,
    multiple: bool = False,
    translation_key: str | None = None,
) -> SelectSelector:
    """With a `translation_key`, a label is shown only for an option that has no translation."""
    options = [SelectOptionDict(value=value, label=label) for value, label in labels.items()]
    config = SelectSelectorConfig(options=options, multiple=multiple)
    if translation_key:
        config["translation_key"] = translation_key
    if clearable:  # a short list would be radio buttons
        config["mode"] = SelectSelectorMode.DROPDOWN
    return SelectSelector(config)


def device_choice(devices: Mapping[str, Device]) -> probatio.Schema:
    labels = {key: f"{device.name} ({key})" for key, device in devices.items()}
    return probatio.Schema({probatio.Required("device"): labelled(labels)})


def translated(key: str, options: Sequence[str]) -> SelectSelector:
    return SelectSelector(SelectSelectorConfig(options=list(options), translation_key=key))
