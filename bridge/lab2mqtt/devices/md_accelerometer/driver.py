"""The MD accelerometer's driver."""

import asyncio
import logging
import math
from collections.abc import Sequence
from dataclasses import replace

from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.actions import Result, action
from lab2mqtt.devices.driver import DriverContext, Settings
from lab2mqtt.devices.link import ATTEMPTS
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.devices.runner import LONGEST_SILENCE
from lab2mqtt.devices.unreadable import RetryPolicy, UnreadableValues
from lab2mqtt.entities import Entity
from lab2mqtt.fields import Parameter, whole_number
from lab2mqtt.store import StoreSection

from . import node, protocol
from .capture import Burst
from .counts import PEAK_NAMES, Counts, Peaks
from .entities import OPTIONS, READINGS, settings_at
from .machine.monitoring import MachineMonitoring
from .profile import ADDRESSES, PROFILE
from .protocol import FULL_SCALES, AccelerometerRequests
from .readings.motion import MotionReporter, Scale
from .readings.poller import SensorPoller
from .settings import codes
from .settings.registers import PeriodicChecks, Registers, read_labels
from .settings.writer import AlarmArming, SavedSettings, SettingsWriter
from .shocks.counter import ShockCounter
from .shocks.detector import Trigger
from .shocks.monitor import ShockMonitor

_TRIGGER = ("full_scale", "shock_threshold", "shock_duration", "alarm_output")
_ATTEMPTS_IN_A_FLOOD = 12
_RETRIES = RetryPolicy(6, 9, first_pause=2, longest_pause=300)
_MEAN_AGE_FOR_RUNS = 2.5
"""How old a mean may be for telling whether the machine runs."""
_NOT_MEASURED = (0, 0, 0)
_LOG = logging.getLogger(__name__)


class AccelerometerDriver(MachineMonitoring):
    profile = PROFILE
    settings = settings_at(FULL_SCALES[-1])

    def __init__(self, options: DeviceOptions, context: DriverContext) -> None:
        super().__init__(options, context)
        link, storage, keys = self.link, self.storage, options.extra
        self._shocks = shocks = ShockCounter(
            self.sink, self.outbox, storage, keys["event_interval"], self._on_flood_checked
        )
        self._monitor = ShockMonitor(shocks, self._trigger, link.wake_up.set)
        self._node = place = node.Node(
            options.address or 0, link, storage, context.claim_address, self._on_moved
        )
        self._unreadable = unreadable = UnreadableValues(
            link,
            _RETRIES,
            lambda: link.probe(place.echo()),
            is_excused=lambda _: self.is_flooded() or link.line.is_shared,
            on_change=self._on_readability_changed,
        )
        self._registers = registers = Registers(link, place, unreadable, self._on_setting_changed)
        self._scale = Scale(keys["counts_per_g"], storage, self.set_problem)
        self._motion = MotionReporter(self.reporter)
        self._poller = SensorPoller(
            link, place, unreadable, registers, self._scale, self._motion, self._on_new_peaks
        )
        self._arming = AlarmArming(registers.codes, storage, shocks.set_armed, self.set_problem)
        self._writer = SettingsWriter(
            link,
            place,
            registers,
            SavedSettings(storage),
            self._arming,
            self.transactions,
            self._poller.report_before_range_changes,
        )
        self._checks = PeriodicChecks(
            link,
            place,
            unreadable,
            registers,
            self.reporter,
            lambda: len(context.neighbours()),
            options.poll_interval,
        )
        self._clock = asyncio.get_running_loop().time
        self._measured_at = 0.0

    @staticmethod
    def greeting(address: int) -> Request[object]:
        return AccelerometerRequests(address).echo()

    @classmethod
    def relocated(cls, options: DeviceOptions, storage: StoreSection) -> DeviceOptions:
        return replace(options, address=node.current_address(options.address or 0, storage))

    def entities(self) -> Sequence[Entity]:
        full_scale = FULL_SCALES[self._registers.codes.get("full_scale", -1)]
        settings = (setting.entity() for setting in settings_at(full_scale))
        return (*READINGS, *settings, *self.machine_entities())

    def start(self) -> None:
        super().start()
        self._shocks.start()
        self.link.line.listen(protocol.alarm(self._node.requests.node), self._on_alarm)
        self.link.line.watch_alarm_loss(self._on_gap)

    async def stop(self) -> None:
        await super().stop()
        self.link.line.listen(protocol.alarm(self._node.requests.node), None)
        self.link.line.unwatch_alarm_loss(self._on_gap)
        self._monitor.stop()
        self._shocks.stop()

    # Watching

    async def probe(self) -> None:
        await self._node.probe()

    async def recover(self) -> None:
        online = self.link.online
        await self._checks.after_silence(everything=not online or self._writer.has_unsaved_changes)
        await self._arm()
        if not online:
            self._poller.reported_at = -math.inf
            if not self._shocks.flooding:
                await self._poller.begin()

    async def poll(self) -> None:
        await self._measure()
        # With nobody listening, the peaks keep gathering for the first report that is heard.
        heard = self.context.presence.connected or not self.link.online
        if heard and self._clock() >= self._poller.reported_at + self.reporter.interval:
            await self._poller.report()
        self._measured_at = self._clock()
        await self._check_what_is_due()

    async def heartbeat(self) -> None:
        monitor = self._monitor
        wanted = (
            monitor.needs_peaks or monitor.seconds_to_read <= 0 or self.options.extra["machine"]
        )
        if not wanted:
            await self.probe()
        elif not self._poller.sensor.awaits_late_reply:
            await self._measure()
        await self._check_what_is_due()

    def missed(self) -> bool:
        super().missed()
        self._monitor.on_no_peaks(permanently=False)
        overdue = self._clock() - self._measured_at - self.options.poll_interval
        if self._shocks.flooding and overdue > LONGEST_SILENCE:
            self._motion.unknown()
        return self._shocks.flooding

    def availability_changed(self) -> None:
        super().availability_changed()
        self._monitor.set_reachable(self.link.online)
        if not self.link.online:
            self._unreadable.retry_soon()

    async def _measure(self) -> None:
        mean_age = _MEAN_AGE_FOR_RUNS if self.options.extra["machine"] else math.inf
        await self._poller.measure(min(mean_age, self._monitor.mean_age))
        unreadable = self._unreadable
        if "full_scale" in unreadable or all(name in unreadable for name in PEAK_NAMES.values()):
            self._monitor.on_no_peaks(permanently=True)

    def _on_new_peaks(self, raw: Peaks, corrected: Peaks, mean: Counts, sample: Counts) -> None:
        self._monitor.on_peaks(corrected, mean, sample)
        highest, lowest = (
            _NOT_MEASURED if PEAK_NAMES[sign] in self._unreadable else counts
            for sign, counts in ((1, raw.highest), (-1, raw.lowest))
        )
        if self._poller.sensor.mean is None:  # a few samples are too unsteady a middle for this
            mean = corrected.centre
        self.on_peaks(highest, lowest, mean, self._poller.counts_per_g)

    async def _check_what_is_due(self) -> None:
        for key in self._checks.schedule.due():
            await self._checks.check(key)
            if key == "alarm_output":
                await self._arm()

    async def _arm(self) -> None:
        if self._arming.wanted and not self.passive:
            was_armed = self._arming.armed
            async with self.link.uninterruptible():
                await self._writer.arm()
            if self._arming.armed and not was_armed:
                _LOG.info("%s: shock alarms armed", self.id)

    def _on_readability_changed(self, name: str) -> None:
        if name in self._unreadable:
            self._poller.on_unreadable(name)
        self.show_unreadable("sensor", self._unreadable.names)

    # Shocks

    def is_flooded(self) -> bool:
        return self._shocks.flooding

    def _on_alarm(self, count: int) -> None:
        self._shocks.on_alarm(count)
        self._monitor.on_alarm()
        self.link.note_activity()
        self.captures.on_alarm()
        if not self.link.online:
            self.link.wake_up.set()
        if not self._arming.armed:
            self._checks.schedule.make_due("alarm_output")

    def _on_gap(self, began: float, ended: float) -> None:
        self._poller.sensor.withdraw_peak_request()
        self._monitor.on_gap(began, ended)

    def _trigger(self) -> Trigger:
        known = self._registers.codes
        return Trigger(
            FULL_SCALES[known.get("full_scale", 0)],
            self._poller.counts_per_g,
            known.get("shock_threshold"),
            known.get("shock_duration", 0),
            self._arming.armed and "shock_duration" in known and not self._shocks.flooding,
        )

    def _on_flood_checked(self, lasting: bool) -> None:
        # Before it is online, giving up is better: only then can the threshold be raised.
        persistent = self._shocks.flooding and self.link.online
        self.link.attempts = _ATTEMPTS_IN_A_FLOOD if persistent else ATTEMPTS
        explanation = "alarms are flooding the line: shock_threshold is too low; raise it"
        self.set_problem("alarm_flood", explanation if lasting else None)
        self._monitor.reschedule()

    # Settings

    def _on_setting_changed(self, key: str) -> None:
        if key == "full_scale":
            self._poller.on_range_changed()
            self.describe()
        shown = codes.as_settings(self._registers.codes)
        for each in (key, "shock_threshold") if key == "full_scale" else (key,):
            if each in shown or self._unreadable.names:
                self.sink.state(each, shown.get(each))
        if key == "alarm_output":
            self._arming.changed()
        if key in _TRIGGER:
            self._monitor.on_trigger_changed()

    async def read_settings(self) -> Settings:
        return codes.as_settings(await self._writer.read_all())

    async def read_info(self) -> Result:
        return {
            "address": self._node.requests.node,
            "counts_per_g": self._poller.counts_per_g if self._poller.knows_range else None,
            **await read_labels(self.link.line, self._node.requests, self),
        }

    async def write_settings(self, wanted: Settings, *, save: bool, confirm: bool) -> Result:
        return await self._writer.write(wanted, save=save, flooding=self._shocks.flooding)

    @action()
    async def save_settings(self) -> Result:
        self.life_cycle.protect()
        await self._writer.save()
        return {"settings": await self.read_settings()}

    @action()
    async def recall_settings(self) -> Result:
        self.life_cycle.protect()
        await self._writer.recall()
        await self._arm()
        return {"settings": codes.as_settings(self._registers.codes)}

    @action(risk="erases the sensor's settings and moves it to address 0")
    async def factory_reset(self) -> Result:
        await self._writer.factory_reset()
        await self._arm()
        settings = codes.as_settings(self._registers.codes)
        return {"settings": settings, "address": protocol.FACTORY_NODE}

    @action(
        risk="changes where the sensor answers",
        address=Parameter(whole_number(ADDRESSES)),
    )
    async def set_address(self, address: int) -> Result:
        if address != self._node.requests.node:
            await self._node.move(address, self._node.requests.move_to(address))
        await self._writer.save()
        return {"address": address}

    def _on_moved(self, old: int, new: int) -> None:
        self.link.line.listen(protocol.alarm(old), None)
        self.link.line.listen(protocol.alarm(new), self._on_alarm)
        self.options = replace(self.options, address=new)
        self.context.on_change()
        _LOG.info("%s moved from address %d to %d", self.id, old, new)

    # Measuring on request

    @action()
    async def calibrate(self) -> Result:
        poller = self._poller
        scale_code = await poller.calibrate()
        self.reporter.start_over()
        poller.reported_at = -math.inf
        full_scale = OPTIONS["full_scale"][scale_code]
        return {"full_scale": full_scale, "counts_per_g": poller.counts_per_g}

    async def read_burst(self) -> Burst:
        poller, monitor = self._poller, self._monitor
        if (wait := monitor.seconds_to_read) < math.inf:  # a shock's strength cannot wait for it
            await asyncio.sleep(wait)
            await self._measure()
        counts = await poller.read_burst()
        monitor.on_burst(counts, poller.sensor.rest)
        return Burst(counts, self._trigger().full_scale, poller.counts_per_g)
