"""The `thermostat` section of a heater, and which sensors fit it."""

from collections.abc import Callable, Mapping

import voluptuous as vol

from lab2mqtt.control.interfaces import UNITS
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.devices.runner import HEARTBEAT
from lab2mqtt.errors import quoted
from lab2mqtt.fields import Number, Parameter, Section, Text, name_hint

_READING_DELAY = 0.75
"""A reading may come this much later than its poll was due."""
SECTION = Section(
    {
        "sensor": Parameter(
            Text(r"[a-z0-9_]{1,64}\.channel_[12]", "a DO 9404's channel, such as chamber.channel_1")
        ),
        "max_temperature": Parameter(Number(-200, 2000)),
        "band": Parameter(Number(0.1, 500), 2),
        "integral_time": Parameter(Number(0, 86400, "s"), 600),
        "sensor_timeout": Parameter(Number(1, 3600, "s"), 30),
        "rise_time": Parameter(Number(0, 86400, "s"), 900),
    },
    optional=True,
)


def unit_of(sensor: str, options_of: Callable[[str], DeviceOptions | None]) -> str | None:
    """Return the configured unit of `DEVICE.channel_N`, or None if that is no temperature."""
    channel = _channels(options_of(sensor.partition(".")[0])).get(sensor[-1], {})
    fits = channel.get("device_class") == "temperature" and channel.get("unit") in UNITS
    return str(channel["unit"]) if fits and channel["enabled"] else None


def timeout_advice(
    heater: DeviceOptions, options_of: Callable[[str], DeviceOptions | None]
) -> str | None:
    """Warn of a `sensor_timeout` that would run out between two readings of a sound sensor."""
    keys = heater.extra["thermostat"]
    sensor = options_of(keys["sensor"].partition(".")[0])
    interval = min(sensor.poll_interval, HEARTBEAT) if sensor else 0
    if keys["sensor_timeout"] >= interval + _READING_DELAY:
        return None
    return (
        f"sensor_timeout is {keys['sensor_timeout']:g} s, but {keys['sensor']} is read only every "
        f"{interval:g} s, so the power will keep being cut; make it {2 * interval + 1:g} s or more"
    )


def check_sensor(heater: DeviceOptions, devices: Mapping[str, DeviceOptions]) -> None:
    sensor = heater.extra.get("thermostat", {}).get("sensor")
    if sensor is None or unit_of(sensor, devices.get):
        return
    name = sensor.partition(".")[0]
    if _channels(devices.get(name)):
        reason = (
            f"{sensor} is no temperature: that channel must be enabled, and have "
            f"device_class temperature and the unit {' or '.join(UNITS)}"
        )
    else:
        regulators = [each.id for each in devices.values() if _channels(each)]
        hint = name_hint(name, regulators) if regulators else "it has none"
        reason = f"{quoted(name)} is no DO 9404 of this bridge; {hint}"
    raise vol.Invalid(reason, ["thermostat", "sensor"])


def _channels(device: DeviceOptions | None) -> Mapping[str, Mapping[str, object]]:
    channels: Mapping[str, Mapping[str, object]] = (
        device.extra.get("channels", {}) if device else {}
    )
    return channels
