"""Starts and stops the devices, both those from the file and those from the store."""

import asyncio
import logging
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

from lab2mqtt.bus.line import Line
from lab2mqtt.bus.transport.connection import Tap
from lab2mqtt.config.lines import LinePlan
from lab2mqtt.config.model import Config
from lab2mqtt.devices.driver import Driver, DriverContext
from lab2mqtt.devices.ledger import Ledger, ledger_storage
from lab2mqtt.devices.life_cycle import StopReason
from lab2mqtt.devices.measurements import Measurements, Shocks
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.devices.registry import DRIVERS
from lab2mqtt.devices.runner import DeviceRunner
from lab2mqtt.errors import ConflictError, UnknownDeviceError, quoted
from lab2mqtt.fields import name_hint
from lab2mqtt.hub import Hub
from lab2mqtt.presence import Presence
from lab2mqtt.state_sink import StateSink
from lab2mqtt.store import Store, StoreSection

from .claims import AddressClaims, is_same_place
from .lines import OpenLines
from .planning import Planner

_MOST_ANALYSES = 2
"""Each is a process of some 70 MiB."""
_LOG = logging.getLogger(__name__)


class RunningDevices:
    """The bridge's running devices, with a DeviceRunner for each and the lines that they share.

    `sink_for` gives each device its StateSink. With `passive`, devices write only on request.
    """

    def __init__(
        self,
        config: Config,
        store: Store,
        presence: Presence,
        sink_for: Callable[[str], StateSink],
        *,
        tap: Tap | None = None,
        passive: bool = False,
    ) -> None:
        self.config, self.store = config, store
        self.topics = Hub[bytes]()
        """The MQTT topics from which devices take readings."""
        self.ledger = Ledger(ledger_storage(store))
        self.lines = OpenLines(config.ports, store, tap)
        self.planner = Planner(store)
        self.runners: dict[str, DeviceRunner] = {}
        self.claims = AddressClaims(lambda: (each.options for each in self.drivers()))
        self.on_change: Callable[[], None] = lambda: None
        self.may_search = True
        """Drivers that start from now on may look for a silent unit at other baud rates."""
        self._presence, self._sink_for = presence, sink_for
        self._wind_down: Callable[[DeviceRunner], asyncio.Future[None]] | None = None
        self._passive = passive
        self._measurements, self.shocks = Measurements(), Shocks()
        self._analyses = asyncio.Semaphore(_MOST_ANALYSES)
        self._by_line: dict[Line | None, Sequence[Driver]] = {}
        """A cache of `drivers`, which polls call. It is cleared whenever `runners` changes."""

    def drivers(self, line: Line | None = None) -> Sequence[Driver]:
        if line not in self._by_line:
            drivers = (each.driver for each in self.runners.values())
            self._by_line[line] = [each for each in drivers if line in (None, each.link.line)]
        return self._by_line[line]

    def driver(self, device_id: str) -> Driver:
        if device_id not in self.runners:
            raise unknown_device(device_id, self.runners)
        return self.runners[device_id].driver

    def options_of(self, device_id: str) -> DeviceOptions | None:
        return self.planner.configured(self.config, device_id)

    def dependants(self, device_id: str) -> list[str]:
        """Return the ids of the devices that rely on this one's readings or shocks."""
        keys = [each.key for each in self.driver(device_id).entities()]
        readers = (self._measurements.watching(f"{device_id}.{key}") for key in keys)
        return sorted({*self.shocks.watching(device_id)}.union(*readers))

    def plan_start(self, warn: Callable[[str], None]) -> list[LinePlan]:
        self.lines.forget_overruled_rates()
        if not self._passive:
            self.planner.note_absent_devices(self.config)
        self.planner.settle_moves(self.config, warn)
        return self.planner.plan(self.config, self.lines.remembered_rates(self.config.ports), warn)

    def start_all(self, plans: Iterable[LinePlan]) -> None:
        for plan in plans:
            line = self.lines.open(plan.name, plan.baud_rate)
            for options in plan.devices:
                self.start(options, line)

    def start(self, options: DeviceOptions, line: Line) -> None:
        """Start one device on a line. It replaces a stopped device with the same id."""
        sink = self._sink_for(options.id)
        try:
            context = self._context(options, line, sink, self.planner.storage(options.id))
            driver = DRIVERS[options.type](options, context)
            runner = DeviceRunner(driver, partial(self.lines.confirm_rate, line, driver.profile))
            self.runners[options.id] = runner
            self._by_line.clear()
            runner.start()
        except Exception:  # it stays offline, and the others run
            _LOG.exception("Bug in starting %s", options.id)
            self.remove(options.id)
            sink.describe(DRIVERS[options.type].description(options, (), {}))
        else:
            # The bridge is stopping, and the replaced device may have left an output on.
            if self._wind_down:
                self._wind_down(runner)

    def start_passive(self, options: DeviceOptions, line: Line) -> DeviceRunner:
        """Start a passive driver for a unit that is no running device. The caller must stop it."""
        configured = self.options_of(options.id)
        # What is stored under the id may be about another unit by now.
        is_same_unit = configured is not None and is_same_place(configured, options)
        storage = self.planner.storage(options.id) if is_same_unit else self.store.scratch_section()
        context = self._context(options, line, StateSink(), storage)
        context = replace(context, passive=True, may_search=False, ledger=None)
        runner = DeviceRunner(DRIVERS[options.type](options, context), lambda: None)
        runner.start()
        return runner

    def _context(
        self, options: DeviceOptions, line: Line, sink: StateSink, storage: StoreSection
    ) -> DriverContext:
        return DriverContext(
            line=line,
            sink=sink,
            presence=self._presence,
            storage=storage,
            measurements=self._measurements,
            neighbours=partial(self.drivers, line),
            options_of=self.options_of,
            taken_addresses=partial(self.claims.taken_addresses, options),
            claim_address=partial(self._claim_address, options),
            remember_baud_rate=partial(self._remember_rate, line),
            on_change=lambda: self.on_change(),
            passive=self._passive,
            may_search=self.may_search,
            shocks=self.shocks,
            topics=self.topics,
            ledger=self.ledger,
            analyses=self._analyses,
        )

    async def _remember_rate(self, line: Line, rate: int) -> None:
        await self.lines.remember_rate(line.name, rate)
        self.on_change()

    def _claim_address(self, device: DeviceOptions, address: int) -> AbstractContextManager[None]:
        if address in self.claims.taken_addresses(device):
            raise ConflictError(f"address {address} is in use on {device.port}", field="address")
        return self.claims.claim(replace(device, address=address))

    def remove(self, device_id: str) -> None:
        self.runners.pop(device_id, None)
        self._by_line.clear()

    def wind_down_all(self, why: StopReason, *, leaving: bool) -> asyncio.Future[list[None]]:
        """Begin to stop all devices at once, and any that starts later. The future awaits them."""
        self._wind_down = partial(DeviceRunner.wind_down, why=why, leaving=leaving)
        return asyncio.gather(*map(self._wind_down, self.runners.values()))

    async def stop_all(self, why: StopReason = StopReason.STOP, *, leaving: bool) -> None:
        await self.wind_down_all(why, leaving=leaving)
        for device_id in list(self.runners):
            self.remove(device_id)
        await asyncio.gather(*(self.lines.close(line) for line in self.lines))


def unknown_device(device_id: str, known: Iterable[str]) -> UnknownDeviceError:
    message = f"unknown device {quoted(device_id)}; {name_hint(device_id, known)}"
    return UnknownDeviceError(message, field="device")
