"""The devices that run, from the file and from the store, each on its line."""

import asyncio
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

from lab2mqtt.audience import Audience
from lab2mqtt.bus.connection import Tap
from lab2mqtt.bus.line import Line
from lab2mqtt.config.devices import validate_device
from lab2mqtt.config.lines import LinePlan, plan_lines
from lab2mqtt.config.model import Config
from lab2mqtt.config.problems import ConfigError
from lab2mqtt.devices.driver import Driver, Surroundings
from lab2mqtt.devices.life_cycle import Ending
from lab2mqtt.devices.measurements import Measurements
from lab2mqtt.devices.options import DeviceOptions
from lab2mqtt.devices.registry import DRIVERS
from lab2mqtt.devices.supervisor import Supervisor
from lab2mqtt.errors import ConflictError, UnknownDeviceError, quoted
from lab2mqtt.fields import advice
from lab2mqtt.outlet import Outlet
from lab2mqtt.store import Memory, Store

from .lines import Lines
from .places import Places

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
        self.supervisors: dict[str, Supervisor] = {}
        self.places = Places(lambda: (each.options for each in self.drivers()))
        self.on_change: Callable[[], None] = lambda: None
        self._store, self._audience, self._outlet_for = store, audience, outlet_for
        self._passive = passive
        self._measurements = Measurements()
        self._by_line: dict[Line | None, Sequence[Driver]] = {}
        """A cache, cleared whenever `supervisors` changes."""

    def memory(self, device_id: str) -> Memory:
        return self._store.memory("devices", device_id)

    def stored_keys(self, device_id: str) -> Mapping[str, object] | None:
        """The keys that a device was added with over MQTT."""
        if device_id not in self._store.names("devices"):
            return None
        keys: Mapping[str, object] | None = self.memory(device_id).get("config", dict)
        return keys

    def drivers(self, line: Line | None = None) -> Sequence[Driver]:
        if line not in self._by_line:
            drivers = (each.driver for each in self.supervisors.values())
            self._by_line[line] = [each for each in drivers if line in (None, each.link.line)]
        return self._by_line[line]

    def driver(self, device_id: str) -> Driver:
        if device_id not in self.supervisors:
            raise unknown_device(device_id, self.supervisors)
        return self.supervisors[device_id].driver

    def plan(self, devices: Iterable[DeviceOptions]) -> list[LinePlan]:
        return plan_lines(devices, self.config.ports, self.lines.remembered_rates())

    def relocated(self, options: DeviceOptions) -> DeviceOptions:
        return DRIVERS[options.type].relocated(options, self.memory(options.id))

    def plan_start(self, warn: Callable[[str], None]) -> list[LinePlan]:
        """Raises ConfigError for the file's devices. A stored one that clashes is left out."""
        devices = [self.relocated(each) for each in self.config.devices.values()]
        for moved, written in zip(devices, self.config.devices.values(), strict=True):
            if moved.address != written.address:
                _LOG.warning("%s was moved to address %s; update the file", moved.id, moved.address)
        plans = self.plan(devices)
        for device_id in self._store.names("devices"):
            if (keys := self.stored_keys(device_id)) and device_id not in self.config.devices:
                try:
                    device = self.relocated(validate_device(device_id, keys))
                    plans = self.plan([*devices, device])
                    devices.append(device)
                except ConfigError as error:
                    warn(f"the stored device {quoted(device_id)} is left out: {error.problems[0]}")
        return plans

    def start_all(self, plans: Iterable[LinePlan]) -> None:
        for plan in plans:
            line = self.lines.open(plan.name, plan.baud_rate)
            for options in plan.devices:
                try:
                    self.start(options, line)
                except Exception:  # it stays offline, and the others run
                    _LOG.exception("Bug in starting %s", options.id)
                    self._strike_off(options.id)
                    bare = DRIVERS[options.type].description(options, (), {})
                    self._outlet_for(options.id).describe(bare)

    def start(self, options: DeviceOptions, line: Line) -> None:
        surroundings = Surroundings(
            line,
            self._outlet_for(options.id),
            self._audience,
            self.memory(options.id),
            self._measurements,
            partial(self.drivers, line),
            partial(self.places.taken_addresses, options),
            partial(self._claim_address, options),
            partial(self.lines.remember_rate, line.name),
            lambda: self.on_change(),
            self._passive,
        )
        driver = DRIVERS[options.type](options, surroundings)
        supervisor = Supervisor(driver, partial(self.lines.confirm_rate, line, driver.profile))
        self.supervisors[options.id] = supervisor
        self._by_line.clear()
        supervisor.start()

    def _claim_address(self, device: DeviceOptions, address: int) -> AbstractContextManager[None]:
        if address in self.places.taken_addresses(device):
            raise ConflictError(f"address {address} is in use on {device.port}", field="address")
        return self.places.claim(replace(device, address=address))

    async def stop(self, device_id: str, why: Ending, *, leaving: bool) -> None:
        await self.supervisors[device_id].wind_down(why, leaving=leaving)
        self._strike_off(device_id)

    def _strike_off(self, device_id: str) -> None:
        self.supervisors.pop(device_id, None)
        self._by_line.clear()

    def wind_down_all(self, why: Ending, *, leaving: bool) -> asyncio.Future[list[None]]:
        """Every driver is told before any is waited for."""
        supervisors = self.supervisors.values()
        return asyncio.gather(*(each.wind_down(why, leaving=leaving) for each in supervisors))

    async def stop_all(self, why: Ending = Ending.STOP, *, leaving: bool) -> None:
        await self.wind_down_all(why, leaving=leaving)
        for device_id in list(self.supervisors):
            self._strike_off(device_id)
        await asyncio.gather(*(self.lines.close(line) for line in self.lines))


def unknown_device(device_id: str, known: Iterable[str]) -> UnknownDeviceError:
    message = f"unknown device {quoted(device_id)}; {advice(device_id, known)}"
    return UnknownDeviceError(message, field="device")
