"""The DO 9404's entities and settings."""

from collections.abc import Iterator
from dataclasses import replace

from lab2mqtt.entities import Climate, Entity, Setting
from lab2mqtt.fields import Choice, Field, Number, whole_number

from .profile import ChannelLayout, Layout
from .protocol import DISPLAY_RANGE, Function
from .relays import MODES, mode_of, target_of, target_range
from .setup import ALARMS, INPUTS, PARAMETERS, SIGNALS, Setup, Setups, key_of, scaled

ALARM_RELAY = Entity("relay_3", "binary_sensor", "Alarm relay 3", device_class="problem")
ACCEPT_UNIT = Entity(
    "accept_unit", "button", "Accept unit", category="config", icon="mdi:swap-horizontal"
)
DISPLAY_VALUE = Number(DISPLAY_RANGE[0], DISPLAY_RANGE[-1])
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
        if channel.is_thermostat:
            # Assist finds a thermostat by the device's name only if it has none of its own.
            yield _thermostat(channel, setup, None if channel is first else channel.name)
    if layout.alarm_relay:
        yield replace(ALARM_RELAY, name=layout.alarm_relay)
    yield ACCEPT_UNIT


def _readings(channel: ChannelLayout, setup: Setup) -> Iterator[Entity]:
    key, name, decimals = channel.key(), channel.name, setup.get(Function.DECIMALS)
    yield Entity(key, "sensor", name, channel.unit, channel.device_class, "measurement", decimals)
    yield Entity(
        f"{key}_fault", "binary_sensor", f"{name} fault", None, "problem", has_attributes=True
    )
    for relay in channel.relays:
        yield Entity(relay.key, "binary_sensor", relay.name, icon="mdi:electric-switch")


def _points_and_alarms(channel: ChannelLayout, setup: Setup) -> Iterator[Entity]:
    names = {
        point: f"{relay.name} {end} at"
        for relay in channel.relays
        for point, end in zip(relay.pair, ("close", "open"), strict=True)
    }
    names |= {each: f"{channel.name} {each.name.lower().replace('_', ' ')}" for each in ALARMS}
    for function, name in names.items():
        number = _number(key_of(channel.number, function), name, channel, setup)
        yield replace(number, category="config", lasting=True)


def _target(channel: ChannelLayout, setup: Setup) -> Entity:
    allowed = target_range(channel.pairs, setup)
    if allowed and (present := target_of(channel.pairs, setup)) is not None:
        # Home Assistant takes no state beyond the limits, and a broken set-up can have one.
        allowed = min(*allowed, present), max(*allowed, present)
    return _number(channel.key("target"), f"{channel.name} target", channel, setup, allowed)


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
