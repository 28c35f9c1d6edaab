"""How a running bridge is doing."""

from typing import NamedTuple


class Health(NamedTuple):
    connected: bool
    online: int
    devices: int

    def __str__(self) -> str:
        broker = "Connected to the broker" if self.connected else "Waiting for the broker"
        return f"{broker}; {self.online} of {self.devices} devices online"
