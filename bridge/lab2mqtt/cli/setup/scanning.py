"""Chooses the ports for `init`, scans them, and reads what helps to name the devices."""

import shlex
import tempfile
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import click

from lab2mqtt.bus.timing import PortOptions
from lab2mqtt.bus.transport.local_ports import LocalPort, local_ports
from lab2mqtt.bus.transport.port_sharing import programs_using, restoring_settings
from lab2mqtt.config.devices import validate_device
from lab2mqtt.config.lines import LinePlan
from lab2mqtt.config.model import Config
from lab2mqtt.devices.registry import PROFILES
from lab2mqtt.mqtt.topics import BRIDGE
from lab2mqtt.service.calling import call_through_bridge, passive_devices, wait_for_first_contact
from lab2mqtt.service.lines import options_for
from lab2mqtt.service.scanning import ANY_BAUD_RATE, FoundDevice, Progress, ScanResult, scan_port
from lab2mqtt.store import Store

from ..live.watch import ViewSink
from ..scan import full_names
from ..terminal import NONE, ask_until, say
from .devices import ExistingDevices

_BRIDGE_SCAN_TIMEOUT = 300.0


def choose_ports(existing: ExistingDevices, *, asking: bool) -> list[str]:
    """List the serial ports, and return the chosen ones; by default, all that are free.

    A port of the running bridge counts as free, since that bridge scans it.
    """
    ports = {str(number): port for number, port in enumerate(local_ports(), 1)}
    say("Serial ports:" if ports else "This machine has no serial ports.")
    free = []
    for number, port in ports.items():
        objection = "" if existing.as_bridge_names(port.names[0]) else _objection(port)
        if objection:
            objection = f"; left out unless {'chosen' if asking else 'named'}: {objection}"
        else:
            free.append(number)
        say(f"  {number}. {port.names[0]} ({port.description}{objection})")

    def parse(answer: str) -> list[str]:
        try:
            words = [each.strip(",") for each in shlex.split(answer) if each != NONE]
        except ValueError as error:
            raise click.UsageError(str(error).lower()) from None
        names = []
        for word in words:
            if "/" in word:
                names.append(word)
            elif set(numbers := word.split(",")) <= ports.keys():
                names += (ports[number].names[0] for number in numbers)
            else:
                raise click.UsageError(f"{word} is not a number from the list, a path or a gateway")
        return full_names(names, "a port")

    default = " ".join(free) or NONE
    question = f"Ports to scan (numbers, paths or socket://HOST:PORT; {NONE} for none)"
    chosen: list[str] = ask_until(question, parse, default) if asking else parse(default)
    return chosen


def _objection(port: LocalPort) -> str:
    if port.is_console:
        return "it is the system's console"
    programs = programs_using(port.names[0])
    return f"in use by {' and '.join(programs)}" if programs else ""


class PortScanner:
    """Scans a port directly, or through the running bridge if that has the port open."""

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
        with restoring_settings(port):
            rs485 = options_for(port, self._config.ports).rs485
            findings = await scan_port(port, progress, self._timeout, rs485=rs485)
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
        sinks = {each.id: ViewSink() for each in devices}
        with tempfile.TemporaryDirectory() as folder:
            config, store = replace(self._config, devices={}), Store(Path(folder), "scan")
            async with passive_devices(config, store, sinks.__getitem__) as running_devices:
                plan = LinePlan(port, rate or ANY_BAUD_RATE, PortOptions(), devices)
                running_devices.start_all([plan])
                await wait_for_first_contact(running_devices)
                for each in found:
                    self.states[port, each] = sinks[each.usual_id].view.present_states()
