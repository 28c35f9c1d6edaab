"""Scans a port for `init`, and reads what helps to name the devices."""

import tempfile
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from lab2mqtt.bus.timing import PortOptions
from lab2mqtt.bus.transport.port_sharing import settings_kept
from lab2mqtt.cli.live.outlet import ViewOutlet
from lab2mqtt.config.devices import validate_device
from lab2mqtt.config.lines import LinePlan
from lab2mqtt.config.model import Config
from lab2mqtt.devices.registry import PROFILES
from lab2mqtt.mqtt.topics import BRIDGE
from lab2mqtt.service.calling import call_through_bridge, passive_devices, until_decided
from lab2mqtt.service.scanning import ANY_BAUD_RATE, FoundDevice, Progress, ScanResult, scan_port
from lab2mqtt.store import Store

from .existing_devices import ExistingDevices

_BRIDGE_SCAN_TIMEOUT = 300.0


class PortScanner:
    """Scans on the port itself, or through the bridge if that has the port open."""

    def __init__(
        self, config: Config, existing: ExistingDevices, timeout: float, keys_asked: Collection[str]
    ) -> None:
        """A device's states are read only if its type has one of `keys_asked`."""
        self.states: dict[tuple[str, FoundDevice], Mapping[str, str]] = {}
        self._config, self._existing, self._timeout = config, existing, timeout
        self._types = {
            name for name, each in PROFILES.items() if each.extra.keys.keys() & keys_asked
        }

    async def scan(self, port: str, progress: Progress) -> ScanResult:
        if name := self._existing.as_bridge_names(port):
            return await self._through_bridge(name, progress)
        with settings_kept(port):
            findings = await scan_port(port, progress, self._timeout)
            to_read = [each for each in findings.devices if each.type in self._types]
            for rate in {each.baud_rate for each in to_read}:
                await self._read(port, rate, [each for each in to_read if each.baud_rate == rate])
        return findings

    async def _through_bridge(self, port: str, progress: Progress) -> ScanResult:
        progress(0, 1)
        result = await call_through_bridge(
            self._config, BRIDGE, "scan", {"port": port}, _BRIDGE_SCAN_TIMEOUT
        )
        progress(1, 1)
        found = [
            FoundDevice(each["type"], each["address"], each["baud_rate"])
            for each in result["devices"]
        ]
        return ScanResult(found, result["warnings"])

    async def _read(self, port: str, rate: int | None, found: Sequence[FoundDevice]) -> None:
        devices = tuple(validate_device(each.usual_id, each.as_keys(port)) for each in found)
        outlets = {each.id: ViewOutlet() for each in devices}
        with tempfile.TemporaryDirectory() as folder:
            config, store = replace(self._config, devices={}), Store(Path(folder), "scan")
            async with passive_devices(config, store, outlets.__getitem__) as running_devices:
                plan = LinePlan(port, rate or ANY_BAUD_RATE, PortOptions(), devices)
                running_devices.start_all([plan])
                await until_decided(running_devices)
                for each in found:
                    self.states[port, each] = outlets[each.usual_id].view.present_states()
