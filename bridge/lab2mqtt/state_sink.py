"""Where a driver publishes its device's description, states, events and errors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from .entities import Entity
from .errors import BridgeError

State = str | float | bool | bytes | Mapping[str, object] | None


@dataclass(frozen=True)
class Description:
    """A device as Home Assistant should show it."""

    name: str
    manufacturer: str
    model: str
    entities: Sequence[Entity]
    area: str | None = None
    firmware: str | None = None
    hardware: str | None = None
    serial_number: str | None = None
    repeats: bool = False
    """Unchanged measurements are sent again, and each is to count as an update."""


class StateSink:
    """Takes everything that a driver publishes, so that drivers need to know no topic.

    This base class drops it all, which suits a single action from the command line.
    """

    def describe(self, description: Description) -> None:
        """Announce the device, or what has changed about it."""

    def availability(self, online: bool) -> None:
        """On going online, every entity that has no state yet becomes unknown."""

    def state(self, key: str, state: State) -> None:
        """An unchanged state is not sent again."""

    def repeat(self, key: str, state: State) -> None:
        """Send a fresh reading, even if it is unchanged."""
        self.state(key, state)

    def attributes(self, key: str, attributes: Mapping[str, object]) -> None:
        """Unchanged attributes are not sent again."""

    def look_up(self, key: str, answer: Callable[[bool], None]) -> None:
        """On the next connection, call `answer` with whether the broker had retained this state."""

    def event(self, key: str, event: Mapping[str, object], done: Callable[[bool], None]) -> None:
        """Call `done` once, with whether the broker took the event. Drivers use their `outbox`."""
        done(False)

    def error(self, key: str, error: BridgeError) -> None:
        """A command was refused or failed."""

    def warn(self, message: str) -> None:
        """Something needs the owner's attention."""
