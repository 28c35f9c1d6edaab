"""Where a driver publishes its device's description, states, events and errors."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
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


@dataclass(frozen=True)
class RetainedStates:
    """The states that the broker had kept for one device when the bridge connected, by key."""

    states: Mapping[str, str]
    is_newer: bool
    """They are proven to be newer than the store, as after restoring an old data folder."""

    def number(self, key: str) -> float | None:
        with suppress(KeyError, ValueError):
            if math.isfinite(value := float(self.states[key])):
                return value
        return None

    def lead(self, key: str, stored_total: float) -> float:
        """Return by how much a total has grown since the store had it."""
        return max((self.number(key) or 0) - stored_total, 0) if self.is_newer else 0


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

    def look_up(self, answer: Callable[[RetainedStates], None]) -> None:
        """Call `answer` on the next connection, before anything is published."""

    def event(self, key: str, event: Mapping[str, object], done: Callable[[bool], None]) -> None:
        """Call `done` once, with whether the broker took the event. Drivers use their `outbox`."""
        done(False)

    def error(self, key: str, error: BridgeError) -> None:
        """A command was refused or failed."""

    def warn(self, message: str) -> None:
        """Something has happened that the owner should know."""

    def warn_while(self, condition: str, message: str | None) -> None:
        """Warn of a named condition that lasts. None in place of the message says it is over."""
        if message:
            self.warn(message)
