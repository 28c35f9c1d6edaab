"""The short pauses in which polls wait, though the line is free."""

import asyncio
import math
from collections.abc import Callable

_TURNS_TO_HAND_OVER = 3
"""The turns of the loop in which a device's poll steps aside and its command reaches the line."""
_ROOM_FOR_AN_ALARM = 0.002
"""An alarm that was held back by a reply comes right behind it, where a poll would destroy it."""
_REST = 0.02
_UNHURRIED = 0.25
"""Only for so long after a rest do polls leave that room: a full line has none to spare."""


class Pauses:
    def __init__(self, resume: Callable[[], None]) -> None:
        self._resume = resume
        self._loop = asyncio.get_running_loop()
        self._running: dict[str, asyncio.Handle] = {}
        self._ended = self._unhurried_until = -math.inf

    def __bool__(self) -> bool:
        return bool(self._running)

    def for_command(self, turns: int = _TURNS_TO_HAND_OVER) -> None:
        """A command may be on its way."""
        if turns:
            self._begin("command", self._loop.call_soon(self.for_command, turns - 1))
        else:
            self._end("command")

    def exchange_began(self, now: float, *, more_waiting: bool) -> None:
        if now - self._ended > _REST and not more_waiting:
            self._unhurried_until = now + _UNHURRIED

    def exchange_ended(self, now: float, *, alarms_possible: bool) -> None:
        self._ended = now
        if alarms_possible and now < self._unhurried_until:
            self._begin("alarm", self._loop.call_later(_ROOM_FOR_AN_ALARM, self._end, "alarm"))

    def _begin(self, reason: str, ending: asyncio.Handle) -> None:
        if reason in self._running:
            self._running[reason].cancel()
        self._running[reason] = ending

    def _end(self, reason: str) -> None:
        del self._running[reason]
        self._resume()
