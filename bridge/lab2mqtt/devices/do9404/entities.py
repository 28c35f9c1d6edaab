"""The DO 9404's entities and settings."""

import math
from collections.abc import Iterator
from dataclasses import replace

from lab2mqtt.devices.write_count import EEPROM_WRITES
from lab2mqtt.entities import Climate, Entity, Humidifier, Setting
from lab2mqtt.fields import Choice, Field, Number, whole_number

from .labels import SPREAD_LABEL, TARGET_LABEL
from .profile import ChannelLayout, Layout
from .protocol import DISPLAY_RANGE, Function
from .relays import MODES, mode_of, target_of, target_range
from .setup import ALARMS, INPUTS, PARAMETERS, SIGNALS, Setup, Setups, key_of, scaled

ALARM_RELAY = Entity(
    "relay_3", "binary_sensor", "Alarm relay 3", device_class="problem", has_attributes=True
)
ACCEPT_UNIT = Entity(
    "accept_unit",
    "button",
    "Accept replacement instrument",
    category="config",
    icon="mdi:swap-horizontal",
)
DISPLAY_VALUE = Number(DISPLAY_RANGE[0], DISPLAY_RANGE[-1])
SPREAD_VALUE = Number(0, DISPLAY_RANGE[-1] - DISPLAY_RANGE[0])
_MOST_DECIMALS = 3


def _field(function: Function) -> Field:
    if function is Function.INPUT:
        return Choice(INPUTS)
    if function is Function.DECIMALS:
        return whole_number(range(_MOST_DECIMALS + 1))
    return Number(0, 20, "V or mA") if function in SIGNALS else DISPLAY_VALUE


SETTINGS = {
    key: Setting(key, key.replace("_", " ").capitalize(), _field(function))
    for key, (_, function) in PARAMETERS.items()
}


def all_entities(layout: Layout, setups: Setups) -> Iterator[Entity]:
    """Yield every entity. While a set-up is not known, its numbers allow what any could."""
    first = next((each for each in layout.channels if each.is_thermostat), None)
    for channel in layout.channels:
        setup = setups.get(channel.number, {})
        yield from _readings(channel, setup)
        yield from _points_and_alarms(channel, setup)
        if channel.relays:
            yield _target(channel, setup)
            yield _spread(channel, setup)
        if channel.is_humidifier:
            yield _humidifier(channel, setup)
        if channel.is_thermostat:
            # Assist finds a thermostat by the device's name only if it has none of its own.
            yield _thermostat(channel, setup, None if channel is first else channel.name)
    if layout.alarm_relay:
        yield replace(ALARM_RELAY, name=layout.alarm_relay)
    yield ACCEPT_UNIT
    yield EEPROM_WRITES


def _readings(channel: ChannelLayout, setup: Setup) -> Iterator[Entity]:
    key, name, decimals = channel.key(), channel.name, setup.get(Function.DECIMALS)
    yield Entity(key, "sensor", name, channel.unit, channel.device_class, "measurement", decimals)
    for suffix, title in (("alarm", "Alarm"), ("fault", "Measuring fault")):
        label = channel.labels.titled(title)
        yield Entity(
            f"{key}_{suffix}", "binary_sensor", label, None, "problem", has_attributes=True
        )
    for relay in channel.relays:
        yield Entity(relay.key, "binary_sensor", relay.name, icon="mdi:electric-switch")


def _points_and_alarms(channel: ChannelLayout, setup: Setup) -> Iterator[Entity]:
    for function in (*(point for pair in channel.pairs for point in pair), *ALARMS):
        key, name = key_of(channel.number, function), channel.labels.of(function)
        number = _number(key, name, channel, setup)
        yield replace(number, category="config", lasting=True)


def _target(channel: ChannelLayout, setup: Setup) -> Entity:
    allowed = target_range(channel.pairs, setup)
    if allowed and (present := target_of(channel.pairs, setup)) is not None:
        # Home Assistant takes no state beyond the limits, and a broken set-up can have one.
        allowed = min(*allowed, present), max(*allowed, present)
    name = channel.labels.titled(TARGET_LABEL)
    return _number(channel.key("target"), name, channel, setup, allowed)


def _spread(channel: ChannelLayout, setup: Setup) -> Entity:
    """Its limits are wide, or Home Assistant would refuse a scene that moves the target too."""
    number = _number(channel.key("spread"), channel.labels.titled(SPREAD_LABEL), channel, setup)
    return replace(
        number,
        # As a temperature, a difference would be converted with an offset.
        device_class="temperature_delta" if channel.device_class == "temperature" else None,
        limits=(0, scaled(SPREAD_VALUE.highest, setup.get(Function.DECIMALS, 0))),
        category="config",
        icon="mdi:arrow-expand-vertical",
        lasting=True,
    )


def _humidifier(channel: ChannelLayout, setup: Setup) -> Entity:
    """Home Assistant rounds its target, and wants two different limits from 0 to 100 around it."""
    lowest, highest = _target(channel, setup).limits or (0, 100)
    ends = [math.ceil(lowest), math.floor(highest)]
    if (target := target_of(channel.pairs, setup)) is not None and Function.DECIMALS in setup:
        ends.append(round(scaled(target, setup[Function.DECIMALS])))
    lowest = max(0, min(*ends, 99))
    dries = mode_of(channel.pairs, setup) == "cool"
    return Entity(
        channel.key("humidifier"),
        "humidifier",
        f"{channel.name} control",
        device_class="dehumidifier" if dries else "humidifier",
        limits=(lowest, min(100, max(*ends, lowest + 1))),
        humidifier=Humidifier(*map(channel.key, ("channel", "target", "action"))),
    )


def _thermostat(channel: ChannelLayout, setup: Setup, name: str | None) -> Entity:
    mode = mode_of(channel.pairs, setup)
    current, target, mode_key, action = map(channel.key, ("channel", "target", "mode", "action"))
    return replace(
        _target(channel, setup),
        key=channel.key("thermostat"),
        platform="climate",
        name=name,
        device_class=None,
        precision=setup.get(Function.DECIMALS),
        climate=Climate(current, target, mode_key, action, (mode,) if mode else MODES),
    )


def _number(
    key: str, name: str, channel: ChannelLayout, setup: Setup, digits: tuple[int, int] | None = None
) -> Entity:
    lowest, highest = DISPLAY_VALUE.lowest, DISPLAY_VALUE.highest
    if (decimals := setup.get(Function.DECIMALS)) is not None:
        lowest, highest = (scaled(each, decimals) for each in digits or (lowest, highest))
    step = scaled(1, _MOST_DECIMALS if decimals is None else decimals)
    unit, device_class = channel.unit, channel.device_class
    return Entity(key, "number", name, unit, device_class, limits=(lowest, highest), step=step)
