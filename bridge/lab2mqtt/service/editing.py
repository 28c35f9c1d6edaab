"""Adds, changes and removes stored devices while the others keep running."""

import asyncio
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace

from lab2mqtt.config.devices import check_among, validate_device
from lab2mqtt.config.lines import LinePlan, find_clash, plan_lines
from lab2mqtt.config.problems import Report
from lab2mqtt.devices.life_cycle import Switchable
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.devices.registry import PROFILES, load_failure
from lab2mqtt.errors import ConflictError, InvalidValueError
from lab2mqtt.fields import Choice, check
from lab2mqtt.mqtt.publishing.publisher import Publisher

from .device_swap import DeviceSwap
from .port_guard import PortGuard
from .running_devices import RunningDevices, unknown_device


class DeviceEditor:
    """Carries out `add_device`, `update_device` and `remove_device`.

    Each change is saved in the store before it takes effect, and the user's file is never written.
    The caller must hold the device's turn in the ChangeQueue.
    """

    def __init__(
        self, running_devices: RunningDevices, publisher: Publisher, guard: PortGuard
    ) -> None:
        self._running, self._publisher, self._guard = running_devices, publisher, guard
        self._planner, self._lines = running_devices.planner, running_devices.lines
        self._rate_lock = asyncio.Lock()
        """Held from choosing a line's rate until the line is open at it."""

    async def add(self, device_id: str, keys: Mapping[str, object], rate: int | None) -> None:
        options = validate_device(device_id, keys)
        lacks_driver = load_failure((self._planner.stored_keys(device_id) or {}).get("type"))
        if lacks_driver or device_id in (*self._running.runners, *self._running.config.devices):
            raise ConflictError(f"there is a device {device_id} already", field="device")
        if rate is not None:
            check("baud_rate", Choice(PROFILES[options.type].baud_rates), rate)
        await self._guard.require_allowed(options.port)
        await self._store_and_start(options, keys, rate, new_address=True)

    async def update(self, device_id: str, changes: Mapping[str, object]) -> None:
        old = self._editable_keys(device_id)
        keys = _merged(old, changes)
        options = validate_device(device_id, keys)
        if options.type != validate_device(device_id, old).type:
            raise InvalidValueError("type cannot change; add a new device", field="type")
        running = self._running.runners.get(device_id)
        # A form sends every key, so an unchanged address must not undo an address change.
        new_address = "address" in changes and not (
            running and running.driver.options.address == options.address
        )
        if not new_address:
            keys = _merged(keys, {"address": old.get("address")})
        if keys["port"] != old["port"]:
            await self._guard.require_allowed(options.port)
        await self._store_and_start(
            validate_device(device_id, keys), keys, None, new_address=new_address
        )

    async def remove(self, device_id: str, *, switch_off: bool) -> None:
        self._editable_keys(device_id)
        storage, old_port = self._planner.storage(device_id), self._port_of(device_id)
        await storage.commit(config=None)
        runner = self._running.runners.get(device_id)
        if switch_off and runner and isinstance(runner.driver, Switchable):
            runner.driver.switch_off("because it is being removed")
        swap = DeviceSwap(self._running, self._publisher, [device_id], [])
        swap.begin()
        await swap.stopped()
        storage.forget()
        await self._finish(swap, old_port)

    def _editable_keys(self, device_id: str) -> Mapping[str, object]:
        if device_id in self._running.config.devices:
            message = f"{device_id} comes from the configuration file; change it there"
            raise ConflictError(message, field="device")
        if (keys := self._planner.stored_keys(device_id)) is None:
            raise unknown_device(device_id, self._running.runners)
        return keys

    async def _store_and_start(
        self,
        options: DeviceOptions,
        keys: Mapping[str, object],
        rate: int | None,
        *,
        new_address: bool,
    ) -> None:
        old_port = self._port_of(options.id)
        with ExitStack() as stack:
            async with self._rate_lock:
                placed = options if new_address else self._planner.relocated(options)
                plan = self._plan(placed, rate)
                stack.enter_context(self._running.claims.claim(placed))
                if not self._lines.find(plan.name):
                    await self._lines.remember_rate(plan.name, plan.baud_rate)
                moved = {"address": None} if new_address else {}
                await self._planner.storage(options.id).commit(config=dict(keys), **moved)
                line = self._lines.find(plan.name) or self._lines.open(plan.name, plan.baud_rate)
            # An action may have changed the address or the rate during the write to the store.
            placed = options if new_address else self._planner.relocated(options)
            plan = replace(plan, baud_rate=line.connection.baud_rate, devices=(placed,))
            swap = DeviceSwap(self._running, self._publisher, [options.id], [plan])
            swap.begin()
            await swap.stopped()
            if new_address:
                self._planner.forget_move(options.id)
            await self._finish(swap, old_port)

    def _plan(self, options: DeviceOptions, requested_rate: int | None) -> LinePlan:
        """Plan the line for this device alone. Raises an error that names the faulty key."""
        self._guard.require_not_scanning(options.port)
        line = self._lines.find(options.port)
        if line and requested_rate not in (None, line.connection.baud_rate):
            message = f"{line.name} runs at {line.connection.baud_rate} baud, not {requested_rate}"
            raise ConflictError(message, field="baud_rate")
        self._check_conflicts(options)
        ports, rates = self._running.config.ports, PROFILES[options.type].baud_rates
        (plan,) = plan_lines([options], ports, self._lines.remembered_rates(ports))
        if line and line.connection.baud_rate not in rates:
            raise ConflictError(
                f"{line.name} runs at {line.connection.baud_rate} baud, and a {options.type} needs "
                f"{' or '.join(map(str, rates))}; use set_baud_rate on that port's dimmers first",
                field="port",
            )
        if running := self._running.runners.get(options.id):
            line = line or running.driver.link.line  # the unit takes its rate to another port
        return replace(
            plan, baud_rate=line.connection.baud_rate if line else requested_rate or plan.baud_rate
        )

    def _check_conflicts(self, options: DeviceOptions) -> None:
        report = Report()
        if clash := find_clash(options, self._running.claims.neighbours(options)):
            report.add((clash[0],), clash[1])
        devices = {name: self._running.options_of(name) for name in self._running.runners}
        known = {name: each for name, each in devices.items() if each}
        check_among(options, known | {options.id: options}, (), report)
        report.raise_problems()

    def _port_of(self, device_id: str) -> str | None:
        running = self._running.runners.get(device_id)
        return running.driver.link.line.name if running else None

    async def _finish(self, swap: DeviceSwap, old_port: str | None) -> None:
        await swap.finish()
        if old_port and not self._lines.find(old_port):
            self._lines.forget_rate(old_port)


def _merged(keys: Mapping[str, object], changes: Mapping[str, object]) -> dict[str, object]:
    """Apply the changes. No defaults are stored, so that a new load gets its own safe ones."""
    return {name: value for name, value in {**keys, **changes}.items() if value is not None}
