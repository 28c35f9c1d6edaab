"""Reads a regulator item by item, so that one which a unit cannot give costs that item alone."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import voluptuous as vol

from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.link import DisagreementError, Link
from lab2mqtt.errors import NoReplyError
from lab2mqtt.store import StoreSection

from . import protocol
from .protocol import Function
from .setup import key_of

_ASK_AGAIN_AFTER = 10.0
"""Each request that goes unanswered keeps the line for a whole time-out."""
_EXPECTED = "last_read"

T = TypeVar("T")


class Unreadable(NamedTuple):
    reason: str


def tolerant(request: Request[T]) -> Request[T | Unreadable]:
    """The same request, to which an impossible reply is a value that a second read can confirm."""

    def decode(frame: bytes) -> T | Unreadable:
        try:
            return request.decode(frame)
        except protocol.UnreadableError as error:
            return Unreadable(f"{protocol.command_of(request)} gives {error.shown}")

    return Request(request.data, request.reply, decode)


class Reader:
    """What an item was last time is remembered, so that one read suffices while it stays so."""

    def __init__(self, link: Link, storage: StoreSection, warn: Callable[[str], None]) -> None:
        self.unreadable: dict[str, str] = {}
        """Each such item's key, and the reason."""
        self._link, self._storage, self._warn = link, storage, warn
        self._clock = asyncio.get_running_loop().time
        self._expected: dict[str, Any] = dict(storage.get(_EXPECTED, {str: vol.Any(int, str)}, {}))
        self._answered: set[str] = set()
        self._unanswered_at: dict[str, float] = {}
        self._named: set[str] = set()

    async def parameters(self, channel: int, functions: Iterable[Function]) -> dict[Function, int]:
        values = {
            each: await self.item(key_of(channel, each), protocol.read(channel, each))
            for each in functions
        }
        return {function: value for function, value in values.items() if value is not None}

    async def item(self, key: str, request: Request[T]) -> T | None:
        """A parameter or a piece of the unit's identity; None if it cannot be read."""
        expected = self._expected.get(key)
        if key in self.unreadable:
            expected = Unreadable(self.unreadable[key])
        value = await self.unless_unanswered(
            key, request, lambda: self._link.read(tolerant(request), expected)
        )
        if isinstance(value, Unreadable):
            self.unreadable[key], value = value.reason, None
        self._expect(key, value)
        return value

    async def unless_unanswered(
        self, key: str, request: Request[object], read: Callable[[], Awaitable[T]]
    ) -> T | None:
        """None if the unit is there, but has never answered this request."""
        if self._clock() - self._unanswered_at.get(key, -math.inf) < _ASK_AGAIN_AFTER:
            return None
        needs_resync = self._link.needs_resync
        if key not in self._unanswered_at:
            try:
                return self._note_answer(key, await read())
            except NoReplyError as error:
                if key in self._answered or isinstance(error, DisagreementError):
                    raise
            await self._greet()
        try:
            await self._link.probe(replace(request, decode=bytes))
        except NoReplyError:
            await self._greet()
            self._link.needs_resync = needs_resync  # that was no silence of the unit's
            self._unanswered_at[key] = self._clock()
            self.unreadable[key] = f"{protocol.command_of(request)} gets no answer"
            return None
        return self._note_answer(key, await read())

    def forget(self, key: str) -> None:
        """The item is about to change."""
        self._expect(key, None)

    def start_over(self) -> None:
        """Another unit may answer other requests."""
        self._answered, self._unanswered_at = set(), {}

    def name_the_unreadable(self) -> None:
        """Warn, if an item has become unreadable since the last call."""
        if self.unreadable.keys() - self._named:
            items = ", ".join(f"{key} ({reason})" for key, reason in self.unreadable.items())
            self._warn(f"cannot read {items}; all else works")
        self._named = set(self.unreadable)

    async def _greet(self) -> None:
        await self._link.probe(protocol.identity("type"))

    def _note_answer(self, key: str, value: T) -> T:
        self._answered.add(key)
        self._unanswered_at.pop(key, None)
        self.unreadable.pop(key, None)
        return value

    def _expect(self, key: str, value: object) -> None:
        if self._expected.get(key) != value:
            self._expected[key] = value
            known = {key: each for key, each in self._expected.items() if each is not None}
            self._storage.set(_EXPECTED, known)
