"""Merges the edits of a device's setting entities, so that a dragged slider wears nothing out."""

import asyncio
import math
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

from lab2mqtt.errors import BridgeError, ConflictError, InvalidValueError
from lab2mqtt.tasks import wait_for_event

SETTLING_TIME = 0.25
"""A setting that was just written is written again once no value has come for this long."""
LONGEST_WAIT = 1.0
"""While values keep coming, the latest is written this long after the last write."""
_FALLBACKS = 3
"""So many earlier values are kept, in case the later ones are refused."""

_Values = dict[str, deque[Any]]


class SettingEdits:
    """A lone edit is written at once. Of those that come behind it, each key's latest wins."""

    def __init__(
        self,
        write: Callable[[dict[str, Any]], Awaitable[None]],
        begin: Callable[[str, Callable[[], Coroutine[object, None, None]]], None],
        on_error: Callable[[str, BridgeError], None],
    ) -> None:
        self._write, self._begin, self._on_error = write, begin, on_error
        self._clock = asyncio.get_running_loop().time
        self._pending: _Values = {}
        self._written_at: dict[str, float] = {}
        self._put_at = 0.0
        self._hurried = asyncio.Event()
        self._busy = False
        self._round_ends: asyncio.Event | None = None
        self._next_round_ends = asyncio.Event()

    def put(self, key: str, value: object) -> None:
        """Take a checked value. Those put in one turn of the loop are written together."""
        if not self._busy:
            self._begin(key, self._run)
            self._busy = True
        values = self._pending.pop(key, None) or deque(maxlen=_FALLBACKS + 1)
        if value in values:
            values.remove(value)
        values.append(value)
        self._pending[key], self._put_at = values, self._clock()

    def hurry(self) -> None:
        """Write what is pending without waiting for more."""
        if self._pending:
            self._hurried.set()

    async def flush(self) -> None:
        """Return once the edits that have come so far are through."""
        self.hurry()
        if ends := self._next_round_ends if self._pending else self._round_ends:
            await ends.wait()

    async def _run(self) -> None:
        try:
            while self._pending:
                while (wait := self._due() - self._clock()) > 0 and not self._hurried.is_set():
                    await wait_for_event(self._hurried, wait)
                taken = self._next_round()
                await self._write_round(taken)
                self._written_at.update(dict.fromkeys(taken, self._clock()))
        finally:
            self._next_round()  # drops what a cancellation or a bug has left
            self._next_round()
            self._busy, self._round_ends = False, None

    def _next_round(self) -> _Values:
        if self._round_ends:
            self._round_ends.set()
        self._round_ends, self._next_round_ends = self._next_round_ends, asyncio.Event()
        self._hurried.clear()
        taken, self._pending = self._pending, {}
        return taken

    def _due(self) -> float:
        written_at = max(self._written_at.get(key, -math.inf) for key in self._pending)
        return min(self._put_at + SETTLING_TIME, written_at + LONGEST_WAIT)

    async def _write_round(self, taken: _Values) -> None:
        """One value that is refused must not take the others with it."""
        if len(taken) > 1:
            error = await self._try({key: values[-1] for key, values in taken.items()})
            if error is None:
                return
            if not _is_refusal(error):
                for key in taken:
                    self._on_error(key, error)
                return
        for key, values in taken.items():
            if error := await self._try({key: values.pop()}):
                self._on_error(key, error)
            while values and _is_refusal(error):
                error = await self._try({key: values.pop()})

    async def _try(self, wanted: dict[str, Any]) -> BridgeError | None:
        try:
            await self._write(wanted)
        except BridgeError as error:
            return error
        return None


def _is_refusal(error: BridgeError | None) -> bool:
    """Whether the values were turned down before anything was written."""
    return isinstance(error, InvalidValueError | ConflictError)
