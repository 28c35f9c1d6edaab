"""Carries out the steps of an output's state machine on the line."""

import asyncio
import math
from collections.abc import Callable

from lab2mqtt.bus.scheduling import Priority
from lab2mqtt.devices.link import Link, Preempted
from lab2mqtt.errors import BridgeError, StorageError
from lab2mqtt.tasks import Tasks, Timer, wait_for_event

from ..eeprom import Autosave
from ..protocol import DimmerRequests
from .control import OutputControl
from .power_on import AUTOSAVE_WRITES
from .record import OutputRecord
from .steps import (
    BookSaving,
    DiskStep,
    Pace,
    ReadAutosave,
    ReadLevel,
    RecordLoad,
    Step,
    WriteAutosave,
    WriteLevel,
)

_BUSY_PAUSE = 0.1


class Executor:
    """Asks `OutputControl` for steps, sends each to the dimmer, and reports the result back.

    `on_change` is called whenever the state machine may have something new to show.
    """

    def __init__(
        self,
        control: OutputControl,
        link: Link,
        requests: DimmerRequests,
        record: OutputRecord,
        on_change: Callable[[], None],
    ) -> None:
        self._control, self._link, self._requests = control, link, requests
        self._record, self._on_change = record, on_change
        self._autosave = Autosave(link, requests)
        self._clock = asyncio.get_running_loop().time
        self._tasks = Tasks()
        self._worker: asyncio.Task[None] | None = None
        self._pace = Pace.PROMPT
        """The pace of the step that the worker is taking."""
        self._timer = Timer(self.advance)
        self._idle = asyncio.Event()
        self._asked_at = -math.inf
        self.is_halted = False

    def advance(self) -> None:
        """Start the next step, if there is one. Call this after each event of the state machine."""
        if self.is_halted:
            return
        step = self._ask()
        if step and self._worker and step.pace.value < self._pace.value:
            self._worker.cancel()
            self._worker = None
        if step and not self._worker:
            self._pace = step.pace
            self._idle.clear()
            self._worker = self._tasks.spawn("moving an output", self._work())
            if step.pace is not Pace.BACKGROUND:
                self._link.line.expect_command()
        else:
            self._report_and_plan()

    async def poll(self, *, check_autosave: bool) -> None:
        """Read the level and autosave, since either can show a restart. The caller has the link."""
        try:
            await self._exchange(self._control.reading())
            if check_autosave:
                await self._correct_autosave(self._control.autosave_step_of_poll)
        finally:
            self.advance()

    async def switch_autosave_off(self) -> None:
        """The caller must have the link to itself."""
        control = self._control
        await self._correct_autosave(lambda: control.power_on.autosave_step(control.level))

    async def finish(self, seconds: float) -> None:
        """Return once nothing is left to do, or the time is over."""
        deadline = self._clock() + seconds
        while (self._worker or self._control.owed_off) and self._clock() < deadline:
            self._idle.clear()
            await wait_for_event(self._idle, deadline - self._clock())

    def halt(self) -> None:
        """Write nothing more."""
        self.is_halted = True
        self._timer.cancel()
        if self._worker:
            self._worker.cancel()

    async def close(self) -> None:
        self.halt()
        await self._tasks.close()

    async def _correct_autosave(self, next_step: Callable[[], Step | None]) -> None:
        await self._exchange(ReadAutosave())
        async with self._link.uninterruptible():
            while step := next_step():
                await self._exchange(step)

    async def _work(self) -> None:
        try:
            await self._link.line.connection.tried.wait()
            while step := self._next_step():
                if isinstance(step, BookSaving):
                    await self._book(step.level)
                elif isinstance(step, RecordLoad):
                    await self._record_load()
                elif step.pace is Pace.URGENT:
                    await self._attempt(step)
                else:
                    await self._take_turn(step)
        finally:
            if self._worker is asyncio.current_task():
                self._worker = None
        if not self._worker:
            self._report_and_plan()

    def _ask(self) -> Step | None:
        self._asked_at = self._clock()
        return self._control.next_step(self._asked_at)

    def _next_step(self) -> Step | None:
        if step := self._ask():
            self._pace = step.pace
        return step

    async def _take_turn(self, first: Step) -> None:
        """Hold the link for a write, the readings that it rests on, and its prompt read-back."""
        link, in_background = self._link, first.pace is Pace.BACKGROUND
        try:
            async with link.background() if in_background else link.command(force=True):
                step = self._next_step()  # much may have happened while waiting
                may_read_back = True
                while step and not isinstance(step, DiskStep):
                    is_prompt = step.pace is not Pace.BACKGROUND
                    link.set_priority(Priority.COMMAND if is_prompt else Priority.POLL)
                    await self._attempt(step)
                    step = self._next_step()
                    if isinstance(step, ReadLevel) and not self._control.power_on.is_saving:
                        if step.pace is Pace.BACKGROUND or not may_read_back:
                            break
                        may_read_back = False  # or a dragged slider would keep the link for ever
        except Preempted:
            await asyncio.sleep(0)
        except BridgeError:  # too many are waiting for the link
            await asyncio.sleep(_BUSY_PAUSE)

    async def _attempt(self, step: Step) -> None:
        try:
            await self._exchange(step)
        except BridgeError as error:
            self._control.missed(step, error, self._clock())
        self._report_and_plan()

    async def _exchange(self, step: Step) -> None:
        control, link, wear = self._control, self._link, self._record.wear
        if isinstance(step, WriteLevel) and control.power_on.autosave_is_on:
            wear.add(other=1)
        control.began(step, self._clock())
        match step:
            case WriteLevel(level, pace):
                send = link.urgent if pace is Pace.URGENT else link.ask
                control.level_written(accepted=await send(self._requests.write("level", level)))
            case ReadLevel(expected):
                writes, request = control.levels.write_count, self._requests.read("level")
                if control.levels.unread:  # another dimmer's late reply must not confirm a write
                    level = await link.read_verified(request, lambda each: each == expected)
                else:
                    level = await link.read(request, expected)
                if writes == control.levels.write_count:  # else an off has overtaken this reading
                    control.level_read(level, self._clock())
            case ReadAutosave():
                if on := await self._autosave.read():
                    wear.add(other=control.power_on.unchecked_writes)
                control.autosave_read(on)
            case WriteAutosave(on):
                if on:
                    wear.charge_to_levels(AUTOSAVE_WRITES)
                wear.add(autosave=1)
                await self._autosave.set(on)
                control.power_on.autosave_written(on)

    async def _book(self, level: int) -> None:
        power_on = self._control.power_on
        try:
            await self._record.book_saving()
        except StorageError:
            if level:  # saving a 0 is worth a write that goes uncounted
                power_on.booking_failed(self._clock())
                return
        power_on.booked(level)

    async def _record_load(self) -> None:
        try:
            await self._record.ledger_entry.save()
        except StorageError as error:
            self._control.recording_failed(error, self._clock())
        else:
            self._control.recorded()
        self._report_and_plan()

    def _report_and_plan(self) -> None:
        self._on_change()
        if self.is_halted:
            return
        # Counting from the present would miss what has fallen due since the last question.
        self._timer.start_at(self._control.wake_at(self._asked_at))
        if not self._worker:
            self._idle.set()
