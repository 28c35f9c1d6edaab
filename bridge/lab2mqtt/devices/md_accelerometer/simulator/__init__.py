"""The simulated accelerometer. It shares no code with the driver."""

from .accelerometer import Accelerometer

__all__ = ["Accelerometer"]
