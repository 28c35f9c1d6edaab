"""The part of the accelerometer's driver that takes captures and watches the machine."""

from abc import abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from lab2mqtt.devices.actions import Result, action
from lab2mqtt.devices.driver import Driver, DriverContext
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.entities import Entity
from lab2mqtt.errors import BridgeError, ConflictError, OfflineError
from lab2mqtt.fields import Boolean, Choice, Number, Parameter, check

from ..capture import Burst, Capturer
from ..entities import MACHINE_ENTITIES, RUN_THRESHOLD
from ..protocol import Counts
from .monitor import MachineMonitor, RunReporter

_BUTTONS = ("capture", "learn_rest", "learn_baseline")


class _Machine(NamedTuple):
    runs: RunReporter
    baseline: MachineMonitor


class MachineMonitoring(Driver):
    def __init__(self, options: DeviceOptions, context: DriverContext) -> None:
        super().__init__(options, context)
        keys, self._machine = options.extra, None
        if keys["machine"]:
            delays = keys["start_delay"], keys["stop_delay"]
            runs = RunReporter(self.sink, self.storage, self.outbox, *delays, passive=self.passive)
            on_schedule = bool(keys["capture_interval"])
            baseline = MachineMonitor(self.sink, self.storage, runs, on_schedule=on_schedule)
            self._machine = _Machine(runs, baseline)
        judge = self._machine.baseline if self._machine else None
        self.captures = Capturer(self.id, self.sink, self._read_burst_alone, judge)

    # What the rest of the driver supplies

    @abstractmethod
    async def read_burst(self) -> Burst:
        """Called with the device to oneself."""

    @abstractmethod
    def is_flooded(self) -> bool:
        """Whether alarms leave no room for a capture."""

    # What it gets

    def machine_entities(self) -> Sequence[Entity]:
        return MACHINE_ENTITIES if self._machine else ()

    def on_peaks(self, highest: Counts, lowest: Counts, mean: Counts, counts_per_g: float) -> None:
        """To be called with every pair of peaks, whoever read it, and a recent mean."""
        if machine := self._machine:
            machine.runs.on_peaks(highest, lowest, mean, counts_per_g)
            if self._may_capture() and machine.baseline.claim_capture():
                work = self._run_unrequested(partial(self._capture_for, machine))
                self.tasks.spawn(f"a capture of {self.id}", work)

    def start(self) -> None:
        super().start()
        keys = self.options.extra
        interval, on_shock = keys["capture_interval"], keys["capture_on_shock"]
        if (interval or on_shock) and not self.passive:
            work = self.captures.keep_schedule(interval, on_shock, self._capture_unrequested)
            self.tasks.spawn(f"captures of {self.id}", work)
        if self._machine:
            self._machine.runs.start()
            self._machine.baseline.start()

    async def stop(self) -> None:
        await super().stop()
        if self._machine:
            await self._machine.runs.stop()

    def missed(self) -> bool:
        if self._machine:
            self._machine.runs.check_for_interruption()
        return super().missed()

    def availability_changed(self) -> None:
        super().availability_changed()
        if self._machine and not self.link.online:
            self._machine.runs.on_interrupted()

    def set(self, key: str, payload: str) -> None:
        if key == "capture" or (self._machine and key in _BUTTONS):
            check(key, Choice(("PRESS",)), payload)
            self.begin(key, partial(self.act, key, {}))
        elif self._machine and key == RUN_THRESHOLD.key:
            level = check(key, RUN_THRESHOLD.field, payload)
            self.begin(key, partial(self._machine.runs.set_threshold, level))
        else:
            super().set(key, payload)

    # Actions

    @action(exclusive=False, samples=Parameter(Boolean(), False))
    async def capture(self, samples: bool) -> Result:
        result = await self.captures.take()
        return {key: value for key, value in result.items() if samples or key != "samples"}

    @action(exclusive=False)
    async def learn_rest(self) -> Result:
        runs = self._require_machine().runs
        self.link.require_online()
        return {"run_threshold": await runs.learn_rest()}

    @action(
        exclusive=False,
        captures=Parameter(Number(3, 200, whole=True), 30),
        interval=Parameter(Number(0, 86400, "s"), 120),
    )
    async def learn_baseline(self, captures: int, interval: float) -> Result:
        baseline = self._require_machine().baseline
        self.link.require_online()
        await baseline.change(lambda condition: condition.learning(captures, interval))
        state = len(baseline.condition.states) + 1
        return {"state": state, "captures": captures, "interval": interval}

    @action(exclusive=False)
    async def cancel_learning(self) -> Result:
        baseline = self._require_machine().baseline
        await baseline.change(lambda condition: condition.not_learning())
        return {"states": len(baseline.condition.states)}

    @action(risk="drops every state that was learned", exclusive=False)
    async def forget_baseline(self) -> Result:
        await self._require_machine().baseline.change(lambda condition: condition.forgotten())
        return {"states": 0}

    def _require_machine(self) -> _Machine:
        if not self._machine:
            raise ConflictError(f"{self.id} watches no machine; give it the key machine: true")
        return self._machine

    async def _read_burst_alone(self) -> Burst:
        async with self.link.command():
            return await self.read_burst()

    def _may_capture(self) -> bool:
        return self.link.online and not (
            self.life_cycle.stop_reason or self.captures.busy or self.is_flooded()
        )

    async def _capture_unrequested(self) -> None:
        if self._may_capture():
            await self._run_unrequested(self.captures.take)

    async def _run_unrequested(self, capture: Callable[[], Awaitable[object]]) -> None:
        # A stop that cuts it off raises its refusal in the outermost `working`. Nobody needs that.
        with suppress(OfflineError), self.life_cycle.working():
            await self.reporting_errors("capture", capture)

    async def _capture_for(self, machine: _Machine) -> None:
        try:
            if self._may_capture():
                await self.captures.take(draw=machine.baseline.wants_picture)
        except BridgeError:
            machine.baseline.capture_failed()
            raise
