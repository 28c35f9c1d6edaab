"""Merges the edits of a device's setting entities, so that a dragged slider wears nothing out."""

import asyncio
import math
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass, field
from typing import Any

from lab2mqtt.errors import BridgeError, ConflictError, InvalidValueError
from lab2mqtt.tasks import wait_for_event

SETTLING_TIME = 0.25
"""A setting that was just written is written again once no value has come for this long."""
LONGEST_WAIT = 1.0
"""While values keep coming, the latest is written this long after the last write."""
_FALLBACKS = 3
"""So many earlier values are kept, in case the later ones are refused."""


@dataclass
class _Batch:
    """Edits that are written together."""

    values: dict[str, deque[Any]] = field(default_factory=dict)
    put_at: float = 0.0
    closed: asyncio.Event = field(default_factory=asyncio.Event)
    done: asyncio.Event = field(default_factory=asyncio.Event)


class SettingEdits:
    """Writes the values that are set on a device's setting entities.

    A single edit is written at once. Of those that follow it quickly, only each key's latest is.
    """

    def __init__(
        self,
        write: Callable[[dict[str, Any]], Awaitable[None]],
        begin: Callable[[str, Callable[[], Coroutine[object, None, None]]], None],
        on_error: Callable[[str, BridgeError], None],
    ) -> None:
        self._write, self._begin, self._on_error = write, begin, on_error
        self._clock = asyncio.get_running_loop().time
        self._batches: deque[_Batch] = deque()
        self._written_at: dict[str, float] = {}

    def put(self, key: str, value: object) -> None:
        """Take a checked value. Those put in one turn of the loop are written together."""
        if not self._batches:
            self._begin(key, self._run)
        if not self._batches or self._batches[-1].closed.is_set():
            self._batches.append(_Batch())
        batch = self._batches[-1]
        values = batch.values.pop(key, None) or deque(maxlen=_FALLBACKS + 1)
        if value in values:
            values.remove(value)
        values.append(value)
        batch.values[key], batch.put_at = values, self._clock()

    def hurry(self) -> None:
        """Write what has come so far without waiting for more."""
        if self._batches:
            self._batches[-1].closed.set()

    async def flush(self) -> None:
        """Return once the edits that have come so far are through, ahead of any later one."""
        self.hurry()
        if self._batches:
            await self._batches[-1].done.wait()

    async def _run(self) -> None:
        try:
            while self._batches:
                batch = self._batches[0]
                while (wait := self._due(batch) - self._clock()) > 0 and not batch.closed.is_set():
                    await wait_for_event(batch.closed, wait)
                batch.closed.set()
                await self._write_batch(batch.values)
                self._written_at.update(dict.fromkeys(batch.values, self._clock()))
                batch.done.set()
                await asyncio.sleep(0)  # whoever has waited for this batch goes next
                self._batches.popleft()
        finally:
            while self._batches:  # left by a cancellation or a bug
                self._batches.popleft().done.set()

    def _due(self, batch: _Batch) -> float:
        written_at = max(self._written_at.get(key, -math.inf) for key in batch.values)
        return min(batch.put_at + SETTLING_TIME, written_at + LONGEST_WAIT)

    async def _write_batch(self, taken: dict[str, deque[Any]]) -> None:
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
