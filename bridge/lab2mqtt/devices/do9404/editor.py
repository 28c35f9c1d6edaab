"""Carries the edits of points, alarms, targets and spreads from the entities to the regulator."""

import asyncio
import math
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from itertools import chain

from lab2mqtt.errors import BridgeError, BusyError, ConflictError, InvalidValueError, quoted
from lab2mqtt.state_sink import StateSink
from lab2mqtt.tasks import Timer

from .entities import DISPLAY_VALUE, SPREAD_VALUE
from .monitor import RegulatorMonitor
from .pending_edits import PendingEdits
from .protocol import Function
from .scene import SPREAD, TARGET, Subject
from .setup import ALARMS, REGULATING, Setup, key_of
from .writer import SetupWriter

_MOST_DEFERRED = 1000


class SetPointEditor:
    """Takes the edits of a regulator's points, alarms and targets, and writes them when due.

    `request_write` asks the driver to call `write` once it has the device to itself.
    """

    def __init__(
        self,
        monitor: RegulatorMonitor,
        writer: SetupWriter,
        sink: StateSink,
        request_write: Callable[[str], None],
    ) -> None:
        self.subjects: dict[str, tuple[PendingEdits, Subject]] = {}
        """What the key of each entity that can be edited stands for."""
        self._monitor, self._writer = monitor, writer
        self._sink, self._request_write = sink, request_write
        self._clock, self._timer = asyncio.get_running_loop().time, Timer(self.hurry)
        self._deferred: dict[object, list[tuple[str, float, float]]] = {}
        """For each action under way, the key, value and time of the edits that came after it."""
        self._pending: dict[int, PendingEdits] = {}
        for number, channel in monitor.channels.items():
            layout, pairs = channel.layout, channel.layout.pairs
            pending = PendingEdits(layout.labels, pairs, whole_targets=layout.is_humidifier)
            self._pending[number] = pending
            subjects: list[Subject] = [*ALARMS, *chain(*pairs)]
            if pairs:
                subjects += TARGET, SPREAD
            self.subjects |= {pending.key(each): (pending, each) for each in subjects}

    def parse(self, key: str, payload: str) -> float:
        pending, subject = self.subjects[key]
        field = SPREAD_VALUE if subject == SPREAD else DISPLAY_VALUE
        if (value := field.parse(payload)) is None:
            message = (
                f"“{pending.label(subject)}” must be {field.describe()}, not {quoted(payload)}."
            )
            raise InvalidValueError(message, field=key)
        return value

    def put(self, key: str, value: float) -> None:
        if not self._deferred:
            self._admit(key, value, self._clock())
            return
        edits = next(reversed(self._deferred.values()))
        if len(edits) >= _MOST_DEFERRED:
            raise BusyError(
                f"{_MOST_DEFERRED} edits are already waiting for an action to end; try again later"
            )
        edits.append((key, value, self._clock()))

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
        """Ask for a write now, if any edit is waiting."""
        self._timer.cancel()
        if any(self._pending.values()):
            self._request_write("an edit")

    def drop(self, cause: BridgeError) -> None:
        self._timer.cancel()
        for pending in self._pending.values():
            for key in pending.drop():
                self._sink.error(key, cause)

    async def write(self, *, at_once: bool) -> bool:
        """Write what is due, or with `at_once` everything. Tell whether anything was written."""
        written = False
        for number, pending in self._pending.items():
            if pending:
                written |= await self._write_channel(number, pending, at_once=at_once)
        due = (each.due for each in self._pending.values() if each)
        self._timer.start_at(min(due, default=math.inf))
        return written

    def _admit(self, key: str, value: float, time: float) -> None:
        pending, subject = self.subjects[key]
        self._request_write(key)
        pending.put(subject, value, time)

    async def _write_channel(self, number: int, pending: PendingEdits, *, at_once: bool) -> bool:
        taken: Collection[str] = ()
        try:
            await self._monitor.identify()
            self._monitor.identity.require_accepted()
            current = await self._read(number)
            now = math.inf if at_once else self._clock()
            wanted, taken, refused = pending.decide(current, now)
            for key, refusal in refused.items():
                self._sink.error(key, refusal)
            await self._writer.write({number: current}, {number: wanted})
        except BridgeError as error:
            for key in sorted({*taken, *pending.drop()}):
                self._sink.error(key, error)
            return False
        self._monitor.apply_setups({number: wanted})
        return wanted != current

    async def _read(self, number: int) -> Setup:
        """Read the set-up. If it is known, read only what the points and alarms depend on."""
        is_known = number in self._monitor.setups
        setup = await self._monitor.read(number, REGULATING if is_known else Function)
        self._monitor.apply_setups({number: setup})
        if missing := [each for each in REGULATING if each not in setup]:
            label = self._monitor.channels[number].layout.labels.of(missing[0])
            raise ConflictError(
                f"Nothing was changed, since “{label}” cannot be read. Give it a value on the "
                f"keypad, or as {key_of(number, missing[0])} in the action Set settings."
            )
        return setup
