"""The simulated regulator. It shares no code with the driver."""

from lab2mqtt.devices.do9404.simulator.physics import Plant
from lab2mqtt.devices.do9404.simulator.regulator import Regulator

__all__ = ["Plant", "Regulator"]
