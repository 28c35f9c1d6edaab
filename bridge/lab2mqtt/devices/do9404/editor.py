"""Carries the edits of points, alarms and targets from the entities to the regulator."""

import asyncio
import math
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager

from lab2mqtt.errors import BridgeError, BusyError, ConflictError
from lab2mqtt.state_sink import StateSink

from .monitor import Identity, Monitor
from .pending_edits import TARGET, PendingEdits, Subject
from .profile import Layout
from .protocol import Function
from .setup import ALARMS, REGULATING, Setup, key_of
from .writer import Writer

_MOST_DEFERRED = 1000


class SetPointEditor:
    """`wake` asks for a call of `write`, with a name for the work."""

    def __init__(
        self,
        layout: Layout,
        identity: Identity,
        monitor: Monitor,
        writer: Writer,
        sink: StateSink,
        wake: Callable[[str], None],
    ) -> None:
        self._identity, self._monitor, self._writer = identity, monitor, writer
        self._sink, self._wake = sink, wake
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._pending = {
            each.number: PendingEdits(each.number, each.pairs) for each in layout.channels
        }
        self._deferred: dict[object, list[tuple[str, float, float]]] = {}
        """For each action under way, the edits that came after it: key, value and time."""
        self._subjects: dict[str, tuple[PendingEdits, Subject]] = {}
        for channel in layout.channels:
            pending = self._pending[channel.number]
            subjects: list[Subject] = [*ALARMS, *(each for pair in channel.pairs for each in pair)]
            if channel.relays:
                subjects.append(TARGET)
            self._subjects |= {pending.key(each): (pending, each) for each in subjects}

    @property
    def keys(self) -> Collection[str]:
        return self._subjects.keys()

    def put(self, key: str, value: float) -> None:
        if not self._deferred:
            self._admit(key, value, self._loop.time())
            return
        edits = next(reversed(self._deferred.values()))
        if len(edits) >= _MOST_DEFERRED:
            raise BusyError(f"{_MOST_DEFERRED} edits are already waiting for an action")
        edits.append((key, value, self._loop.time()))

    @contextmanager
    def deferring(self) -> Iterator[None]:
        """Keep later edits from overtaking an action that changes the set-up."""
        self._deferred[action := object()] = []
        try:
            yield
        finally:
            for key, value, time in self._deferred.pop(action):
                try:
                    self._admit(key, value, time)
                except BridgeError as error:
                    self._sink.error(key, error)

    def hurry(self) -> None:
        """Have whatever waits looked at now."""
        self._set_timer(None)
        if any(self._pending.values()):
            self._wake("an edit")

    def drop(self, cause: BridgeError) -> None:
        self._set_timer(None)
        for pending in self._pending.values():
            for key in pending.drop():
                self._sink.error(key, cause)

    async def write(self, *, at_once: bool) -> bool:
        """Write what is due, or `at_once` all. Returns whether anything was written."""
        written = False
        for number, pending in self._pending.items():
            if pending:
                written |= await self._write_channel(number, pending, at_once=at_once)
        due = [each.due for each in self._pending.values() if each and each.due is not None]
        self._set_timer(min(due, default=None))
        return written

    def _admit(self, key: str, value: float, time: float) -> None:
        pending, subject = self._subjects[key]
        self._wake(key)
        pending.put(subject, value, time)

    async def _write_channel(self, number: int, pending: PendingEdits, *, at_once: bool) -> bool:
        taken: Collection[str] = ()
        try:
            await self._monitor.identify()
            self._identity.require_accepted()
            current = await self._read(number)
            now = math.inf if at_once else self._loop.time()
            wanted, taken, refused = pending.decide(current, now)
            for key, refusal in refused.items():
                self._sink.error(key, refusal)
            await self._writer.write({number: current}, {number: wanted})
        except BridgeError as error:
            for key in sorted({*taken, *pending.drop()}):
                self._sink.error(key, error)
            return False
        self._monitor.apply_setup({number: wanted})
        return wanted != current

    async def _read(self, number: int) -> Setup:
        """Only what the rules for points and alarms depend on, if the rest is known."""
        is_known = number in self._monitor.setups
        setup = await self._monitor.read(number, REGULATING if is_known else Function)
        self._monitor.apply_setup({number: setup})
        if missing := [key_of(number, each) for each in REGULATING if each not in setup]:
            raise ConflictError(f"{missing[0]} cannot be read; give it a value with set_settings")
        return setup

    def _set_timer(self, due: float | None) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None if due is None else self._loop.call_at(due, self.hurry)
