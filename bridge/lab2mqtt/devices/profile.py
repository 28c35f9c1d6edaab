"""What must be known of a device type before any device is opened."""

from dataclasses import dataclass

from lab2mqtt.fields import Section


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
