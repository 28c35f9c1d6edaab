"""Carries out the steps of an output's state machine on the line, and feeds the results back."""

import asyncio
import math
from collections.abc import Callable

from lab2mqtt.bus.scheduling import Priority
from lab2mqtt.devices.link import Link, Preempted
from lab2mqtt.errors import BridgeError, StorageError
from lab2mqtt.tasks import Tasks, wait_for_event

from ..eeprom import Autosave
from ..protocol import DimmerRequests
from .control import OutputControl
from .power_on import AUTOSAVE_WRITES
from .record import OutputRecord
from .steps import BookSaving, Pace, ReadAutosave, ReadLevel, Step, WriteAutosave, WriteLevel

_BUSY_PAUSE = 0.1


class Executor:
    def __init__(
        self,
        control: OutputControl,
        link: Link,
        requests: DimmerRequests,
        autosave: Autosave,
        record: OutputRecord,
        on_news: Callable[[], None],
    ) -> None:
        self._control, self._link, self._requests = control, link, requests
        self._autosave, self._record, self._on_news = autosave, record, on_news
        self._loop = asyncio.get_running_loop()
        self._tasks = Tasks()
        self._worker: asyncio.Task[None] | None = None
        self._pace = Pace.PROMPT
        """The pace of the step that the worker is at."""
        self._alarm: asyncio.TimerHandle | None = None
        self._idle = asyncio.Event()
        self._asked_at = -math.inf
        self._halted = False

    def advance(self) -> None:
        """To be called after each event that the state machine was told."""
        if self._halted:
            return
        step = self._ask()
        if step and self._worker and step.pace.value < self._pace.value:
            self._worker.cancel()
            self._worker = None
        if step and not self._worker:
            self._pace = step.pace
            self._idle.clear()
            self._worker = self._tasks.spawn("moving an output", self._work())
        else:
            self._catch_up()

    async def look(self, *, at_autosave: bool) -> None:
        """For one who has the dimmer's turn. The level and the flag both give a restart away."""
        try:
            await self._exchange(self._control.reading())
            if at_autosave:
                await self._correct_autosave(self._control.autosave_step_of_poll)
        finally:
            self.advance()

    async def make_sure_autosave_is_off(self) -> None:
        """For one who has the dimmer's turn."""
        await self._correct_autosave(
            lambda: self._control.power_on.autosave_step(self._control.level)
        )

    async def finish(self, seconds: float) -> None:
        """Return once nothing is left to do, or the time is over."""
        deadline = self._loop.time() + seconds
        while (self._worker or self._control.owed_off) and self._loop.time() < deadline:
            self._idle.clear()
            await wait_for_event(self._idle, deadline - self._loop.time())

    def halt(self) -> None:
        """Write nothing more."""
        self._halted = True
        for running in (self._alarm, self._worker):
            if running:
                running.cancel()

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
                elif step.pace is Pace.URGENT:
                    await self._attempt(step)
                else:
                    await self._take_turn(step)
        finally:
            if self._worker is asyncio.current_task():
                self._worker = None
        if not self._worker:
            self._catch_up()

    def _ask(self) -> Step | None:
        self._asked_at = self._loop.time()
        return self._control.next_step(self._asked_at)

    def _next_step(self) -> Step | None:
        if step := self._ask():
            self._pace = step.pace
        return step

    async def _take_turn(self, first: Step) -> None:
        link, is_leisurely = self._link, first.pace is Pace.LEISURELY
        try:
            async with link.background() if is_leisurely else link.command(force=True):
                step = self._next_step()  # much may have happened while waiting
                while step and not isinstance(step, BookSaving):
                    link.priority = (
                        Priority.POLL if step.pace is Pace.LEISURELY else Priority.COMMAND
                    )
                    await self._attempt(step)
                    step = self._next_step()
                    # A write follows the reading that it rests on, with nothing in between.
                    if isinstance(step, ReadLevel) and not self._control.power_on.is_saving:
                        break
        except Preempted:
            await asyncio.sleep(0)
        except BridgeError:  # too many are waiting for the turn
            await asyncio.sleep(_BUSY_PAUSE)

    async def _attempt(self, step: Step) -> None:
        try:
            await self._exchange(step)
        except BridgeError as error:
            self._control.missed(step, error, self._loop.time())
        self._catch_up()

    async def _exchange(self, step: Step) -> None:
        control, link, clock = self._control, self._link, self._loop.time
        if isinstance(step, WriteLevel) and control.power_on.autosave_is_on:
            self._record.wear.add(other=1)
        control.began(step, clock())
        match step:
            case WriteLevel(level, pace):
                send = link.urgent if pace is Pace.URGENT else link.ask
                control.level_written(accepted=await send(self._requests.write("level", level)))
            case ReadLevel(expected):
                writes = control.levels.writes_begun
                level = await link.read(self._requests.read("level"), expected)
                is_overtaken_by_an_off = writes != control.levels.writes_begun
                if not is_overtaken_by_an_off:
                    control.level_read(level, clock())
            case ReadAutosave():
                if on := await self._autosave.read():
                    self._record.wear.add(other=control.power_on.unchecked_writes)
                control.autosave_read(on, clock())
            case WriteAutosave(on):
                if on:
                    self._record.wear.charge_to_levels(AUTOSAVE_WRITES)
                self._record.wear.add(autosave=1)
                await self._autosave.set(on)
                control.power_on.autosave_written(on)

    async def _book(self, level: int) -> None:
        power_on = self._control.power_on
        try:
            await self._record.book_saving()
        except StorageError:
            if level:  # a 0 is worth a write that goes uncounted
                power_on.booking_failed(self._loop.time())
                return
        power_on.booked(level)

    def _catch_up(self) -> None:
        """Publish, remember, and be woken in time."""
        self._on_news()
        if self._halted:
            return
        # Not from the present time: what has fallen due since the last question would be missed.
        wake_at = self._control.wake_at(self._asked_at)
        if not self._alarm or self._alarm.when() != wake_at:
            if self._alarm:
                self._alarm.cancel()
            self._alarm = self._loop.call_at(wake_at, self._ring) if wake_at < math.inf else None
        if not self._worker:
            self._idle.set()

    def _ring(self) -> None:
        self._alarm = None
        self.advance()
