"""Keeps `heat` from being resumed over an off that the disk did not take."""

import asyncio
from collections.abc import Callable

from lab2mqtt.state_sink import StateSink
from lab2mqtt.tasks import Tasks

from .record import ThermostatRecord

_NOTE = "unstored_off"


class LostOffCheck:
    """A file system that has turned read-only can keep no sign of that, so the broker does."""

    def __init__(
        self,
        record: ThermostatRecord,
        sink: StateSink,
        tasks: Tasks,
        on_outcome: Callable[[bool], None],
    ) -> None:
        """`on_outcome` is told, after each part of the check, whether an off may be lost."""
        self._record, self._sink, self._tasks = record, sink, tasks
        self._on_outcome = on_outcome
        self._awaited: set[str] = set()
        self._is_noted = False

    @property
    def is_pending(self) -> bool:
        return bool(self._awaited)

    def begin(self, patience: float) -> None:
        """A broker that answers later than `patience` is still heeded, but not waited for."""
        self._awaited = {"disk", "broker"}
        self._sink.look_up(_NOTE, self._broker_answered)
        self._tasks.spawn("trying the store", self._try_the_disk(patience))

    async def save(self) -> None:
        """Return once the wishes are on the disk, or an off is noted on the broker instead."""
        is_saved, wishes = await self._record.is_saved_soon(), self._record.wishes
        is_lost = not is_saved and wishes is not None and wishes.mode == "off"
        if is_lost != self._is_noted:
            self._is_noted = is_lost
            self._sink.state(_NOTE, is_lost or b"")

    async def _try_the_disk(self, patience: float) -> None:
        self._settle("disk", is_lost=not await self._record.is_writable())
        await asyncio.sleep(patience)
        self._settle("broker", is_lost=False)

    def _broker_answered(self, is_noted: bool) -> None:
        if not is_noted and self._record.wishes:
            self._record.keep(self._record.wishes)  # as this run's, so an edit need not ask again
        self._settle("broker", is_lost=is_noted)

    def _settle(self, part: str, *, is_lost: bool) -> None:
        self._awaited = set() if is_lost else self._awaited - {part}
        self._on_outcome(is_lost)
