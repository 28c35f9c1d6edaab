"""The `thermostat` section of a heater, and which sensors fit it."""

from collections.abc import Mapping
from dataclasses import dataclass

import voluptuous as vol

from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.errors import quoted
from lab2mqtt.fields import Number, Parameter, Section, Text, advice

UNITS = ("°C", "°F")
"""The only ones that Home Assistant's climate entities know."""
TARGET_STEP = 0.1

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


@dataclass(frozen=True)
class ThermostatConfig:
    sensor: str
    max_temperature: float
    band: float = 2
    integral_time: float = 600
    sensor_timeout: float = 30
    rise_time: float = 900

    @property
    def targets(self) -> tuple[float, float]:
        """The lowest and the highest."""
        highest = round(self.max_temperature - TARGET_STEP, 1)
        return min(0, round(highest) - 30), highest

    @property
    def sensor_device(self) -> str:
        return self.sensor.partition(".")[0]

    def unit_at(self, regulator: DeviceOptions | None) -> str | None:
        """The sensor's unit, if this device has it and it fits."""
        channel = _channels(regulator).get(self.sensor[-1], {})
        fits = channel.get("device_class") == "temperature" and channel.get("unit") in UNITS
        return str(channel["unit"]) if fits and channel["enabled"] else None


def check_sensor(heater: DeviceOptions, devices: Mapping[str, DeviceOptions]) -> None:
    if "thermostat" not in heater.extra:
        return
    config = ThermostatConfig(**heater.extra["thermostat"])
    name = config.sensor_device
    if config.unit_at(devices.get(name)):
        return
    if _channels(devices.get(name)):
        reason = (
            f"{config.sensor} is no temperature: that channel must be enabled, and have "
            f"device_class temperature and the unit {' or '.join(UNITS)}"
        )
    else:
        regulators = [each.id for each in devices.values() if _channels(each)]
        hint = advice(name, regulators) if regulators else "it has none"
        reason = f"{quoted(name)} is no DO 9404 of this bridge; {hint}"
    raise vol.Invalid(reason, ["thermostat", "sensor"])


def _channels(device: DeviceOptions | None) -> Mapping[str, Mapping[str, object]]:
    channels: Mapping[str, Mapping[str, object]] = (
        device.extra.get("channels", {}) if device else {}
    )
    return channels
