"""The MD accelerometer's driver."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from lab2mqtt.bus.jobs import Priority
from lab2mqtt.bus.search import SEARCH_TIMEOUT
from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.actions import Result, action
from lab2mqtt.devices.driver import Settings, Surroundings, outcome_of_writing
from lab2mqtt.devices.link import ATTEMPTS
from lab2mqtt.devices.options import DeviceOptions
from lab2mqtt.devices.supervisor import HEARTBEAT, LONGEST_SILENCE
from lab2mqtt.entities import Entity
from lab2mqtt.errors import NoReplyError, RefusedError
from lab2mqtt.fields import Parameter, whole_number
from lab2mqtt.store import Memory

from . import codes, node, protocol, scale
from .arming import Arming
from .capture import Burst
from .check_schedule import CheckSchedule
from .entities import OPTIONS, READINGS, settings_at
from .machine.monitoring import Monitoring
from .profile import ADDRESSES, PROFILE
from .protocol import FULL_SCALES, REGISTERS, Label, Order, Requests
from .sensor import RestartedError, Sensor
from .shocks import Shocks

_VITAL = ("full_scale", "alarm_output")
_VITAL_CHECK = 29.5
"""The longest time between two checks of these."""
_ATTEMPTS_IN_A_FLOOD = 12
_TEMPERATURE_DEAD_BAND = 2
_LOG = logging.getLogger(__name__)


class Accelerometer(Monitoring):
    profile = PROFILE
    settings = settings_at(FULL_SCALES[-1])

    def __init__(self, options: DeviceOptions, surroundings: Surroundings) -> None:
        super().__init__(options, surroundings)
        self._node = node.Node(
            options.address or 0, self.link, self.memory, self._other_addresses, self._moved
        )
        self._sensor = Sensor(self, self._node, self._show_setting, self.saw_peaks)
        interval = options.extra["event_interval"]
        self._shocks = Shocks(
            self.outlet, surroundings.audience, self.memory, interval, self._flood_changed
        )
        self._checks = CheckSchedule(self._check_period)
        self._clock = asyncio.get_running_loop().time
        self._arming = Arming(self, self._sensor)
        self._trying_out = False
        self._temperature: int | None = None
        self._measured_at = 0.0

    @staticmethod
    def greeting(address: int) -> Request[object]:
        return Requests(address).order(Order.ECHO)

    @classmethod
    def relocated(cls, options: DeviceOptions, memory: Memory) -> DeviceOptions:
        return replace(options, address=node.recall(options.address or 0, memory)["current"])

    def entities(self) -> Sequence[Entity]:
        full_scale = FULL_SCALES[self._sensor.codes.get("full_scale", -1)]
        settings = (setting.entity() for setting in settings_at(full_scale))
        return (*READINGS, *settings, *self.machine_entities())

    def start(self) -> None:
        super().start()
        self._shocks.start()
        self.link.line.listen(protocol.alarm(self._node.requests.node), self._alarm)

    async def stop(self) -> None:
        await super().stop()
        self.link.line.listen(protocol.alarm(self._node.requests.node), None)
        self._shocks.stop()

    # Watching

    async def probe(self) -> None:
        await self._node.probe()

    async def recover(self) -> None:
        known = dict(self._sensor.codes)
        for key in _VITAL:
            await self._check(key)
        if not self.link.online or self._trying_out or self._sensor.codes != known:
            for key in (*(key for key in REGISTERS if key not in _VITAL), "temperature"):
                await self._check(key)
        if not self.link.online:
            self._sensor.report_soon()
            if not self._shocks.flooding:
                await self._sensor.learn_layout()

    async def poll(self) -> None:
        await self._sensor.measure()
        self._measured_at = self._clock()
        await self._check_what_is_due()

    async def heartbeat(self) -> None:
        await self.probe()
        if self.options.extra["machine"]:
            await self._sensor.read_peaks()
        await self._check_what_is_due()

    def missed(self) -> bool:
        super().missed()
        overdue = self._clock() - self._measured_at - self.options.poll_interval
        if self._shocks.flooding and overdue > LONGEST_SILENCE:
            self._sensor.motion.unknown()
        return self._shocks.flooding

    def availability_changed(self) -> None:
        super().availability_changed()
        self._shocks.set_online(self.link.online)

    async def _check_what_is_due(self) -> None:
        for key in self._checks.due():
            await self._check(key)

    async def _check(self, key: str) -> None:
        if key == "temperature":
            request = self._node.requests.temperature()
            self._temperature = await self.link.read(request, self._temperature)
            self.reporter.offer(key, self._temperature, _TEMPERATURE_DEAD_BAND)
        else:
            known = self._sensor.codes.get(key)
            if known not in (await self._sensor.read(key), None) and self.link.online:
                self.link.distrust()
                for other in REGISTERS:
                    self._checks.hasten(other)
        if key == "alarm_output":
            await self._arm()
        self._checks.done(key)

    def _check_period(self, key: str) -> float:
        """A one-byte reply often costs a quiet gap, so a crowded line gets fewer."""
        crowd = len(self.surroundings.neighbours())
        if key in _VITAL:
            return min(max(10, crowd), _VITAL_CHECK - min(self.options.poll_interval, HEARTBEAT))
        return max(10, 8 * crowd) if key == "temperature" else max(60, 40 * crowd)

    async def _arm(self) -> None:
        if self._arming.wanted:
            async with self.link.undisturbed():
                if await self._arming.arm() and not self._trying_out:
                    with suppress(NoReplyError):
                        await self._save()

    def _alarm(self, count: int) -> None:
        self._shocks.alarm(count)
        self.link.saw_life()
        self.captures.shaken()
        if not self.link.online:
            self.link.attention.set()
        if not self._arming.armed:
            self._checks.hasten("alarm_output")

    def _flood_changed(self, lasting: bool) -> None:
        # Before it is online, giving up is better: only then can the threshold be raised.
        persistent = self._shocks.flooding and self.link.online
        self.link.attempts = _ATTEMPTS_IN_A_FLOOD if persistent else ATTEMPTS
        explanation = "alarms are flooding the line: shock_threshold is too low; raise it"
        self.flag_problem("alarm_flood", explanation if lasting else None)

    def _show_setting(self, key: str) -> None:
        known = self._sensor.codes
        if key == "full_scale":
            self.describe()
        for each in (key, "shock_threshold") if key == "full_scale" else (key,):
            if each in known and "full_scale" in known:
                self.outlet.state(each, codes.physical(each, known[each], known["full_scale"]))
        if key == "alarm_output":
            self._shocks.set_armed(self._arming.armed)
            self._arming.judge()

    # Settings

    async def read_settings(self) -> Settings:
        return codes.as_settings(await self._sensor.read_all())

    async def read_info(self) -> Result:
        info: dict[str, object] = {
            "address": self._node.requests.node,
            "counts_per_g": self._sensor.counts_per_g,
        }
        for label in Label:
            # Reserved commands: silence is no fault, so they bypass the link's bookkeeping.
            request = self._node.requests.label(label)
            outcome = await self.link.line.exchange(request, self, Priority.COMMAND, SEARCH_TIMEOUT)
            clear = outcome.frame and not (outcome.junk or outcome.maybe_late)
            info[label.name.lower()] = request.decode(outcome.frame or b"") if clear else None
        return info

    async def write_settings(self, wanted: Settings, *, save: bool, confirm: bool) -> Result:
        sensor = self._sensor
        known = dict(sensor.codes)
        if self._shocks.flooding and wanted.keys() == {"shock_threshold"}:
            # Every exchange is a gamble until the flood ends, so end it first.
            await sensor.get_threshold_through(wanted)
            current = await sensor.read_all()
            before = current | known
        else:
            before = current = await sensor.read_all()
        target = codes.wanted_codes(wanted, current)
        if target.get("full_scale", current["full_scale"]) != current["full_scale"]:
            await sensor.report_before_range_changes()

        def show(key: str, code: int) -> object:
            return codes.physical(key, code, sensor.codes["full_scale"])

        try:
            await self.transactions.write_all(
                codes.steps_between(current, target), sensor.write, show
            )
        except RestartedError:
            await self._recall()
            message = f"{self.id} restarted in the meantime, and has its saved settings; try again"
            raise NoReplyError(message) from None
        if "alarm_output" in wanted:
            self._arming.choose(wanted["alarm_output"])
        self._trying_out = True
        if save:
            await self._save()
        return outcome_of_writing(codes.as_settings(before), codes.as_settings(sensor.codes))

    async def _save(self) -> None:
        """Nothing shows whether a save happened, and a second one does no harm."""
        try:
            await self.link.insist(self._node.requests.order(Order.SAVE))
        except NoReplyError as error:
            message = f"{self.id} did not confirm saving; its settings hold until it loses power"
            raise NoReplyError(message) from error
        self._trying_out = False
        self._node.settled()
        self._arming.save_choice()

    @action()
    async def save_settings(self) -> Result:
        await self._save()
        return {"settings": await self.read_settings()}

    @action()
    async def recall_settings(self) -> Result:
        return {"settings": await self._recall()}

    async def _recall(self) -> Settings:
        await self._sensor.report_before_range_changes()
        self.link.distrust()
        await self.link.insist(self._node.requests.order(Order.RECALL))
        self._trying_out = False
        self._arming.recall_choice()
        return await self._read_and_arm()

    @action(risk="erases the sensor's settings and moves it to address 0")
    async def factory_reset(self) -> Result:
        order = self._node.requests.order(Order.FACTORY_RESET)
        await self._sensor.report_before_range_changes()
        self.link.distrust()
        if self._node.requests.node == protocol.FACTORY_NODE:
            with suppress(NoReplyError):
                await self.link.ask(order)
        else:
            await self._node.move(protocol.FACTORY_NODE, order)
        if await self._sensor.read_all() != protocol.FACTORY_CODES:
            raise RefusedError(f"{self.id} did not return to its factory settings")
        self._node.settled()
        self._trying_out = False
        self._arming.choose(None)
        self._arming.save_choice()
        return {"settings": await self._read_and_arm(), "address": protocol.FACTORY_NODE}

    async def _read_and_arm(self) -> Settings:
        await self._sensor.read_all()
        await self._arm()
        return codes.as_settings(self._sensor.codes)

    # Address

    @action(
        risk="changes where the sensor answers",
        address=Parameter(whole_number(ADDRESSES)),
    )
    async def set_address(self, address: int) -> Result:
        if address != self._node.requests.node:
            await self._node.move(address, self._node.requests.move_to(address))
        await self._save()
        return {"address": address}

    def _other_addresses(self) -> list[int]:
        others = (each.options for each in self.surroundings.neighbours() if each is not self)
        return [each.address or 0 for each in others if each.type == PROFILE.name]

    def _moved(self, old: int, new: int) -> None:
        self.link.line.listen(protocol.alarm(old), None)
        self.link.line.listen(protocol.alarm(new), self._alarm)
        self.options = replace(self.options, address=new)
        self.surroundings.on_change()
        _LOG.info("%s moved from address %d to %d", self.id, old, new)

    # Measuring on request

    @action()
    async def calibrate(self) -> Result:
        sensor = self._sensor
        scale_code = await sensor.read("full_scale")
        sensor.scale.require_not_given(scale_code)
        await sensor.read_peaks()
        samples = await scale.sample_at_rest(self.link, sensor.current_request)
        counts_per_g = scale.measure_gravity(samples, await sensor.read_peaks())
        await sensor.require_same_scale()
        await sensor.scale.remember(scale_code, counts_per_g)
        self.flag_problem("scale_mismatch", None)
        self.reporter.start_over()
        sensor.report_soon()
        return {"full_scale": OPTIONS["full_scale"][scale_code], "counts_per_g": counts_per_g}

    async def read_burst(self) -> Burst:
        sensor = self._sensor
        counts = await sensor.read_burst()
        return Burst(counts, FULL_SCALES[sensor.codes["full_scale"]], sensor.counts_per_g)

    def is_flooded(self) -> bool:
        return self._shocks.flooding
