"""Adds, changes and removes devices while the others run on."""

from collections.abc import Mapping
from dataclasses import replace

from lab2mqtt.bus.line import Line
from lab2mqtt.config.devices import validate_device
from lab2mqtt.config.problems import ConfigError
from lab2mqtt.devices.life_cycle import Ending
from lab2mqtt.devices.options import DeviceOptions
from lab2mqtt.devices.registry import PROFILES
from lab2mqtt.errors import ConflictError, InvalidValueError
from lab2mqtt.fields import Choice, check
from lab2mqtt.mqtt.publisher import Publisher

from .ports import PortGuard
from .running_devices import RunningDevices, unknown_device


class Editor:
    """The store has each change before it takes effect. The user's file is never touched."""

    def __init__(
        self, running_devices: RunningDevices, publisher: Publisher, guard: PortGuard
    ) -> None:
        self._running, self._publisher, self._guard = running_devices, publisher, guard

    async def add(self, device_id: str, keys: Mapping[str, object], rate: int | None) -> None:
        async with self._publisher.changing:
            options = validate_device(device_id, keys)
            if device_id in self._running.supervisors:
                raise ConflictError(f"there is a device {device_id} already", field="device")
            if rate is not None:
                check("baud_rate", Choice(PROFILES[options.type].baud_rates), rate)
            await self._guard.require_allowed(options.port)
            await self._put(options, keys, rate, new_address=True)

    async def update(self, device_id: str, changes: Mapping[str, object]) -> None:
        async with self._publisher.changing:
            old = self._editable(device_id)
            # Only what the user gave is kept, so that a new load brings its own safe defaults.
            keys = {name: value for name, value in {**old, **changes}.items() if value is not None}
            options = validate_device(device_id, keys)
            if options.type != validate_device(device_id, old).type:
                raise InvalidValueError("type cannot change; add a new device", field="type")
            if keys["port"] != old["port"]:
                await self._guard.require_allowed(options.port)
            if "address" not in changes:
                options = self._running.relocated(options)
            await self._put(options, keys, None, new_address="address" in changes)

    async def remove(self, device_id: str) -> None:
        async with self._publisher.changing:
            self._editable(device_id)
            memory = self._running.memory(device_id)
            await self._pin_rate(device_id)
            await memory.commit(config=None)
            left, line = await self._take_out(device_id, leaving=True)
            memory.forget()
            await self._finish(device_id, left, line)

    def _editable(self, device_id: str) -> Mapping[str, object]:
        if device_id in self._running.config.devices:
            message = f"{device_id} comes from the configuration file; change it there"
            raise ConflictError(message, field="device")
        if (keys := self._running.stored_keys(device_id)) is None:
            raise unknown_device(device_id, self._running.supervisors)
        return keys

    async def _put(
        self,
        options: DeviceOptions,
        keys: Mapping[str, object],
        rate: int | None,
        *,
        new_address: bool,
    ) -> None:
        running_devices, device_id = self._running, options.id
        self._guard.require_not_scanning(options.port)
        line = running_devices.lines.find(options.port)
        old = (
            running_devices.supervisors[device_id].driver
            if device_id in running_devices.supervisors
            else None
        )
        if line and rate not in (None, line.connection.baud_rate):
            message = f"{line.name} runs at {line.connection.baud_rate} baud, not {rate}"
            raise ConflictError(message, field="baud_rate")
        rate = self._choose_rate(options, line, old.link.line.connection.baud_rate if old else rate)
        await self._pin_rate(device_id)
        await running_devices.lines.remember_rate(line.name if line else options.port, rate)
        moved = {"address": None} if new_address else {}
        await running_devices.memory(device_id).commit(config=dict(keys), **moved)

        same_place = old and old.link.line is line and old.options.address == options.address
        left, old_line = await self._take_out(device_id, leaving=not same_place)
        running_devices.start(options, line or running_devices.lines.open(options.port, rate))
        await self._finish(device_id, left, old_line)

    def _choose_rate(self, options: DeviceOptions, line: Line | None, wish: int | None) -> int:
        others = [each.options for each in self._running.drivers() if each.id != options.id]
        try:
            plans = self._running.plan([*others, options])
        except ConfigError as error:
            prefix = f"devices.{options.id}."
            named = (replace(each, key=each.key.removeprefix(prefix)) for each in error.problems)
            raise ConfigError(named) from None
        rates = PROFILES[options.type].baud_rates
        if line and line.connection.baud_rate not in rates:
            raise ConflictError(
                f"{line.name} runs at {line.connection.baud_rate} baud, and a {options.type} needs "
                f"{' or '.join(map(str, rates))}; use set_baud_rate on its dimmers first",
                field="port",
            )
        if line:
            return line.connection.baud_rate
        planned = next(plan.baud_rate for plan in plans if options in plan.devices)
        return wish or planned

    async def _pin_rate(self, device_id: str) -> None:
        """Without this device, the next start might choose another rate for its neighbours."""
        if running := self._running.supervisors.get(device_id):
            line = running.driver.link.line
            await self._running.lines.remember_rate(line.name, line.connection.baud_rate)

    async def _take_out(
        self, device_id: str, *, leaving: bool
    ) -> tuple[dict[str, bytes], Line | None]:
        line = None
        if running := self._running.supervisors.get(device_id):
            line = running.driver.link.line
            why = Ending.EDIT if self._running.stored_keys(device_id) else Ending.REMOVAL
            await self._running.stop(device_id, why, leaving=leaving)
        return self._publisher.close_channel(device_id), line

    async def _finish(
        self, device_id: str, left: Mapping[str, bytes], old_line: Line | None
    ) -> None:
        if old_line and not self._running.drivers(old_line):
            self._running.lines.forget_rate(old_line.name)
            await self._running.lines.close(old_line)
        await self._publisher.replace(device_id, left)
        self._running.on_change()
