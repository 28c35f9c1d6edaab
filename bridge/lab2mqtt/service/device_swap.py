"""Stops some devices and starts others in their place, while the rest keep running."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack

from lab2mqtt.bus.line import Line
from lab2mqtt.config.lines import LinePlan, find_clash
from lab2mqtt.devices.driver import Driver
from lab2mqtt.devices.life_cycle import StopReason
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.devices.runner import DeviceRunner
from lab2mqtt.mqtt.publishing.publisher import Publisher

from .claims import is_same_place, is_same_port
from .running_devices import RunningDevices


class DeviceSwap:
    """One change of the running devices: it stops the `outgoing` and starts the `incoming`.

    A device in both is restarted. Each new device waits only for the old ones that block it, and no
    lock is held meanwhile. The plans list only devices to start, whose addresses must be claimed.
    A new device gets the alarms and the shocks that came while nobody was there for them.
    """

    def __init__(
        self,
        running_devices: RunningDevices,
        publisher: Publisher,
        outgoing: Iterable[str],
        incoming: Sequence[LinePlan],
    ) -> None:
        self._running, self._publisher, self._incoming = running_devices, publisher, incoming
        runners = running_devices.runners
        self._outgoing = {name: runners[name] for name in outgoing if name in runners}
        self._successors = {each.id: each for plan in incoming for each in plan.devices}
        self._removed = [name for name in outgoing if name not in self._successors]
        self._new_rates = {
            line: plan.baud_rate
            for plan in incoming
            if (line := running_devices.lines.find(plan.name))
            and line.connection.baud_rate != plan.baud_rate
        }
        self._stops: dict[str, Awaitable[None]] = {}
        self._opening = asyncio.Lock()
        self._leftovers: dict[str, Mapping[str, bytes]] = {}
        self._keeping = ExitStack()
        self._replay_shocks: Callable[[str], None] = lambda _: None

    def begin(self) -> None:
        """Begin to stop the outgoing devices. They take no more commands from now on."""
        self._replay_shocks = self._keeping.enter_context(self._running.shocks.recording())
        for plan in self._incoming:
            if line := self._running.lines.find(plan.name):
                self._keeping.enter_context(line.listeners.keeping())
        for name, runner in self._outgoing.items():
            why = StopReason.EDIT if name in self._successors else StopReason.REMOVAL
            self._stops[name] = runner.wind_down(why, leaving=self._abandons_unit(runner))

    async def stopped(self) -> None:
        await asyncio.gather(*self._stops.values())

    async def finish(self) -> None:
        starts = (self._start(each, plan) for plan in self._incoming for each in plan.devices)
        with self._keeping:
            await asyncio.gather(*map(self._remove, self._removed), *starts)
        running = self._running
        for line in {each.driver.link.line for each in self._outgoing.values()}:
            if not (running.drivers(line) or running.claims.on_port(line.name)):
                await running.lines.close(line)
        running.on_change()

    def _abandons_unit(self, runner: DeviceRunner) -> bool:
        """Whether no new device will be able to reach this device's unit."""
        driver = runner.driver
        if driver.id not in self._successors:
            return True
        same_place = is_same_place(driver.options, self._successors[driver.id])
        return not same_place or driver.link.line in self._new_rates

    async def _remove(self, name: str) -> None:
        if name in self._stops:
            await self._stops[name]
        self._running.remove(name)
        self._leftovers[name] = self._publisher.close_device(name)
        await self._publish()

    async def _start(self, device: DeviceOptions, plan: LinePlan) -> None:
        running = self._running
        for name, runner in self._outgoing.items():
            if name == device.id or self._blocks(runner.driver, device, plan):
                await self._stops[name]
        async with self._opening:
            line = await self._line_for(plan)
        self._leftovers[device.id] = self._publisher.close_device(device.id)
        # The options are looked up again, as an action may have changed the address meanwhile.
        running.start(running.planner.relocated(running.options_of(device.id) or device), line)
        self._replay_shocks(device.id)
        running.on_change()  # it takes commands from now on, however long the others need
        await self._publish()

    def _blocks(self, outgoing: Driver, device: DeviceOptions, plan: LinePlan) -> bool:
        if not is_same_port(outgoing.options.port, device.port):
            return False
        return self._needs_reopening(outgoing.link.line, plan) or bool(
            find_clash(device, [outgoing.options])
        )

    def _needs_reopening(self, line: Line, plan: LinePlan) -> bool:
        return line.name != plan.name or line in self._new_rates

    async def _line_for(self, plan: LinePlan) -> Line:
        lines, runners = self._running.lines, self._running.runners.values()
        rate = plan.baud_rate
        if line := lines.find(plan.name):
            rate = self._new_rates.get(line, line.connection.baud_rate)
            users = (each for each in runners if each.driver.link.line is line)
            if self._needs_reopening(line, plan) and all(each.stopped for each in users):
                await lines.close(line)
        opened = lines.find(plan.name) or lines.open(plan.name, rate)
        if line and opened is not line:
            self._keeping.enter_context(opened.listeners.keeping(line.listeners))
        return opened

    async def _publish(self) -> None:
        """Update the broker for all devices that are ready, with one wait for Home Assistant."""
        async with self._publisher.change_lock:
            leftovers, self._leftovers = self._leftovers, {}
            await asyncio.gather(*(self._publisher.replace(*each) for each in leftovers.items()))
