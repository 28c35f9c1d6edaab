"""The DO 9404's keys in the configuration file, and the channels and relays that they enable."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import voluptuous as vol

from lab2mqtt.control.interfaces import UNITS as THERMOSTAT_UNITS
from lab2mqtt.devices.profile import DeviceOptions, Profile
from lab2mqtt.devices.units import as_typed, temperature_unit
from lab2mqtt.errors import quoted
from lab2mqtt.fields import Boolean, Choice, Parameter, Section, Text

from .device_classes import UNITS
from .labels import ChannelLabels, Labels
from .setup import CHANNELS, PAIRS, RELAYS, Pair


class _DeviceClass(Choice):
    def describe(self) -> str:
        return "a Home Assistant device class for a measurement, such as temperature or pressure"


def _match_unit(channel: dict[str, Any]) -> None:
    if "device_class" not in channel:
        return
    allowed, unit = UNITS[channel["device_class"]], channel.get("unit")
    spellings = (as_typed(unit), temperature_unit(unit) or unit) if unit else (None,)
    for each in allowed:
        if (each and as_typed(each)) in spellings:
            if each:
                channel["unit"] = each
            return
    choices = " or ".join(each or "left out" for each in allowed)
    rule = f"must be {choices} for the device class {channel['device_class']}"
    raise vol.Invalid(f"{rule}, not {quoted(unit)}" if unit else f"is missing; it {rule}", ["unit"])


def _channel(number: str) -> Parameter:
    keys = {
        "name": Parameter(Text(), f"Channel {number}"),
        "enabled": Parameter(Boolean(), True),
        "unit": Parameter(Text(), None),
        "device_class": Parameter(_DeviceClass(tuple(UNITS)), None),
    }
    return Parameter(Section(keys, finish=_match_unit))


def _relay(number: str) -> Parameter:
    name = "Alarm relay 3" if number == "3" else f"Relay {number}"
    keys = {"name": Parameter(Text(), name), "enabled": Parameter(Boolean(), True)}
    return Parameter(Section(keys))


def _numbered(numbers: str, each: Callable[[str], Parameter], keys: str) -> Parameter:
    section = Section(
        {number: each(number) for number in numbers},
        meaning=f"a section with the keys {keys}",
        spelling=lambda written: written.removeprefix("0") or written,
    )
    return Parameter(section)


def _temperatures(options: DeviceOptions) -> dict[str, str]:
    return {
        f"channel_{number}": keys["unit"]
        for number, keys in options.extra.get("channels", {}).items()
        if keys.get("enabled") and keys.get("device_class") == "temperature"
        if keys.get("unit") in THERMOSTAT_UNITS
    }


PROFILE = Profile(
    name="do9404",
    manufacturer="Delta Ohm",
    model="DO 9404",
    addresses=None,
    baud_rates=(9600, 4800, 2400, 1200, 600, 300),
    temperatures=_temperatures,
    extra=Section(
        {
            "channels": _numbered("12", _channel, "1 and 2"),
            "relays": _numbered("12345", _relay, "1 to 5"),
        }
    ),
)


@dataclass(frozen=True)
class Relay:
    """One enabled relay: its number, its name, and the two parameters that hold its points."""

    number: int
    name: str
    pair: Pair

    @property
    def key(self) -> str:
        return f"relay_{self.number}"


@dataclass(frozen=True)
class ChannelLayout:
    """One enabled channel as it is configured: its name, its unit and its enabled relays."""

    number: int
    name: str
    unit: str | None
    device_class: str | None
    relays: tuple[Relay, ...]
    labels: ChannelLabels

    def key(self, stem: str = "channel") -> str:
        return f"{stem}_{self.number}"

    @property
    def pairs(self) -> tuple[Pair, ...]:
        return tuple(each.pair for each in self.relays)

    @property
    def is_thermostat(self) -> bool:
        fits = self.device_class == "temperature" and self.unit in ("°C", "°F")
        return fits and bool(self.relays)

    @property
    def is_humidifier(self) -> bool:
        return self.device_class == "humidity" and bool(self.relays)


@dataclass(frozen=True)
class Layout:
    """What the configuration enables: the channels, and the alarm relay, given by its name."""

    channels: tuple[ChannelLayout, ...]
    alarm_relay: str | None
    labels: Labels


def layout_of(keys: Mapping[str, Any]) -> Layout:
    """Build the layout from a device's own keys, whose defaults must be filled in."""
    names = {
        int(number): each["name"] for number, each in keys["relays"].items() if each["enabled"]
    }
    channels, labels = [], {}
    for number in CHANNELS:
        own = keys["channels"][str(number)]
        relays = tuple(
            Relay(relay, names[relay], pair)
            for relay, pair in zip(RELAYS[number], PAIRS, strict=True)
            if relay in names
        )
        relay_names = tuple(keys["relays"][str(relay)]["name"] for relay in RELAYS[number])
        labels[number] = ChannelLabels(number, own["name"], own.get("unit"), relay_names)
        if own["enabled"]:
            kind = own.get("unit"), own.get("device_class")
            channels.append(ChannelLayout(number, own["name"], *kind, relays, labels[number]))
    return Layout(tuple(channels), names.get(3), labels)
