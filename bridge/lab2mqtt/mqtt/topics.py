"""The names of one bridge's topics."""

from dataclasses import dataclass
from functools import cached_property

BRIDGE = "bridge"
MARKER = "marker"
SEQUENCE = "sequence"
ONLINE, OFFLINE = b"online", b"offline"


@dataclass(frozen=True)
class Topics:
    """Builds the names of one bridge's topics: those under `lab2mqtt/<id>/`, and of discovery."""

    bridge_id: str
    discovery_prefix: str

    @cached_property
    def base(self) -> str:
        return f"lab2mqtt/{self.bridge_id}/"

    @property
    def node(self) -> str:
        """The bridge's name in discovery, and its client id."""
        return f"lab2mqtt-{self.bridge_id}"

    @property
    def commands(self) -> str:
        return self.of("+", "+", "set")

    @property
    def requests(self) -> str:
        return self.of("+", "request", "+")

    @property
    def marker(self) -> str:
        """A retained topic. How and when its message comes back shows how the broker replays."""
        return self.of(BRIDGE, MARKER)

    @property
    def roll_call(self) -> str:
        """A running bridge repeats any message from this topic on `roll_call_answer`."""
        return self.of(BRIDGE, "roll_call")

    @property
    def roll_call_answer(self) -> str:
        return self.of(BRIDGE, "roll_call", "answer")

    @property
    def probe(self) -> str:
        """The bridge sends itself messages here, to see that commands can reach it."""
        return self.of(BRIDGE, "probe", "set")

    def of(self, *levels: str) -> str:
        return self.base + "/".join(levels)

    def availability(self, device: str = BRIDGE) -> str:
        return self.of(device, "availability")

    def discovery(self, device: str) -> str:
        return f"{self.discovery_prefix}/device/{self.node}/{device}/config"

    def identifier(self, device: str) -> str:
        return f"{self.node}-{device}"
