"""The devices that run, from the file and from the store, each on its line."""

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
from lab2mqtt.devices.driver import Driver, Surroundings
from lab2mqtt.devices.life_cycle import Ending
from lab2mqtt.devices.measurements import Measurements
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.devices.registry import DRIVERS
from lab2mqtt.devices.runner import Supervisor
from lab2mqtt.errors import ConflictError, UnknownDeviceError, quoted
from lab2mqtt.fields import advice
from lab2mqtt.presence import Audience
from lab2mqtt.state_sink import Outlet
from lab2mqtt.store import Store

from .claims import Places
from .lines import Lines
from .planning import Planner

_LOG = logging.getLogger(__name__)


class RunningDevices:
    def __init__(
        self,
        config: Config,
        store: Store,
        audience: Audience,
        outlet_for: Callable[[str], Outlet],
        *,
        tap: Tap | None = None,
        passive: bool = False,
    ) -> None:
        self.config = config
        self.lines = Lines(config.ports, store, tap)
        self.planner = Planner(store)
        self.supervisors: dict[str, Supervisor] = {}
        self.places = Places(lambda: (each.options for each in self.drivers()))
        self.on_change: Callable[[], None] = lambda: None
        self._audience, self._outlet_for = audience, outlet_for
        self._wind_down: Callable[[Supervisor], asyncio.Future[None]] | None = None
        self._passive = passive
        self._measurements = Measurements()
        self._by_line: dict[Line | None, Sequence[Driver]] = {}
        """A cache, cleared whenever `supervisors` changes."""

    def drivers(self, line: Line | None = None) -> Sequence[Driver]:
        if line not in self._by_line:
            drivers = (each.driver for each in self.supervisors.values())
            self._by_line[line] = [each for each in drivers if line in (None, each.link.line)]
        return self._by_line[line]

    def driver(self, device_id: str) -> Driver:
        if device_id not in self.supervisors:
            raise unknown_device(device_id, self.supervisors)
        return self.supervisors[device_id].driver

    def options_of(self, device_id: str) -> DeviceOptions | None:
        return self.planner.configured(self.config, device_id)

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
        """It takes the place of a stopped device of the same id."""
        outlet = self._outlet_for(options.id)
        try:
            driver = DRIVERS[options.type](options, self._surroundings(options, line, outlet))
            supervisor = Supervisor(driver, partial(self.lines.confirm_rate, line, driver.profile))
            self.supervisors[options.id] = supervisor
            self._by_line.clear()
            supervisor.start()
        except Exception:  # it stays offline, and the others run
            _LOG.exception("Bug in starting %s", options.id)
            self.strike_off(options.id)
            outlet.describe(DRIVERS[options.type].description(options, (), {}))
        else:
            if self._wind_down:  # its predecessor may have left an output in its care
                self._wind_down(supervisor)

    def _surroundings(self, options: DeviceOptions, line: Line, outlet: Outlet) -> Surroundings:
        return Surroundings(
            line=line,
            outlet=outlet,
            audience=self._audience,
            memory=self.planner.memory(options.id),
            measurements=self._measurements,
            neighbours=partial(self.drivers, line),
            options_of=self.options_of,
            taken_addresses=partial(self.places.taken_addresses, options),
            claim_address=partial(self._claim_address, options),
            remember_baud_rate=partial(self._remember_rate, line),
            on_change=lambda: self.on_change(),
            passive=self._passive,
        )

    async def _remember_rate(self, line: Line, rate: int) -> None:
        await self.lines.remember_rate(line.name, rate)
        self.on_change()

    def _claim_address(self, device: DeviceOptions, address: int) -> AbstractContextManager[None]:
        if address in self.places.taken_addresses(device):
            raise ConflictError(f"address {address} is in use on {device.port}", field="address")
        return self.places.claim(replace(device, address=address))

    def strike_off(self, device_id: str) -> None:
        self.supervisors.pop(device_id, None)
        self._by_line.clear()

    def wind_down_all(self, why: Ending, *, leaving: bool) -> asyncio.Future[list[None]]:
        """Every driver is told before any is waited for, and so is any that starts later."""
        self._wind_down = partial(Supervisor.wind_down, why=why, leaving=leaving)
        return asyncio.gather(*map(self._wind_down, self.supervisors.values()))

    async def stop_all(self, why: Ending = Ending.STOP, *, leaving: bool) -> None:
        await self.wind_down_all(why, leaving=leaving)
        for device_id in list(self.supervisors):
            self.strike_off(device_id)
        await asyncio.gather(*(self.lines.close(line) for line in self.lines))


def unknown_device(device_id: str, known: Iterable[str]) -> UnknownDeviceError:
    message = f"unknown device {quoted(device_id)}; {advice(device_id, known)}"
    return UnknownDeviceError(message, field="device")
