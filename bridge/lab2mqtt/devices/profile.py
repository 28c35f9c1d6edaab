"""What must be known of a device type before any device is opened."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from lab2mqtt.fields import Section

from .options import DeviceOptions


@dataclass(frozen=True)
class Profile:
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
