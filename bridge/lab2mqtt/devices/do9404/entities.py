"""The DO 9404's entities and settings."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from lab2mqtt.entities import Entity, Setting
from lab2mqtt.fields import Choice, Field, Number, whole_number

from .protocol import DISPLAY_RANGE, Function
from .setup import ALARMS, INPUTS, PLACES, POINTS, RELAYS, SIGNALS, key_of, scaled

ALARM_RELAY = Entity("relay_3", "binary_sensor", "Alarm relay 3", device_class="problem")


def _field(function: Function) -> Field:
    if function is Function.INPUT:
        return Choice(INPUTS)
    if function is Function.DECIMALS:
        return whole_number(range(4))
    if function in SIGNALS:
        return Number(0, 20, "V or mA")
    return Number(DISPLAY_RANGE[0], DISPLAY_RANGE[-1])


SETTINGS = {
    key: Setting(key, key.replace("_", " ").capitalize(), _field(function), step=0.001)
    for key, (_, function) in PLACES.items()
}


def channel_entities(
    number: int, options: Mapping[str, Any], decimals: int | None
) -> Iterator[Entity]:
    """While the decimals are not known, the numbers allow whatever any set-up could."""
    name, unit, device_class = options["name"], options.get("unit"), options.get("device_class")
    key = f"channel_{number}"
    yield Entity(key, "sensor", name, unit, device_class, "measurement", decimals)
    yield Entity(
        f"{key}_fault", "binary_sensor", f"{name} fault", None, "problem", has_attributes=True
    )
    for relay in RELAYS[number]:
        yield Entity(
            f"relay_{relay}", "binary_sensor", f"Relay {relay}", icon="mdi:electric-switch"
        )
    for function in (*POINTS, *ALARMS):
        entity = replace(
            SETTINGS[key_of(number, function)].entity(), unit=unit, device_class=device_class
        )
        if function in ALARMS:
            entity = replace(entity, name=f"{name} {function.name.lower().replace('_', ' ')}")
        if decimals is not None:
            limits = (scaled(DISPLAY_RANGE[0], decimals), scaled(DISPLAY_RANGE[-1], decimals))
            entity = replace(entity, limits=limits, step=scaled(1, decimals))
        yield entity
