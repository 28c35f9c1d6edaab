"""All device types: the built-in ones in `_TYPES`, and those of other installed packages."""

from functools import cache

from lab2mqtt.fields import Choice

from .do9404.driver import RegulatorDriver
from .driver import Driver
from .idp_pwm1.driver import DimmerDriver
from .installed import LoadFailure, find_drivers
from .md_accelerometer.driver import AccelerometerDriver
from .profile import Profile

_TYPES: tuple[type[Driver], ...] = (AccelerometerDriver, DimmerDriver, RegulatorDriver)

DRIVERS: dict[str, type[Driver]] = {each.profile.name: each for each in _TYPES}
PROFILES: dict[str, Profile] = {name: each.profile for name, each in DRIVERS.items()}
LOAD_FAILURES: list[LoadFailure] = []


@cache
def load_installed_drivers() -> None:
    """Add the types of other packages to the tables above. Only the first call does anything.

    Reading a configuration calls this, and so does a scan. It does not happen on import, since a
    driver could then import neither this module nor any that imports it.
    """
    drivers, failures = find_drivers(DRIVERS)
    for driver in drivers:
        DRIVERS[driver.profile.name], PROFILES[driver.profile.name] = driver, driver.profile
    LOAD_FAILURES.extend(failures)


def load_failure(written_type: object) -> LoadFailure | None:
    """Return why this value of `type` has no driver; None if it has one, or is unknown."""
    if Choice(tuple(DRIVERS)).parse(written_type):
        return None
    matching = (each for each in LOAD_FAILURES if Choice(each.type_names).parse(written_type))
    return next(matching, None)
