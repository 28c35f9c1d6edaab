"""How a line is run."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PortOptions:
    baud_rate: int | None = None
    """None: it follows from the devices."""
    timeout: float = 0.25
    """How long a device may take to answer, besides the time on the wire."""
    quiet_gap: float = 0.03
    """The pause after which no more bytes are expected."""
