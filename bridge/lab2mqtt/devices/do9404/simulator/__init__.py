"""The simulated regulator. It shares no code with the driver."""

from .physics import Plant
from .regulator import Regulator

__all__ = ["Plant", "Regulator"]
