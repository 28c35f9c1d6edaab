"""Runs the bridge's own driver on the unit for a moment, in the mode that writes nothing."""

import asyncio
import logging
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

from lab2mqtt.bus.line import Line
from lab2mqtt.devices.driver import Driver, DriverContext
from lab2mqtt.devices.examining import REPORT_IT, Finding
from lab2mqtt.devices.life_cycle import StopReason
from lab2mqtt.devices.measurements import Measurements
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.devices.registry import DRIVERS
from lab2mqtt.devices.runner import DeviceRunner
from lab2mqtt.entities import LAST_ERROR
from lab2mqtt.presence import Presence
from lab2mqtt.tasks import wait_for_event

from ..live.view import DeviceView, rows
from ..live.watch import ViewSink
from .device_lookup import ConfiguredDevice

_POLL_INTERVAL = 0.5
_RUN_TIME = 2.0
_FIRST_CONTACT_TIMEOUT = 120.0
"""A DO 9404 at 300 baud takes 35 s, and longer for each request that it ignores."""
_RETRY_TIME = 20.0
_LONGEST_SILENCE = 3.0
_CHECK_INTERVAL = 0.05


@dataclass
class DriverCheck:
    """The result of running the driver on the unit: whether it works, and what it read."""

    options: DeviceOptions
    """With the address at which the driver ended up."""
    works: bool
    readings: list[tuple[str, str]]
    warnings: list[str]
    last_logged: str

    def findings(self, known_warnings: Sequence[str]) -> Iterator[Finding]:
        if self.works:
            yield Finding("Driver", "ok", "it comes online, and reads the unit")
        else:
            text = self.last_logged or "it does not come online"
            advice = f"Follow the advice above, if there is any. {REPORT_IT}"
            yield Finding("Driver", "fault", text, advice)
        for warning in dict.fromkeys(self.warnings):
            if not any(each in warning for each in known_warnings):
                advice = "The bridge will warn of this too."
                yield Finding("Driver", "warning", warning, advice)


class _LastWarning(logging.Handler):
    message = ""

    def emit(self, record: logging.LogRecord) -> None:
        self.message = record.getMessage()


async def check_driver(device: ConfiguredDevice, line: Line) -> DriverCheck:
    sink, quick = ViewSink(), min(device.options.poll_interval, _POLL_INTERVAL)
    options = replace(device.options, poll_interval=quick, report_interval=0)
    driver = _passive_driver(options, device, line, sink)
    runner = DeviceRunner(driver, lambda: None)
    # Only the runner's log says why a device is offline.
    log, collector = logging.getLogger(DeviceRunner.__module__), _LastWarning(logging.WARNING)
    log.addHandler(collector)
    runner.start()
    try:
        await wait_for_event(runner.decided, _FIRST_CONTACT_TIMEOUT)
        if works := await _comes_online(driver):
            await asyncio.sleep(_RUN_TIME)
            works = await _comes_online(driver)
        readings = _readings(sink.view) if works else []
    finally:
        await runner.wind_down(StopReason.STOP, leaving=False)
        log.removeHandler(collector)
    options = replace(device.options, address=driver.options.address)
    return DriverCheck(options, works, readings, sink.warnings, collector.message)


async def _comes_online(driver: Driver) -> bool:
    """Wait for the driver to come online. It may retry for as long as the unit sends anything."""
    link, clock = driver.link, asyncio.get_running_loop().time
    began = clock()
    while not link.online:
        if clock() > min(began + _RETRY_TIME, max(began, link.last_activity) + _LONGEST_SILENCE):
            return False
        await asyncio.sleep(_CHECK_INTERVAL)
    return True


def _passive_driver(
    options: DeviceOptions, device: ConfiguredDevice, line: Line, sink: ViewSink
) -> Driver:
    async def keep_no_rate(_rate: int) -> None:
        """The store is a copy."""

    presence, drivers = Presence(), list[Driver]()
    presence.broker_connected()
    context = DriverContext(
        line=line,
        sink=sink,
        presence=presence,
        storage=device.storage,
        measurements=Measurements(),
        neighbours=lambda: drivers,
        options_of={each.id: each for each in device.plan.devices}.get,
        taken_addresses=tuple,
        claim_address=lambda _: nullcontext(),
        remember_baud_rate=keep_no_rate,
        on_change=lambda: None,
        passive=True,
    )
    drivers.append(DRIVERS[options.type](options, context))
    return drivers[0]


def _readings(view: DeviceView) -> list[tuple[str, str]]:
    """List every known state, and also the unknown ones that a dashboard would show."""
    on_dashboard = dict(rows(view, everything=False))
    return [
        (key, value)
        for key, value in rows(view, everything=True)
        if key != LAST_ERROR.key and (value != "unknown" or key in on_dashboard)
    ]
