"""Applies a changed file to the running bridge."""

import asyncio
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, replace

from lab2mqtt.config.lines import LinePlan, find_clash
from lab2mqtt.config.model import Config
from lab2mqtt.config.problems import Report
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.errors import BridgeError, ConflictError
from lab2mqtt.mqtt.publishing.publisher import Publisher

from .claims import is_same_port
from .device_swap import DeviceSwap
from .port_guard import PortGuard
from .running_devices import RunningDevices
from .unconfirmed_offs import UNCONFIRMED_OFF, UnconfirmedOffs

ReadConfig = Callable[[], Config]
"""Reads the file again; it is called on another thread. Raises ConfigError."""
_NOT_RELOADED = "not_reloaded"
_LOG = logging.getLogger(__name__)


class Reloader:
    """Carries out `reload`: it reads the file again, and applies the changes to the devices.

    The result is what a restart would give, but unchanged devices keep running. The caller must
    hold the turn of all devices in the ChangeQueue.
    """

    def __init__(
        self,
        running_devices: RunningDevices,
        publisher: Publisher,
        guard: PortGuard,
        unconfirmed_offs: UnconfirmedOffs,
        read_config: ReadConfig | None,
    ) -> None:
        self._running, self._publisher, self._guard = running_devices, publisher, guard
        self._offs, self._read_config = unconfirmed_offs, read_config

    async def reload(self) -> dict[str, list[str]]:
        if not self._read_config:
            raise ConflictError("this bridge was not started from a file")
        running, sink = self._running, self._publisher.bridge
        warnings: list[str] = []
        try:
            written = await asyncio.to_thread(self._read_config)
            config = replace(running.config, devices=written.devices, ports=written.ports)
            rates = running.lines.remembered_rates(config.ports)
            plans = running.planner.plan(config, rates, warnings.append)
            incoming = list(self._differences(plans))
        except BridgeError as error:
            causes = "; ".join(str(error).splitlines())
            sink.warn_while(_NOT_RELOADED, f"the file was not reloaded: {causes}")
            raise
        sink.warn_while(_NOT_RELOADED, None)
        before = list(running.runners)
        wanted = {each.id for plan in plans for each in plan.devices}
        starting = [each for plan in incoming for each in plan.devices]
        outcome = {
            "added": [each.id for each in starting if each.id not in before],
            "changed": [each.id for each in starting if each.id in before],
            "removed": [name for name in before if name not in wanted],
        }
        needs_restart = list(_keys_needing_restart(running.config, written))
        with running.claims.claim(*starting):
            outgoing = [*outcome["changed"], *outcome["removed"]]
            warnings += await self._apply(config, outgoing, incoming)
        done = (f"{verb} {', '.join(names)}" for verb, names in outcome.items() if names)
        _LOG.info("Reloaded the file: %s", "; ".join(done) or "no device has changed")
        warnings += map(str, written.warnings)
        if needs_restart:
            warnings.append(f"restart the bridge to apply {', '.join(needs_restart)}")
        for warning in warnings:
            sink.warn(warning)
        for name in (*outcome["changed"], *outcome["removed"]):
            for warning in self._offs.warnings(name):
                sink.warn_while(UNCONFIRMED_OFF.key, warning)
                warnings.append(warning)
        return outcome | {"needs_restart": needs_restart, "warnings": warnings}

    async def _apply(
        self, config: Config, outgoing: list[str], incoming: list[LinePlan]
    ) -> list[str]:
        """Return a warning for each option that a port has refused."""
        running = self._running
        running.config = config
        running.planner.note_absent_devices(config)
        self._guard.apply_config(config)
        refusals = running.lines.apply_config(config.ports)
        swap = DeviceSwap(running, self._publisher, outgoing, incoming)
        swap.begin()
        await swap.finish()
        return refusals

    def _differences(self, plans: Sequence[LinePlan]) -> Iterator[LinePlan]:
        """Yield each plan with only those of its devices that are new or have changed."""
        present = {each.id: each.options for each in self._running.drivers()}
        for plan in plans:
            line = self._running.lines.find(plan.name)
            if line and line.connection.baud_rate != plan.baud_rate:
                self._check_rate_change(plan, line.connection.baud_rate)
                devices = plan.devices
            else:
                devices = tuple(each for each in plan.devices if each != present.get(each.id))
            if devices:
                self._guard.require_not_scanning(plan.name)
                self._refuse_claimed_places(devices)
                yield replace(plan, devices=devices)

    def _check_rate_change(self, plan: LinePlan, rate: int) -> None:
        """Refuse a new rate that would cut off an online device, unless the port's key sets it."""
        running = self._running
        if plan.options.baud_rate != running.lines.options_for(plan.name).baud_rate:
            return
        staying = {each.id for each in plan.devices}
        for driver in running.drivers(running.lines.find(plan.name)):
            if driver.id in staying and driver.link.online:
                raise ConflictError(
                    f"{plan.name} would change from {rate} to {plan.baud_rate} baud, so "
                    f"{driver.id} would stop answering; use set_baud_rate on {driver.id} first"
                )

    def _refuse_claimed_places(self, devices: Sequence[DeviceOptions]) -> None:
        report = Report()
        for device in devices:
            moving = [
                each
                for each in self._running.claims.pending
                if each.id != device.id and is_same_port(each.port, device.port)
            ]
            if clash := find_clash(device, moving):
                report.add(("devices", device.id, clash[0]), clash[1])
        report.raise_problems()


def _keys_needing_restart(running: Config, written: Config) -> Iterator[str]:
    """Yield the changed keys that only a restart applies, without their secret values."""
    for key in ("id", "data_dir"):
        if getattr(running, key) != getattr(written, key):
            yield key
    for key in (each.name for each in fields(running.mqtt)):
        if getattr(running.mqtt, key) != getattr(written.mqtt, key):
            yield f"mqtt.{key}"
