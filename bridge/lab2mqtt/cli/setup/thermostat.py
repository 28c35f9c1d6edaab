"""Offers a thermostat for a new heater."""

from collections.abc import Iterable, Mapping
from typing import Any

import click

from lab2mqtt.config.devices import validate_device
from lab2mqtt.config.problems import ConfigError
from lab2mqtt.control.interfaces import UNITS
from lab2mqtt.control.settings import EXTERNAL
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.fields import Text

from ..terminal import ask, ask_until, say
from .questions import unit_from


def ask_thermostat(
    heater: str, keys: Mapping[str, object], devices: Iterable[DeviceOptions]
) -> dict[str, Any]:
    """Return the heater's section `thermostat`, which is empty if the user wants none."""
    units = {
        f"{device.id}.{key}": unit
        for device in devices
        for key, unit in (device.temperatures or {}).items()
    }
    numbered = {str(number): sensor for number, sensor in enumerate(units, start=1)}

    def parse_sensor(answer: str) -> dict[str, Any]:
        if not (answer := numbered.get(answer.strip(), answer.strip())):
            return {}
        section = {"sensor": answer} if answer in units else _external_sensor(answer)
        _validate(heater, keys, {**section, "max_temperature": 0})
        return section

    def parse_limit(answer: str) -> object:
        return _validate(heater, keys, {**section, "max_temperature": answer})["max_temperature"]

    say(f"\nA thermostat can hold {heater} at a temperature. As its sensor, you can name:")
    for number, sensor in numbered.items():
        say(f"  {number}  {sensor}")
    say("  an MQTT topic, such as zigbee2mqtt/box")
    say("  a Home Assistant entity, such as sensor.box, if the lab2mqtt integration is installed")
    section: dict[str, Any] = ask_until("  Sensor (Enter for no thermostat)", parse_sensor, "")
    if not section:
        return {}
    if "topic" in section and (
        key := ask("  The temperature's key in its JSON (Enter if it is a bare number)", Text())
    ):
        section["value"] = key
    if not (unit := units.get(section["sensor"])):
        unit = section["unit"] = ask_until("  Its unit (C or F)", _parse_unit, "C")
    question = f"  The temperature at which the power is always cut, in {unit}"
    return {**section, "max_temperature": ask_until(question, parse_limit, "")}


def _external_sensor(answer: str) -> dict[str, Any]:
    if "/" in answer:
        return {"sensor": EXTERNAL, "topic": answer}
    if answer.startswith("sensor."):
        return {"sensor": EXTERNAL, "entity": answer}
    raise click.UsageError("it must be a number from the list, a topic, or a sensor entity")


def _parse_unit(answer: str) -> str:
    if (unit := unit_from(answer)) not in UNITS:
        raise click.UsageError("it must be C or F")
    return unit


def _validate(heater: str, keys: Mapping[str, object], section: Mapping[str, object]) -> Any:
    """Return the section as the bridge would read it, or refuse the last answer."""
    try:
        return validate_device(heater, {**keys, "thermostat": section}).extra["thermostat"]
    except ConfigError as error:
        raise click.UsageError(f"it {error.problems[0].message}") from None
