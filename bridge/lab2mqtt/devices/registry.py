"""All device types. A new one is a folder, and a place in this list."""

from collections.abc import Mapping

from .do9404.driver import RegulatorDriver
from .driver import Driver
from .idp_pwm1.driver import DimmerDriver
from .md_accelerometer.driver import AccelerometerDriver
from .profile import Profile

_TYPES: tuple[type[Driver], ...] = (AccelerometerDriver, DimmerDriver, RegulatorDriver)

DRIVERS: Mapping[str, type[Driver]] = {each.profile.name: each for each in _TYPES}
PROFILES: Mapping[str, Profile] = {name: each.profile for name, each in DRIVERS.items()}
