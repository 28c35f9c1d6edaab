"""Takes some devices out and starts others in their place, while the rest run on."""

import asyncio
from collections.abc import Awaitable, Iterable, Mapping, Sequence

from lab2mqtt.bus.line import Line
from lab2mqtt.config.lines import LinePlan
from lab2mqtt.devices.life_cycle import Ending
from lab2mqtt.devices.supervisor import Supervisor
from lab2mqtt.mqtt.publisher import Publisher

from .places import is_same_place, is_same_port
from .running_devices import RunningDevices


class Handover:
    """No lock is held while a device is waited for, and no line waits for another's devices.

    Each plan lists only the devices that are to start. Their places must have been claimed.
    """

    def __init__(
        self,
        running_devices: RunningDevices,
        publisher: Publisher,
        going: Iterable[str],
        coming: Sequence[LinePlan],
    ) -> None:
        self._running, self._publisher, self._coming = running_devices, publisher, coming
        supervisors = running_devices.supervisors
        self._going = {name: supervisors[name] for name in going if name in supervisors}
        self._successors = {each.id: each for plan in coming for each in plan.devices}
        self._removed = [name for name in going if name not in self._successors]
        self._new_rates = {
            line: plan.baud_rate
            for plan in coming
            if (line := running_devices.lines.find(plan.name))
            and line.connection.baud_rate != plan.baud_rate
        }
        self._stops: dict[str, Awaitable[None]] = {}
        self._left: dict[str, Mapping[str, bytes]] = {}

    def begin(self) -> None:
        """From this moment, the devices that go take no command."""
        for name, supervisor in self._going.items():
            why = Ending.EDIT if name in self._successors else Ending.REMOVAL
            self._stops[name] = supervisor.wind_down(why, leaving=self._is_left(supervisor))

    async def stopped(self) -> None:
        await asyncio.gather(*self._stops.values())

    async def finish(self) -> None:
        await asyncio.gather(*map(self._remove, self._removed), *map(self._start, self._coming))
        running = self._running
        for line in {each.driver.link.line for each in self._going.values()}:
            if not (running.drivers(line) or running.places.on_port(line.name)):
                await running.lines.close(line)
        running.on_change()

    def _is_left(self, supervisor: Supervisor) -> bool:
        """Whether its unit will be out of its successor's reach."""
        driver = supervisor.driver
        if driver.id not in self._successors:
            return True
        same_place = is_same_place(driver.options, self._successors[driver.id])
        return not same_place or driver.link.line in self._new_rates

    async def _remove(self, name: str) -> None:
        if name in self._stops:
            await self._stops[name]
        self._running.strike_off(name)
        self._left[name] = self._publisher.close_channel(name)
        await self._publish()

    async def _start(self, plan: LinePlan) -> None:
        running, names = self._running, [each.id for each in plan.devices]
        for name, supervisor in self._going.items():
            if name in names or is_same_port(supervisor.driver.options.port, plan.name):
                await self._stops[name]
        line = await self._line_for(plan)
        for name in names:
            self._left[name] = self._publisher.close_channel(name)
            # Looked up anew: an action that was still running may have moved it.
            if configured := running.options_of(name):
                running.start(running.planner.relocated(configured), line)
        await self._publish()

    async def _line_for(self, plan: LinePlan) -> Line:
        running, lines = self._running, self._running.lines
        rate = plan.baud_rate
        if line := lines.find(plan.name):
            rate = self._new_rates.get(line, line.connection.baud_rate)
            in_use = any(each.id not in self._going for each in running.drivers(line))
            if not in_use and (line.name != plan.name or line in self._new_rates):
                await lines.close(line)
        return lines.find(plan.name) or lines.open(plan.name, rate)

    async def _publish(self) -> None:
        """All that are ready share one wait for Home Assistant."""
        async with self._publisher.changing:
            left, self._left = self._left, {}
            await asyncio.gather(*(self._publisher.replace(*each) for each in left.items()))
