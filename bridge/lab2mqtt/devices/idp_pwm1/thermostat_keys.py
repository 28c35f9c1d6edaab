"""The `thermostat` section of a heater, and which sensors fit it."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import voluptuous as vol

from lab2mqtt.control.interfaces import UNITS
from lab2mqtt.control.parameters import FIELDS
from lab2mqtt.control.settings import EXTERNAL
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.devices.runner import HEARTBEAT
from lab2mqtt.devices.units import temperature_unit
from lab2mqtt.errors import quoted
from lab2mqtt.fields import Choice, Number, Parameter, Section, Text, name_hint

_READING_DELAY = 0.75
"""A reading may come this much later than its poll was due."""
_OWN_TIMEOUT, _EXTERNAL_TIMEOUT = 30, 600
_SENSOR = Text(
    rf"{EXTERNAL}|[a-z0-9_]{{1,64}}\.[A-Za-z0-9_]{{1,64}}",
    f"{EXTERNAL}, or a device's temperature such as chamber.channel_1",
)
_TOPIC = Text(r"[^\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]{1,500}", "an MQTT topic")
_ENTITY = Text(r"[a-z0-9_]{1,64}\.[a-z0-9_]{1,190}", "an entity's id, such as sensor.box")
_COMMAND_TOPIC = re.compile(r"lab2mqtt/[^/]*/([^/]*/([^/]*/set|request/[^/]*)|bridge/.*)")


class _Unit(Choice):
    def parse(self, value: object) -> str | int | None:
        return super().parse(temperature_unit(value) if isinstance(value, str) else None)


def _finish(keys: dict[str, Any]) -> None:
    is_external = keys.get("sensor", EXTERNAL) == EXTERNAL
    keys.setdefault("sensor_timeout", _EXTERNAL_TIMEOUT if is_external else _OWN_TIMEOUT)
    if is_external:
        keys.setdefault("unit", UNITS[0])
    for name in ("unit", "topic", "value", "entity"):
        if name in keys and not is_external:
            raise vol.Invalid(f"is only for sensor: {EXTERNAL}", [name])
    if "topic" in keys and "entity" in keys:
        raise vol.Invalid("cannot be used together with topic; choose one of the two", ["entity"])
    if "value" in keys and "topic" not in keys:
        raise vol.Invalid("needs topic, because it names a key in that topic's JSON", ["value"])
    if reason := _fault_of_topic(keys.get("topic", "")):
        raise vol.Invalid(reason, ["topic"])


def _fault_of_topic(topic: str) -> str | None:
    if "+" in topic or "#" in topic:
        return "must not have a wildcard (+ or #), which would mix several sensors' readings"
    if topic.startswith(("$share/", "$queue/")):
        return "must not be a shared subscription, which gets only some of the readings"
    if _COMMAND_TOPIC.fullmatch(topic):
        return "is one of the bridge's own command topics; use the sensor's topic"
    return None


SECTION = Section(
    {
        "sensor": Parameter(_SENSOR),
        "max_temperature": Parameter(Number(-200, 2000)),
        "unit": Parameter(_Unit(UNITS), None),
        "topic": Parameter(_TOPIC, None),
        "value": Parameter(Text(), None),
        "entity": Parameter(_ENTITY, None),
        "band": Parameter(FIELDS["band"], 2),
        "integral_time": Parameter(FIELDS["integral_time"], 600),
        "ramp_rate": Parameter(FIELDS["ramp_rate"], 0),
        "target_step": Parameter(Number(0.1, 10), None),
        "sensor_timeout": Parameter(Number(1, 3600, "s"), None),
        "rise_time": Parameter(Number(0, 86400, "s"), 900),
    },
    finish=_finish,
    optional=True,
)


def unit_of(sensor: str, options_of: Callable[[str], DeviceOptions | None]) -> str | None:
    """Return the configured unit of `DEVICE.KEY`, or None if that is no known temperature."""
    name, _, key = sensor.partition(".")
    device = options_of(name)
    return (device.temperatures or {}).get(key) if device else None


def timeout_advice(
    heater: DeviceOptions, options_of: Callable[[str], DeviceOptions | None]
) -> str | None:
    """Warn of a `sensor_timeout` that would run out between two readings of a sound sensor."""
    keys = heater.extra["thermostat"]
    sensor = keys["sensor"] != EXTERNAL and options_of(keys["sensor"].partition(".")[0])
    interval = min(sensor.poll_interval, HEARTBEAT) if sensor else 0
    if keys["sensor_timeout"] >= interval + _READING_DELAY:
        return None
    return (
        f"sensor_timeout is {keys['sensor_timeout']:g} s, but {keys['sensor']} is read only every "
        f"{interval:g} s, so the power will keep being cut; make it {2 * interval + 1:g} s or more"
    )


def check_sensor(heater: DeviceOptions, devices: Mapping[str, DeviceOptions]) -> None:
    keys = heater.extra.get("thermostat", {})
    if re.match(rf"lab2mqtt/[^/]*/{re.escape(heater.id)}/", keys.get("topic", "")):
        raise vol.Invalid("is this heater's own topic, not a sensor's", ["thermostat", "topic"])
    if (sensor := keys.get("sensor", EXTERNAL)) == EXTERNAL:
        return
    name, _, key = sensor.partition(".")
    device = devices.get(name)
    if device and (device.temperatures is None or key in device.temperatures):
        return
    known = [f"{each.id}.{key}" for each in devices.values() for key in each.temperatures or ()]
    hint = name_hint(sensor, [*known, EXTERNAL])
    if device is None and name == "sensor":
        reason = f"for a Home Assistant entity, write `sensor: {EXTERNAL}` and `entity: {sensor}`"
    elif device is None:
        reason = f"{quoted(name)} is not a device of this bridge; {hint}"
    elif key.removeprefix("channel_") in device.extra.get("channels", ()):
        reason = (
            f"{sensor} is not a temperature: that channel must be enabled, and have "
            f"device_class temperature and the unit {' or '.join(UNITS)}"
        )
    else:
        reason = f"{sensor} is not a temperature; {hint}"
    raise vol.Invalid(reason, ["thermostat", "sensor"])
