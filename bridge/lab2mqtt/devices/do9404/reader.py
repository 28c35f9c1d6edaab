"""Reads a regulator's parameters, identity and measurements, one value at a time."""

import math
from collections.abc import Awaitable, Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import voluptuous as vol

from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.link import ATTEMPTS, DisagreementError, Link
from lab2mqtt.devices.unreadable import RetryPolicy, UnreadableValues
from lab2mqtt.state_sink import StateSink
from lab2mqtt.store import StoreSection

from . import protocol
from .labels import Labels, label_of
from .protocol import Function
from .setup import key_of

_RETRIES = RetryPolicy(ATTEMPTS + 1, math.inf, first_pause=10, longest_pause=10)
"""A value that was read before is never unreadable: silence then means that the menu is open."""
_EXPECTED = "last_read"

T = TypeVar("T")


class ImpossibleValue(NamedTuple):
    """A well-formed reply whose value the instrument cannot have, as from a blank EEPROM cell."""

    reason: str


def tolerant(request: Request[T]) -> Request[T | ImpossibleValue]:
    """Return the same request, but with an impossible reply as a value that can be verified."""

    def decode(frame: bytes) -> T | ImpossibleValue:
        try:
            return request.decode(frame)
        except protocol.UnreadableError as error:
            return ImpossibleValue(f"{protocol.command_of(request)} gives {error.shown}")

    return Request(request.data, request.reply, decode)


class RegulatorReader:
    """Reads a DO 9404's values, and says why for each one that cannot be read.

    It stores what each value was last time, so that one read is enough while it stays the same.
    """

    def __init__(self, link: Link, storage: StoreSection, labels: Labels, sink: StateSink) -> None:
        self.unreadable: dict[str, str] = {}
        """The key of each value that cannot be read, and the reason."""
        self.link, self._storage, self._sink = link, storage, sink
        self._labels = labels
        self._expected: dict[str, Any] = dict(storage.get(_EXPECTED, {str: vol.Any(int, str)}, {}))
        self._warned: set[str] = set()
        self._values = UnreadableValues(
            link,
            _RETRIES,
            lambda: link.probe(protocol.identity("type")),
            is_excused=lambda error: isinstance(error, DisagreementError),
        )

    async def parameters(self, channel: int, functions: Iterable[Function]) -> dict[Function, int]:
        values = {
            each: await self.read_value(key_of(channel, each), protocol.read(channel, each))
            for each in functions
        }
        return {function: value for function, value in values.items() if value is not None}

    async def read_value(self, key: str, request: Request[T]) -> T | None:
        """Read a parameter or a piece of the unit's identity. Return None if it is unreadable."""
        expected = self._expected.get(key)
        if key in self.unreadable:
            expected = ImpossibleValue(self.unreadable[key])
        value = await self.read(key, tolerant(request), lambda it: self.link.read(it, expected))
        if isinstance(value, ImpossibleValue):
            self.unreadable[key], value = value.reason, None
        self._expect(key, value)
        return value

    async def read(
        self, key: str, request: Request[T], read: Callable[[Request[T]], Awaitable[T]]
    ) -> T | None:
        """Return None if the unit is there, but has never answered this request."""
        needs_resync = self.link.needs_resync
        if (value := await self._values.read(key, request, read)) is None:
            self.link.needs_resync = needs_resync  # the unit itself was not silent
            self.unreadable[key] = f"{protocol.command_of(request)} gets no answer"
        else:
            self.unreadable.pop(key, None)
        return value

    def forget(self, key: str) -> None:
        """Stop expecting the last value, because it is about to change."""
        self._expect(key, None)

    def start_over(self) -> None:
        self._values.start_over()

    def warn_of_unreadable(self) -> None:
        """Warn if a value has become unreadable since the last call, and say when none is."""
        if self.unreadable.keys() - self._warned:
            items = ", ".join(
                f"{label_of(key, self._labels)} (the request {reason})"
                for key, reason in self.unreadable.items()
            )
            message = f"Some values cannot be read, but all else works: {items}."
            self._sink.warn_while("unreadable", message)
        elif self._warned and not self.unreadable:
            self._sink.warn_while("unreadable", None)
        self._warned = set(self.unreadable)

    def _expect(self, key: str, value: object) -> None:
        if self._expected.get(key) != value:
            self._expected[key] = value
            known = {key: each for key, each in self._expected.items() if each is not None}
            self._storage.set(_EXPECTED, known)
