"""The DO 9404's place on a line, and its keys in the file."""

import unicodedata
from collections.abc import Callable
from typing import Any

import voluptuous as vol

from lab2mqtt.devices.profile import Profile
from lab2mqtt.errors import quoted
from lab2mqtt.fields import Boolean, Choice, Parameter, Section, Text

from .device_classes import UNITS


class _DeviceClass(Choice):
    def describe(self) -> str:
        return "a Home Assistant device class for a measurement, such as temperature or pressure"


def _as_typed(unit: str | None) -> str | None:
    """The same text for m³ and m3, for both micro signs, and for ° and the ordinal º."""
    return unit and unicodedata.normalize("NFKC", unit.replace("º", "°")).replace("μ", "u")


def _match_unit(channel: dict[str, Any]) -> None:
    if "device_class" not in channel:
        return
    allowed, unit = UNITS[channel["device_class"]], channel.get("unit")
    for each in allowed:
        if _as_typed(each) == _as_typed(unit):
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
    return Parameter(
        Section({"name": Parameter(Text(), name), "enabled": Parameter(Boolean(), True)})
    )


def _numbered(numbers: str, each: Callable[[str], Parameter], keys: str) -> Parameter:
    section = Section(
        {number: each(number) for number in numbers},
        meaning=f"a section with the keys {keys}",
        spelling=lambda written: written.removeprefix("0") or written,
    )
    return Parameter(section)


PROFILE = Profile(
    name="do9404",
    manufacturer="Delta Ohm",
    model="DO 9404",
    addresses=None,
    baud_rates=(9600, 4800, 2400, 1200, 600, 300),
    extra=Section(
        {
            "channels": _numbered("12", _channel, "1 and 2"),
            "relays": _numbered("12345", _relay, "1 to 5"),
        }
    ),
)
