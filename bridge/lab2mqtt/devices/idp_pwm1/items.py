"""Keeps a setting or a version that a dimmer does not tell from costing its output."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.link import Link
from lab2mqtt.errors import NoReplyError

_ROUNDS = 2

T = TypeVar("T")


class Items:
    """An item is unreadable if it keeps failing while the level can be read."""

    def __init__(self, link: Link, level: Request[int], on_change: Callable[[], None]) -> None:
        self.unreadable: set[str] = set()
        self._link, self._level, self._on_change = link, level, on_change

    async def read(self, name: str, request: Request[T], expected: T | None) -> T | None:
        """None if it is unreadable. Raises NoReplyError if the dimmer is silent."""
        if name in self.unreadable and await self._link.attempt(request) is None:
            await self._link.ask_with_retries(self._level)
            return None
        for _ in range(_ROUNDS):
            with suppress(NoReplyError):
                value = await self._link.read(request, expected)
                self._note(name, is_readable=True)
                return value
            await self._link.read(self._level)
        self._note(name, is_readable=False)
        return None

    def _note(self, name: str, *, is_readable: bool) -> None:
        if is_readable == (name in self.unreadable):
            self.unreadable ^= {name}
            self._on_change()
