"""The bridge's own actions, and the look-up of the target of every command and request."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import asdict
from functools import partial

from lab2mqtt.bus.transport.port_names import identity
from lab2mqtt.bus.transport.port_sharing import programs_using, restoring_settings
from lab2mqtt.devices.actions import Result, action, actions_of, find_action
from lab2mqtt.devices.driver import Driver
from lab2mqtt.devices.life_cycle import LifeCycle, StopReason, Switchable
from lab2mqtt.errors import PortError, UnknownActionError, quoted
from lab2mqtt.fields import Boolean, Number, Parameter, Text
from lab2mqtt.mqtt.commands import CommandTarget
from lab2mqtt.mqtt.publishing.publisher import Publisher
from lab2mqtt.mqtt.topics import BRIDGE

from .editing import DeviceEditor
from .port_guard import PortGuard
from .reloading import ReadConfig, Reloader
from .running_devices import RunningDevices
from .scanning import ANY_BAUD_RATE, Scan, sharing_warning, with_programs
from .status import BridgeStatus

_DEVICE = Parameter(Text())
_PORT = Parameter(Text(r"[^\x00-\x1f]{1,500}", "the name of a port"))
_PROGRESS_STEP = 4


class ChangeQueue:
    """Runs the changes to one device in order, and changes to different devices side by side."""

    def __init__(self, life_cycle: LifeCycle) -> None:
        self._life_cycle = life_cycle
        self._queue: dict[asyncio.Event, str | None] = {}

    @asynccontextmanager
    async def turn(self, device_id: str | None) -> AsyncIterator[None]:
        """Wait for exclusive use of one device, or with None of all devices."""
        earlier = [
            done
            for done, other in self._queue.items()
            if None in (other, device_id) or other == device_id
        ]
        self._queue[own := asyncio.Event()] = device_id
        try:
            for done in earlier:
                await done.wait()
            self._life_cycle.require_open()
            yield
        finally:
            del self._queue[own]
            own.set()

    @asynccontextmanager
    async def change(self, device_id: str | None) -> AsyncIterator[None]:
        """Like `turn`, and once the turn has begun, stopping the bridge waits for its end."""
        async with self.turn(device_id):
            self._life_cycle.protect()
            yield


class _WindingDown:
    """Stands in for a device that is stopping, and refuses everything but switching off.

    An edit may have to wait for a long action, and a heater may be on during that time.
    """

    def __init__(self, driver: Driver) -> None:
        self._driver = driver

    def set(self, key: str, payload: str) -> None:
        driver = self._driver
        if not (isinstance(driver, Switchable) and driver.accepts_while_stopping(key, payload)):
            raise driver.life_cycle.refusal()
        driver.set(key, payload)

    async def act(self, name: str, given: Mapping[str, object]) -> Result:
        raise self._driver.life_cycle.refusal()


class BridgeActions:
    """The actions of the bridge itself, such as `scan`, `add_device` and `reload`.

    It also finds the target of every command and request, and stops all devices at the end.
    """

    def __init__(
        self,
        running_devices: RunningDevices,
        publisher: Publisher,
        status: BridgeStatus,
        read_config: ReadConfig | None,
    ) -> None:
        self._running, self._publisher, self._status = running_devices, publisher, status
        self.life_cycle = LifeCycle(BRIDGE)
        self._guard, self._offs = PortGuard(running_devices.config), status.unconfirmed_offs
        self._editor = DeviceEditor(running_devices, publisher, self._guard)
        self._reloader = Reloader(running_devices, publisher, self._guard, self._offs, read_config)
        self._changes = ChangeQueue(self.life_cycle)

    def find(self, device: str) -> CommandTarget:
        """Return the device with this id, or the bridge itself. Raises if there is none."""
        if runner := self._running.runners.get(device):
            driver = runner.driver
            return _WindingDown(driver) if driver.life_cycle.stop_reason else driver
        self.life_cycle.require_open()
        return self if device == BRIDGE else self._running.driver(device)

    def set(self, key: str, payload: str) -> None:
        raise UnknownActionError(f"the bridge has no {quoted(key)} that can be set")

    async def act(self, name: str, given: Mapping[str, object]) -> Result:
        chosen = find_action(ACTIONS, name)
        self.life_cycle.require_open()
        with self.life_cycle.working():
            return await chosen.run(self, **chosen.check(name, given))

    async def wind_down(self, why: StopReason) -> None:
        """Refuse new work everywhere, let the edits under way finish, and stop all devices."""
        leaving = why is StopReason.STOP
        self.life_cycle.end(why)
        self._running.wind_down_all(why, leaving=leaving)
        await self.life_cycle.drained()
        await self._running.stop_all(why, leaving=leaving)

    async def send_owed_offs(self) -> None:
        """Run until cancelled."""
        await self._offs.run(partial(self._changes.turn, None), self._guard.is_scanning)

    @action()
    async def republish(self) -> Result:
        self._publisher.republish()
        return {}

    @action()
    async def list_ports(self) -> Result:
        ports: dict[str, Mapping[str, object]] = {}
        for port in await self._guard.allowed():
            line = self._running.lines.find(name := port.names[0])
            devices = [each.id for each in self._running.drivers(line)] if line else []
            entry = {"port": name, "description": port.description, "devices": devices}
            ports.setdefault(identity(name), entry)
        return {"ports": list(ports.values())}

    @action(port=_PORT)
    async def scan(self, port: str) -> Result:
        def progress(done: int, total: int) -> None:
            if done == total or done % _PROGRESS_STEP == 1:
                topic = self._publisher.topics.of(BRIDGE, "scan_progress")
                self._publisher.publish(topic, {"port": port, "done": done, "total": total})

        await self._guard.require_allowed(port)
        programs = await asyncio.to_thread(programs_using, port)
        async with AsyncExitStack() as stack:
            lines = self._running.lines
            async with self._changes.turn(None):  # a device being added gets its line first
                stack.enter_context(self._guard.scanning(port))
                if not (line := lines.find(port)):
                    stack.enter_context(restoring_settings(port))
                    line = lines.open(port, ANY_BAUD_RATE)
                    stack.push_async_callback(lines.close, line)
            running = self._running.drivers(line)
            try:
                findings = await Scan(line, progress).run(running)
            except PortError as error:
                raise PortError(with_programs(str(error), programs)) from error
        ids = {(each.options.type, each.options.address): each.id for each in running}
        devices = [
            {**asdict(found), "port": port, "device": ids.get((found.type, found.address))}
            for found in findings.devices
        ]
        shared = [sharing_warning(port, programs)] if programs else []
        return {"devices": devices, "warnings": shared + findings.warnings}

    @action(
        takes_keys=True, device=_DEVICE, baud_rate=Parameter(Number(1, 10**7, whole=True), None)
    )
    async def add_device(
        self, device: str, keys: Mapping[str, object], baud_rate: int | None = None
    ) -> Result:
        async with self._changes.change(device):
            await self._editor.add(device, keys, baud_rate)
        return {"device": device}

    @action(takes_keys=True, device=_DEVICE)
    async def update_device(self, device: str, keys: Mapping[str, object]) -> Result:
        async with self._changes.change(device):
            await self._editor.update(device, keys)
        return {"device": device}

    @action(device=_DEVICE, switch_off=Parameter(Boolean(), False))
    async def remove_device(self, device: str, switch_off: bool) -> Result:
        async with self._changes.change(device):
            runner = self._running.runners.get(device)
            dependants = self._running.dependants(device) if runner else []
            await self._editor.remove(device, switch_off=switch_off)
        warnings = self._offs.warnings(device)
        if not warnings and runner and isinstance(driver := runner.driver, Switchable):
            warnings += [f"{device} was not switched off, and may still be on"] * driver.may_be_on()
        warnings += (f"{each} has lost its sensor, {device}" for each in dependants)
        return {"device": device, "warnings": warnings}

    @action(risk="stops trying to switch that load off, so it may stay on", device=_DEVICE)
    async def forget_load(self, device: str) -> Result:
        self._offs.forget(device)
        return {"device": device}

    @action()
    async def reload(self) -> Result:
        async with self._changes.change(None):
            return await self._reloader.reload()

    @action()
    async def diagnostics(self) -> Result:
        return self._status.diagnostics()


ACTIONS = actions_of(BridgeActions)
