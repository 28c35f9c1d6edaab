"""The examination from beginning to end: listen, try the driver, then look at the raw bytes."""

import asyncio
import re
from collections import Counter
from collections.abc import Callable, Iterable

from lab2mqtt.bus.transport.connection import Tap
from lab2mqtt.bus.transport.port_names import has_fixed_baud_rate, parse_gateway
from lab2mqtt.bus.transport.port_sharing import programs_using, restoring_settings
from lab2mqtt.devices.examining import (
    PATIENT_TIMEOUT,
    ExaminedDevice,
    Finding,
    RawReader,
    RawReply,
    examination_of,
)
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.devices.registry import DRIVERS
from lab2mqtt.devices.runner import HEARTBEAT
from lab2mqtt.errors import BusyError, PortError
from lab2mqtt.presence import Presence
from lab2mqtt.service.running_devices import RunningDevices
from lab2mqtt.service.scanning import all_greetings

from ..live.watch import ViewSink
from . import line_diagnosis
from .device_lookup import ConfiguredDevice
from .driver_check import check_driver
from .report import DoctorReport

_SETTLING = 0.3
"""Seconds to wait for a gateway's buffer, and for stray bytes behind the driver's last reply."""
_LISTENING = 1.0
_LISTENING_AT_A_GATEWAY = HEARTBEAT + 0.5
"""Another bridge on the same gateway would send a request within this time."""
_GREETINGS = 10
_GREETINGS_IF_SILENT = 2


async def examine(
    device: ConfiguredDevice, show: Callable[[str], None], tap: Tap | None = None
) -> DoctorReport:
    """Open the device's port, and examine the unit. Raises PortError or BusyError if it cannot."""
    presence, sink = Presence(), ViewSink()
    presence.broker_connected()  # or a driver would hold its readings back
    running = RunningDevices(
        device.config, device.store, presence, lambda _: sink, tap=tap, passive=True
    )
    with restoring_settings(device.plan.name):
        try:
            return await _Examiner(device, running, sink, show).run()
        finally:
            await running.stop_all(leaving=False)


class _Examiner:
    """Examines one unit on its port, with reads alone, and gathers the findings in a report."""

    def __init__(
        self,
        device: ConfiguredDevice,
        running: RunningDevices,
        sink: ViewSink,
        show: Callable[[str], None],
    ) -> None:
        self._device, self._running, self._sink, self._show = device, running, sink, show
        self._driver = DRIVERS[device.options.type]
        self._examination = examination_of(self._driver)
        self._alarm = _any_of(map(re.escape, _all_alarms()))
        plan = device.plan
        self._line = running.lines.open(plan.name, plan.baud_rate)
        self._line.connection.allowed_requests = self._reads()
        self._reader = RawReader(self._line.connection, plan.options, self._alarm)
        self._report = DoctorReport(device.options, plan.baud_rate, self._examination)

    async def run(self) -> DoctorReport:
        self._add(*self._device.findings)
        await self._open()
        try:
            await self._examine()
        except PortError as error:
            advice = "Check the adapter's plug. With a gateway, check that no other client uses it."
            self._add(Finding("Port", "fault", str(error), advice))
        return self._report

    async def _open(self) -> None:
        connection = self._line.connection
        await connection.tried.wait()
        others = " and ".join(programs_using(connection.name))
        if not connection.opened.is_set():
            if "it is busy" not in connection.problem:
                raise PortError(connection.problem)
            raise BusyError(
                f"{connection.name} is busy: {others or 'another program'} has it open. "
                "If that is a running bridge, stop it first"
            )
        if others:
            advice = "That program may take replies away. Stop it before the bridge runs."
            self._add(Finding("Port", "warning", f"{others} has it open too", advice))

    async def _examine(self) -> None:
        line = self._line
        self._show("listening to the idle line")
        alarms, is_flooded = await self._listen()
        if not self._report.works:  # asking now would mislead the other client too
            return
        self._show("running the bridge's driver")
        for each in self._device.neighbours:
            if alarm := examination_of(DRIVERS[each.type]).alarm:
                line.listen(alarm(each.address or 0), lambda _: None)
        check = await check_driver(self._running, self._device.options, line, self._sink)
        self._report.options, self._report.readings = check.options, check.readings
        await line.wait_for_exchange()  # its reply would else be taken for stray bytes
        is_shared = line.is_shared
        self._show("examining the raw replies")
        unit = ExaminedDevice(
            check.options, self._device.storage, self._device.neighbours, alarms, is_flooded
        )
        with line.connection.diverted_to(self._reader.receive):
            greetings = await self._greet(check.options, is_there=check.works)
            shared_address = line_diagnosis.judge_shared_address(greetings)
            if shared_address or is_shared:
                self._report.readings = []  # they may be another unit's
                self._add(shared_address or line_diagnosis.ANOTHER_CLIENT)
                return
            if answers := any(each.frame for each in greetings):
                await self._examine_replies(unit)
        if answers or check.works:
            self._add(*check.findings(self._examination.known_warnings))
        else:
            self._add(line_diagnosis.judge_silence(greetings, self._examination.if_silent))
            self._add(await line_diagnosis.search(self._device, line, self._show))

    async def _listen(self) -> tuple[Counter[bytes], bool]:
        """Listen to the idle line. Return the alarms that came, and whether they are a flood."""
        line = self._line
        seconds = _LISTENING_AT_A_GATEWAY if parse_gateway(line.name) else _LISTENING
        with line.connection.diverted_to(self._reader.receive):
            await self._reader.listen(_SETTLING)
            received = b"".join(each.data for each in await self._reader.listen(seconds))
        if has_fixed_baud_rate(line.name):
            self._add(line_diagnosis.judge_gateway(speaks_telnet=line.connection.speaks_telnet))
        replies = _any_of(examination_of(each).reply_pattern for each in DRIVERS.values())
        self._add(line_diagnosis.judge_idle_line(received, seconds, self._alarm, replies))
        alarms = Counter(self._alarm.findall(received))
        return alarms, line_diagnosis.is_flood(alarms.total(), seconds)

    async def _greet(self, options: DeviceOptions, *, is_there: bool) -> list[RawReply]:
        await asyncio.sleep(_SETTLING)
        greeting, replies = self._driver.greeting(options.address or 0), list[RawReply]()
        while len(replies) < (_GREETINGS if is_there else _GREETINGS_IF_SILENT):
            answered = any(each.frame for each in replies)
            replies.append(await self._reader.ask(greeting, None if answered else PATIENT_TIMEOUT))
            is_there = is_there or bool(replies[-1].frame)
        return replies

    async def _examine_replies(self, unit: ExaminedDevice) -> None:
        reader, of_the_type = self._reader, []
        if self._examination.examine:
            async for finding in self._examination.examine(reader, unit):
                of_the_type.append(finding)
                self._show(f"examined: {finding.topic.lower()}")
        replies = reader.replies
        self._add(line_diagnosis.judge_echo(replies))
        # In a flood, each exchange begins and ends in the middle of an alarm.
        if not unit.is_flooded:
            self._add(line_diagnosis.judge_stray_bytes(replies))
        timeout = self._device.plan.options.timeout
        self._add(*line_diagnosis.judge_times(replies, reader.on_the_wire, timeout))
        self._add(line_diagnosis.judge_losses(len(replies), reader.losses, reader.contradictions))
        self._add(*of_the_type)

    def _add(self, *findings: Finding) -> None:
        self._report.findings += findings

    def _reads(self) -> set[bytes] | None:
        """List the type's own reads at any address, and the greetings that a scan sends.

        For a type that lists no reads this returns None, and its passive driver is trusted.
        """
        if not (reads := self._examination.reads):
            return None
        own = (each for at in self._driver.profile.addresses or [0] for each in reads(at))
        return {each.data for each in (*own, *all_greetings())}


def _all_alarms() -> list[bytes]:
    """List the alarms of every address, since a unit that is not in the file may send them."""
    return [
        alarm(address)
        for driver in DRIVERS.values()
        if (alarm := examination_of(driver).alarm)
        for address in driver.profile.addresses or [0]
    ]


def _any_of(patterns: Iterable[bytes]) -> re.Pattern[bytes]:
    return re.compile(b"|".join(patterns) or rb"(?!)", re.DOTALL)
