"""What is known before a device is opened: its type's profile, and the user's options."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from lab2mqtt.fields import Section


@dataclass(frozen=True)
class DeviceOptions:
    """One device's configuration, as checked and with its defaults filled in."""

    id: str
    type: str
    port: str
    address: int | None
    """None for a type that has its port to itself."""
    name: str
    area: str | None
    poll_interval: float
    report_interval: float
    extra: Mapping[str, Any]
    """The keys of this type alone, with defaults filled in. Plain JSON values."""
    repeat_interval: float = 0
    temperatures: Mapping[str, str] | None = None
    """What its profile's `temperatures` gives for these keys."""

    def as_keys(self) -> dict[str, object]:
        """The device as it could stand in the file."""
        no_keys = ("id", "extra", "temperatures")
        keys = {name: value for name, value in vars(self).items() if name not in no_keys}
        keys.update(self.extra)
        return {name: value for name, value in keys.items() if value is not None}


@dataclass(frozen=True)
class Profile:
    """Describes a device type: its name, the addresses and baud rates it can have, and its keys."""

    name: str
    """The value of `type` in the file."""
    manufacturer: str
    model: str
    addresses: range | None
    """None for a type that has its port to itself."""
    baud_rates: tuple[int, ...]
    """The factory's rate comes first."""
    extra: Section
    """The keys of this type alone."""
    poll_interval: float = 1
    """The default, in seconds."""
    check_among: Callable[[DeviceOptions, Mapping[str, DeviceOptions]], None] | None = None
    """Checks keys that name other devices, given all by id. Raises vol.Invalid, with a path."""
    advise: Callable[[DeviceOptions], Iterable[str]] | None = None
    """What `check` points out about keys that are valid, but perhaps unwise."""
    is_guarded: Callable[[DeviceOptions], bool] = lambda _: False
    """Tells whether these keys give the device a load that must go off when the bridge stops."""
    temperatures: Callable[[DeviceOptions], Mapping[str, str]] | None = None
    """Gives the keys of the temperatures that a thermostat can use, each with its unit.

    Without it, any key is accepted, and one that is no temperature gives no reading.
    """
