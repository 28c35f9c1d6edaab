"""What a device type may add to the basic examination, as `EXAMINATION` in `examination.py`."""

from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec

from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.driver import Driver
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.store import StoreSection

from .findings import Finding
from .probe import Probe


@dataclass(frozen=True)
class Unit:
    """The device under examination."""

    options: DeviceOptions
    storage: StoreSection
    neighbours: Sequence[DeviceOptions]
    alarms: Counter[bytes]
    """Those that came while nothing was asked."""
    is_flooded: bool
    """Alarms leave the line no quiet moment."""


@dataclass(frozen=True)
class Examination:
    reads: Callable[[int], Iterable[Request[object]]] | None = None
    """Every request to an address that changes nothing. No other is let onto the line."""
    examine: Callable[[Probe, Unit], AsyncIterator[Finding]] | None = None
    alarm: Callable[[int], bytes] | None = None
    """What the unit at an address may send unasked."""
    reply_pattern: bytes = rb"(?!)"
    """Matches those of its replies that noise is unlikely to form."""
    known_warnings: tuple[str, ...] = ()
    """Parts of the driver's warnings that a finding of `examine` says as well."""
    side_effects: str = ""
    if_silent: str = "Check its power and its wiring."
    by_eye: Sequence[str] = ("Compare each reading with what the unit shows or does.",)


def examination_of(driver: type[Driver]) -> Examination:
    """Load the examination beside a driver's module, or the basic one if there is none."""
    package = driver.__module__.rpartition(".")[0]
    if not (package and find_spec(name := f"{package}.examination")):
        return Examination()
    found: Examination = import_module(name).EXAMINATION
    return found
