"""Runs the bridge's own driver on the unit for a moment, in the mode that writes nothing."""

import asyncio
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from lab2mqtt.bus.line import Line
from lab2mqtt.devices.driver import Driver
from lab2mqtt.devices.examining import REPORT_IT, Finding
from lab2mqtt.devices.life_cycle import StopReason
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.devices.runner import DeviceRunner
from lab2mqtt.entities import LAST_ERROR
from lab2mqtt.errors import InternalError
from lab2mqtt.service.running_devices import RunningDevices
from lab2mqtt.tasks import wait_for_event

from ..live.view import DeviceView, rows
from ..live.watch import ViewSink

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


async def check_driver(
    running: RunningDevices, options: DeviceOptions, line: Line, sink: ViewSink
) -> DriverCheck:
    """Start the device on the line, and stop it again. `running` must make it publish to `sink`."""
    quick = min(options.poll_interval, _POLL_INTERVAL)
    running.may_search = False  # the check is of the line as it is configured
    running.start(replace(options, poll_interval=quick, report_interval=0), line)
    if not (runner := running.runners.get(options.id)):
        raise InternalError(f"the driver of {options.id} cannot start")
    driver = runner.driver
    # Only the runner's log says why a device is offline.
    log, collector = logging.getLogger(DeviceRunner.__module__), _LastWarning(logging.WARNING)
    log.addHandler(collector)
    try:
        await wait_for_event(runner.decided, _FIRST_CONTACT_TIMEOUT)
        if works := await _comes_online(driver):
            await asyncio.sleep(_RUN_TIME)
            works = await _comes_online(driver)
        readings = _readings(sink.view) if works else []
    finally:
        await runner.wind_down(StopReason.STOP, leaving=False)
        log.removeHandler(collector)
    options = replace(options, address=driver.options.address)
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


def _readings(view: DeviceView) -> list[tuple[str, str]]:
    """List every known state, and also the unknown ones that a dashboard would show."""
    on_dashboard = dict(rows(view, everything=False))
    return [
        (key, value)
        for key, value in rows(view, everything=True)
        if key != LAST_ERROR.key and (value != "unknown" or key in on_dashboard)
    ]
