"""The MD accelerometer's driver."""

import logging
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.actions import Result, action
from lab2mqtt.devices.driver import DriverContext, Settings
from lab2mqtt.devices.link import ATTEMPTS
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.devices.replaceable import AdoptingDriver
from lab2mqtt.devices.runner import LONGEST_SILENCE
from lab2mqtt.devices.unreadable import RetryPolicy, UnreadableValues
from lab2mqtt.entities import Entity
from lab2mqtt.errors import ConflictError, OfflineError
from lab2mqtt.fields import Boolean, Choice, Number, Parameter, check, whole_number
from lab2mqtt.store import StoreSection

from .capture import Capturer
from .capture_schedule import CaptureSchedule
from .counts import Counts
from .entities import AXES, MACHINE_ENTITIES, READINGS, RUN_THRESHOLD, label, settings_at
from .machine.condition import Condition
from .machine.monitor import MachineMonitor
from .node import Node, current_address
from .profile import ADDRESSES, PROFILE
from .protocol import FULL_SCALES, AccelerometerRequests, Label, alarm
from .readings.motion import Scale
from .readings.poller import SensorPoller
from .readings.tilt import TiltReporter
from .settings.codes import as_settings, restorable
from .settings.display import SettingsDisplay
from .settings.registers import PeriodicChecks, Registers
from .settings.writer import AlarmArming, SettingsWriter
from .shocks.counter import ShockCounter
from .shocks.detector import Trigger
from .shocks.monitor import ShockMonitor

_ATTEMPTS_IN_A_FLOOD = 12
_RETRIES = RetryPolicy(6, 9, first_pause=2, longest_pause=300)
_LOG = logging.getLogger(__name__)


class AccelerometerDriver(AdoptingDriver):
    """Drives an MD accelerometer: its readings, shocks, settings, captures and machine."""

    profile = PROFILE
    settings = settings_at(FULL_SCALES[-1])

    def __init__(self, options: DeviceOptions, context: DriverContext) -> None:
        super().__init__(options, context)
        link, sink, storage, keys = self.link, self.sink, self.storage, options.extra
        unreadable = UnreadableValues(
            link,
            _RETRIES,
            lambda: self._node.echo(),
            is_excused=lambda _: self._shocks.flooding or link.line.is_shared,
            on_change=self._on_readability_changed,
        )
        self._node: Node = Node(options.address or 0, link, unreadable, context, self._on_moved)
        self._registers = registers = Registers(self._node, self._on_setting_changed)
        self._display = SettingsDisplay(sink, registers.codes, self.describe)
        self._scale = Scale(keys["counts_per_g"], storage, self.set_problem)
        on_shock, interval = (
            partial(context.shocks.publish, self.id, self.id),
            keys["event_interval"],
        )
        shocks = ShockCounter(sink, self.outbox, storage, interval, self._on_flood, on_shock)
        self._shocks, self._monitor = shocks, ShockMonitor(link, shocks, self._trigger)
        self._arming = AlarmArming(registers.codes, storage, shocks.set_armed, self.set_problem)
        self._machine, on_peaks = None, None
        if keys["machine"]:
            self._machine = MachineMonitor(sink, storage, self.outbox, keys, self.passive)
            on_peaks = partial(self._on_machine_peaks, self._machine)
        tilt = TiltReporter(self.reporter, storage)
        self._poller = SensorPoller(
            registers, self._scale, self.reporter, tilt, self._monitor, on_peaks
        )
        self.capturer = Capturer(
            link, self._poller, sink, self.life_cycle, context.analyses, self._machine
        )
        self._schedule: CaptureSchedule = CaptureSchedule(
            keys["capture_interval"], keys["capture_on_shock"], self._schedules_on_line
        )
        report = self._poller.report_before_range_changes
        self._writer = SettingsWriter(
            registers, self._arming, storage, self.remembered, self.transactions, report
        )
        self._checks = PeriodicChecks(
            registers,
            self.reporter,
            lambda: len(context.neighbours()),
            options.poll_interval,
            lambda: bool(context.measurements.watching(f"{self.id}.temperature")),
        )

    @staticmethod
    def greeting(address: int) -> Request[object]:
        return AccelerometerRequests(address).echo()

    @classmethod
    def relocated(cls, options: DeviceOptions, storage: StoreSection) -> DeviceOptions:
        return replace(options, address=current_address(options.address or 0, storage))

    def entities(self) -> Sequence[Entity]:
        full_scale = FULL_SCALES[self._registers.codes.get("full_scale", -1)]
        settings = (setting.entity() for setting in settings_at(full_scale))
        return (*READINGS, *settings, *(MACHINE_ENTITIES if self._machine else ()))

    def start(self) -> None:
        super().start()
        if self._schedule.is_wanted and not self.passive:
            take = partial(self._capture_unrequested, self.capturer.take)
            self.tasks.spawn(f"captures of {self.id}", self._schedule.run(take))
        if self._machine:
            self._machine.start()
        self._shocks.start()
        self.link.line.listen(alarm(self._node.address), self._on_alarm)
        self.link.line.watch_alarm_loss(self._poller.on_gap)

    def begin_wind_down(self, leaving: bool) -> None:
        self.capturer.refuse_waiting()

    async def stop(self) -> None:
        await super().stop()
        if self._machine:
            await self._machine.runs.stop()
        self.link.line.listen(alarm(self._node.address), None)
        self.link.line.unwatch_alarm_loss(self._poller.on_gap)
        self._monitor.stop()
        self._shocks.stop()

    def set(self, key: str, payload: str) -> None:
        if any(each.key == key and each.platform == "button" for each in self.entities()):
            check(key, Choice(("PRESS",)), payload)
            self.begin(key, partial(self.act, key, {}))
        elif self._machine and key == RUN_THRESHOLD.key:
            level = check(key, RUN_THRESHOLD.field, payload)
            self.begin(key, partial(self._machine.runs.set_threshold, level))
        else:
            super().set(key, payload)

    # Polling

    async def probe(self) -> None:
        await self._node.probe()

    async def recover(self) -> None:
        online = self.link.online
        await self._checks.after_silence(everything=not online or self._writer.has_unsaved_changes)
        await self._arm()
        self.compare_settings()
        if not online:
            await self._poller.start_over(flooding=self._shocks.flooding)

    async def poll(self) -> None:
        await self._poller.poll(self.context.presence)
        await self._run_due_checks()

    async def heartbeat(self) -> None:
        await self._poller.heartbeat()
        await self._run_due_checks()

    def missed(self) -> bool:
        if self._machine:
            self._machine.runs.check_for_interruption()
        self._monitor.on_no_peaks(permanently=False)
        if self._shocks.flooding:
            self._poller.expire_readings(self.options.poll_interval + LONGEST_SILENCE)
        return self._shocks.flooding

    def availability_changed(self) -> None:
        super().availability_changed()
        self._monitor.reschedule()
        if not self.link.online:
            self._node.unreadable.retry_soon()
            if self._machine:
                self._machine.runs.on_interrupted()

    async def _run_due_checks(self) -> None:
        due = self._checks.schedule.due()
        for key in due:
            await self._checks.check(key)
            if key == "alarm_output":
                await self._arm()
        if due:
            self.compare_settings()

    def _on_readability_changed(self, name: str) -> None:
        if name in self._node.unreadable:
            self._poller.on_unreadable(name)
        self.show_unreadable("sensor", list(map(label, self._node.unreadable.names)))

    # Shocks

    async def _arm(self) -> None:
        if self._arming.is_due and not self.passive:
            was_armed = self._arming.armed
            async with self.link.uninterruptible():
                await self._writer.arm()
            if self._arming.armed and not was_armed:
                _LOG.info("%s: shock alarms armed", self.id)

    def _on_alarm(self, count: int) -> None:
        self._shocks.on_alarm(count)
        self._monitor.on_alarm()
        self.link.note_activity()
        self._schedule.on_alarm()
        if not self.link.online:
            self.link.wake_up.set()
        if not self._arming.armed:
            self._checks.schedule.make_due("alarm_output")

    def _trigger(self) -> Trigger:
        codes, scale = self._registers.codes, self._scale
        armed = self._arming.armed and "shock_duration" in codes and not self._shocks.flooding
        threshold, duration = codes.get("shock_threshold"), codes.get("shock_duration", 0)
        return Trigger(scale.full_scale, scale.counts_per_g, threshold, duration, armed)

    def _on_flood(self, is_lasting: bool) -> None:
        # An offline sensor gives up early, because its threshold can be raised only once online.
        tries_harder = self._shocks.flooding and self.link.online
        self.link.attempts = _ATTEMPTS_IN_A_FLOOD if tries_harder else ATTEMPTS
        explanation = (
            f"shock alarms are flooding the line: {label('shock_threshold')} is too low; "
            "raise it above the normal vibration"
        )
        self.set_problem("alarm_flood", explanation if is_lasting else None)
        self._monitor.reschedule()

    # Captures and the machine

    def _schedules_on_line(self) -> list[CaptureSchedule]:
        return [each._schedule for each in self._sensors_on_line()]

    def _sensors_on_line(self) -> list["AccelerometerDriver"]:
        return [each for each in self.context.neighbours() if isinstance(each, AccelerometerDriver)]

    def _may_capture(self) -> bool:
        return self.link.online and not (self.life_cycle.stop_reason or self._shocks.flooding)

    async def _capture_unrequested(self, take: Callable[[], Awaitable[object]]) -> None:
        # Nobody needs to know that it was dropped because the sensor went offline or is stopping.
        async def take_if_online() -> None:
            with suppress(OfflineError):
                await take()

        if self._may_capture():
            with suppress(OfflineError), self.life_cycle.working():
                await self.reporting_errors("capture", take_if_online)

    def _on_machine_peaks(
        self, machine: MachineMonitor, highest: Counts, lowest: Counts, mean: Counts
    ) -> None:
        machine.runs.on_peaks(highest, lowest, mean, self._scale.counts_per_g)
        if self._may_capture() and not self.capturer.busy and machine.claim_capture():
            take = partial(machine.capture_with, self.capturer.take)
            self.tasks.spawn(f"a capture of {self.id}", self._capture_unrequested(take))

    def _require_machine(self) -> MachineMonitor:
        if not self._machine:
            raise ConflictError(
                f'{self.id} watches no machine. Switch on "Watch the machine" in its set-up, '
                "or give it machine: true in the configuration file."
            )
        return self._machine

    @action(exclusive=False, samples=Parameter(Boolean(), False))
    async def capture(self, samples: bool) -> Result:
        return await self.capturer.take(with_samples=samples)

    @action(exclusive=False)
    async def learn_rest(self) -> Result:
        machine = self._require_machine()
        self.link.require_online()
        return {"run_threshold": await machine.learn_rest(self.capturer.compare)}

    @action(
        exclusive=False,
        captures=Parameter(Number(3, 200, whole=True), 30),
        interval=Parameter(Number(0, 86400, "s"), 120),
    )
    async def learn_baseline(self, captures: int, interval: float) -> Result:
        machine = self._require_machine()
        self.link.require_online()
        new = await machine.change(lambda old: old.with_learning(captures, interval))
        return {"state": len(new.states) + 1, "captures": captures, "interval": interval}

    @action(exclusive=False)
    async def cancel_learning(self) -> Result:
        condition = await self._require_machine().change(Condition.without_learning)
        return {"states": len(condition.states)}

    @action(risk="deletes every normal state that was learned", exclusive=False)
    async def forget_baseline(self) -> Result:
        await self._require_machine().change(lambda _: Condition())
        return {"states": 0}

    @action(risk="sets the machine's run time and its number of starts to 0", exclusive=False)
    async def reset_run_time(self) -> Result:
        before = await self._require_machine().runs.reset_totals()
        return {"before": {"run_time": before.hours, "starts": before.starts}}

    # Settings

    def _on_setting_changed(self, key: str) -> None:
        if key == "full_scale":
            self._poller.on_range_changed()
        self._display.on_change(key)
        if key == "alarm_output":
            self._arming.publish()
        if key in ("full_scale", "shock_threshold", "shock_duration", "alarm_output"):
            self._monitor.on_trigger_changed()

    def _on_moved(self, old: int, new: int) -> None:
        self.link.line.listen(alarm(old), None)
        self.link.line.listen(alarm(new), self._on_alarm)
        self.options = replace(self.options, address=new)
        self.context.on_change()
        _LOG.info("%s moved from address %d to %d", self.id, old, new)

    async def read_settings(self) -> Settings:
        return as_settings(await self._writer.read_all())

    async def read_info(self) -> Result:
        counts_per_g = self._scale.counts_per_g if self._poller.knows_range else None
        labels = {each.name.lower(): await self._registers.read_label(each) for each in Label}
        return {"address": self._node.address, "counts_per_g": counts_per_g, **labels}

    async def write_settings(self, wanted: Settings, *, save: bool, confirm: bool) -> Result:
        with self._display.held():
            result = await self._writer.write(wanted, save=save, flooding=self._shocks.flooding)
        self.compare_settings()
        return result

    def known_settings(self) -> Settings:
        return self._writer.lasting_settings()

    def settings_to_restore(self) -> Settings:
        return restorable(super().settings_to_restore(), self._registers.codes)

    async def take_over(self, from_address: int) -> None:
        for other in self._sensors_on_line():
            places = (other._node.address, other._node.other_address)
            if other is not self and from_address in places:
                raise ConflictError(
                    f"Address {from_address} belongs to {other.id}, so its sensor is not moved. "
                    f"First give {other.id} another address with set_address.",
                    field="from_address",
                )
        self.life_cycle.protect()
        await self._node.fetch(from_address)
        await self._writer.read_all()
        await self._writer.save()

    @action()
    async def save_settings(self) -> Result:
        self.life_cycle.protect()
        await self._writer.save()
        return {"settings": await self.keep()}

    @action()
    async def recall_settings(self) -> Result:
        self.life_cycle.protect()
        await self._writer.recall()
        await self._arm()
        return {"settings": as_settings(self._registers.codes)}

    @action(risk="erases the sensor's settings and moves it to address 0")
    async def factory_reset(self) -> Result:
        await self._writer.factory_reset()
        await self._arm()
        return {"settings": as_settings(self._registers.codes), "address": self._node.address}

    @action(
        risk="changes the address at which the sensor answers",
        address=Parameter(whole_number(ADDRESSES)),
    )
    async def set_address(self, address: int) -> Result:
        if address != self._node.address:
            await self._node.move(address, self._node.requests.move_to(address))
        await self._writer.save()
        return {"address": address}

    @action()
    async def calibrate(self) -> Result:
        await self._poller.calibrate()
        return {"full_scale": self._scale.range_name, "counts_per_g": self._scale.counts_per_g}

    @action(exclusive=False)
    async def set_reference(self) -> Result:
        return {"reference": dict(zip(AXES, await self._poller.set_reference(), strict=True))}
