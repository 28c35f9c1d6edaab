"""Asks what a scan cannot tell of a device: its name, its load, and what its channels measure."""

from collections.abc import Mapping
from contextlib import suppress

from lab2mqtt.config.devices import validate_device
from lab2mqtt.config.problems import ConfigError
from lab2mqtt.devices.registry import PROFILES
from lab2mqtt.fields import Choice, Section, Text
from lab2mqtt.service.scanning import FoundDevice

from .prompts import NONE, ask

LOAD, CHANNELS = "load", "channels"
_HEATER_FAILSAFES = {"failsafe": 60, "home_assistant_failsafe": 300}
_LIKELIEST_CLASSES = ("temperature", "humidity", "pressure")
_OTHER = "other"
_HARD_TO_TYPE = {"c": "°C", "°c": "°C", "f": "°F", "°f": "°F", "%rh": "%"}


def ask_about(found: FoundDevice, states: Mapping[str, str]) -> dict[str, object]:
    """Ask about a new device, and return the keys that were answered."""
    keys: dict[str, object] = {}
    if name := ask(f"  Name (Enter for {found.usual_id})", Text()):
        keys["name"] = name
    declared = PROFILES[found.type].extra.keys
    if LOAD in declared:
        load = declared[LOAD]
        keys[LOAD] = ask(f"  Load ({load.field.describe()})", load.field, load.default)
        if keys[LOAD] == "heater":
            keys |= _HEATER_FAILSAFES
    if CHANNELS in declared and isinstance(channels := declared[CHANNELS].field, Section):
        answers = {
            int(number): _ask_channel(found, number, each.field, states.get(f"channel_{number}"))
            for number, each in channels.keys.items()
            if isinstance(each.field, Section)
        }
        if answers := {number: answer for number, answer in answers.items() if answer}:
            keys[CHANNELS] = answers
    return keys


def _ask_channel(
    found: FoundDevice, number: str, section: Section, reading: str | None
) -> dict[str, object]:
    reads = f" reads {reading}" if reading not in (None, "None") else ""
    hint = f"such as C, % or bar; Enter for none, {NONE} if the channel is unused"
    unit = ask(f"  Channel {number}{reads}. Its unit ({hint})", Text())
    if unit == NONE:
        return {"enabled": False}
    unit = _HARD_TO_TYPE.get(unit.lower().replace(" ", ""), unit)
    keys: dict[str, object] = {"unit": unit} if unit else {}
    classes = _classes_for(found, number, section, unit) if unit else []
    chosen = next((each for each in _LIKELIEST_CLASSES if each in classes), _OTHER)
    if classes:
        options = [*classes, _OTHER]
        chosen = ask(f"    It measures ({', '.join(options)})", Choice(options), chosen)
    if chosen != _OTHER:
        keys["device_class"] = chosen
    usual = chosen.replace("_", " ").capitalize() if chosen != _OTHER else ""
    name = ask("    Its name", Text(), usual)
    return {"name": name, **keys} if name else keys


def _classes_for(found: FoundDevice, number: str, section: Section, unit: str) -> list[str]:
    """The device classes that the file would take with this unit."""
    field, fitting = section.keys["device_class"].field, []
    for option in field.options if isinstance(field, Choice) else ():
        channels = {number: {"unit": unit, "device_class": option}}
        with suppress(ConfigError):
            validate_device(found.usual_id, found.as_keys("/port") | {CHANNELS: channels})
            fitting.append(str(option))
    return fitting
