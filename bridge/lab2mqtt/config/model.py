"""The user's file, once it is understood."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from lab2mqtt.bus.timing import PortOptions
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.mqtt.connection.options import MqttOptions

from .problems import Problem


@dataclass(frozen=True)
class Config:
    id: str
    data_dir: Path
    mqtt: MqttOptions
    devices: Mapping[str, DeviceOptions]
    ports: Mapping[str, PortOptions]
    warnings: tuple[Problem, ...] = field(default=(), compare=False)
    """About values that are valid, but hardly what was meant."""
