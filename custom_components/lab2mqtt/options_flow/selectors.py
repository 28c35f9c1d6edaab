"""Short ways to write the forms' inputs."""

from collections.abc import Mapping, Sequence

from homeassistant.helpers.selector import (
    NumberSelector,
    NumberSelectorConfig,
    NumberSelectorMode,
    SelectOptionDict,
    SelectSelector,
    SelectSelectorConfig,
)


def number(unit: str | None = None) -> NumberSelector:
    """Any number: the bridge knows the limits, and names them when it refuses one."""
    config = NumberSelectorConfig(mode=NumberSelectorMode.BOX, step="any")
    if unit:
        config["unit_of_measurement"] = unit
    return NumberSelector(config)


def labelled(labels: Mapping[str, str]) -> SelectSelector:
    options = [SelectOptionDict(value=value, label=label) for value, label in labels.items()]
    return SelectSelector(SelectSelectorConfig(options=options))


def translated(key: str, options: Sequence[str]) -> SelectSelector:
    return SelectSelector(SelectSelectorConfig(options=list(options), translation_key=key))
