"""The configuration, once it is read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from lab2mqtt.bus.timing import PortOptions
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.mqtt.connection.options import MqttOptions

from .problems import Problem


@dataclass(frozen=True)
class Config:
    """The bridge's checked configuration: its id, data folder, broker, devices and ports."""

    id: str
    data_dir: Path
    mqtt: MqttOptions
    devices: Mapping[str, DeviceOptions]
    """This includes devices whose driver failed to load; `with_driver` leaves those out."""
    ports: Mapping[str, PortOptions]
    warnings: tuple[Problem, ...] = field(default=(), compare=False)
    """These concern values that are valid, but probably not what the user meant."""
