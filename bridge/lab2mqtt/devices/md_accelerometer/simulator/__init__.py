"""The simulated accelerometer. It shares no code with the driver."""

from lab2mqtt.devices.md_accelerometer.simulator.accelerometer import Accelerometer

__all__ = ["Accelerometer"]
