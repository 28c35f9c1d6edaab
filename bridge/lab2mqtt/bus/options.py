"""How a line is run."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PortOptions:
    baud_rate: int | None = None
    """None: it follows from the devices."""
    timeout: float | None = None
    """How long a device may take to answer, besides the time on the wire. None: it is learned."""
    quiet_gap: float | None = None
    """The pause after which no more bytes are expected. None: it is learned."""
