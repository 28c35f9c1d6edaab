"""Works out which devices the bridge already has, and which entries the file is to gain."""

import shutil
import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from lab2mqtt.bus.timing import PortOptions
from lab2mqtt.bus.transport.port_names import identity
from lab2mqtt.config.devices import id_from, unused_id, validate_device, with_driver
from lab2mqtt.config.insertion import Values
from lab2mqtt.config.lines import plan_lines
from lab2mqtt.config.model import Config
from lab2mqtt.config.problems import ConfigError
from lab2mqtt.config.values import PortName
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.devices.registry import DRIVERS, PROFILES
from lab2mqtt.errors import BridgeError
from lab2mqtt.service.calling import passive_devices
from lab2mqtt.service.claims import is_same_place
from lab2mqtt.service.scanning import FoundDevice, ScanResult
from lab2mqtt.store import Store

from ..live.view import value_of
from ..live.watch import watching
from ..terminal import say
from .questions import LOAD, ask_about
from .thermostat import ask_thermostat
from .user_file import UserFile

SET_BAUD_RATE, SET_ADDRESS = "set_baud_rate", "set_address"


@dataclass(frozen=True)
class ExistingDevices:
    """The devices that the bridge already has: the file's, and those added from Home Assistant."""

    devices: Sequence[DeviceOptions]
    """Each has the address that it really has, which may not be the file's."""
    remembered_rates: Mapping[str, int] = field(default_factory=dict)
    running_ports: Sequence[str] | None = None
    """The ports that the bridge has open; None if it does not run."""
    running_ids: Collection[str] = ()

    @property
    def bridge_runs(self) -> bool:
        return self.running_ports is not None

    def on(self, port: str) -> list[DeviceOptions]:
        return [each for each in self.devices if identity(each.port) == identity(port)]

    def as_bridge_names(self, port: str) -> str | None:
        """Return the running bridge's name for a port, or None if it does not have it open."""
        return next((n for n in self.running_ports or () if identity(n) == identity(port)), None)


async def from_bridge(config: Config) -> ExistingDevices | None:
    """Ask the running bridge for its devices; None if no bridge answers."""
    with suppress(BridgeError):
        async with watching(config) as watch:
            entries = {name: view.info for name, view in watch.lab.devices.items()}
        running = {name: validate_device(name, each["config"]) for name, each in entries.items()}
        devices = list((with_driver(config.devices) | running).values())
        ports = [each.port for each in running.values()]
        return ExistingDevices(devices, running_ports=ports, running_ids=list(running))
    return None


@contextmanager
def with_copied_store(config: Config) -> Iterator[Config]:
    """Use a copy of the store, so that `sudo lab2mqtt init` leaves no file of root's there."""
    with tempfile.TemporaryDirectory() as folder:
        name = Store(Path(folder), config.id).path.name
        for each in (name, f"{name}.copy"):
            with suppress(OSError):
                shutil.copyfile(config.data_dir / each, Path(folder, each))
        yield replace(config, data_dir=Path(folder))


async def from_store(config: Config) -> ExistingDevices:
    with with_copied_store(config) as copy:
        async with passive_devices(copy, Store(copy.data_dir, copy.id)) as running_devices:
            plans = running_devices.plan_start(lambda _: None)
            rates = running_devices.lines.remembered_rates(config.ports)
    return ExistingDevices([each for plan in plans for each in plan.devices], rates)


@dataclass
class NewDevices:
    """The new devices that a scan found on one port: those that can join its line, and the rest."""

    port: str
    """The port is spelled as by the devices that are already on it."""
    devices: list[FoundDevice] = field(default_factory=list)
    left_out: list[tuple[FoundDevice, str]] = field(default_factory=list)
    """These cannot join the line, each for the reason beside it."""
    line_rate: int | None = None
    baud_rate: int | None = None
    """The line's rate if the file must name it, and else None."""


def new_devices_on(
    port: str, findings: ScanResult, existing: ExistingDevices, ports: Mapping[str, PortOptions]
) -> NewDevices:
    """Pick the new devices that can join a line without changing the baud rate of those on it."""
    line = existing.on(port)
    result = NewDevices(line[0].port if line else port)
    places = {(each.type, each.address) for each in line}
    configured = ScanResult(
        [each for each in findings.devices if (each.type, each.address) in places]
    )
    rate = configured.commonest_rate or _preferred_rate(findings)
    if rate and line and not configured.devices:
        rate = _planned_rate(line, ports, existing.remembered_rates)
    result.line_rate = rate
    for found in findings.devices:
        if found in configured.devices:
            continue
        try:
            device = validate_device(found.usual_id, found.as_keys(result.port))
        except ConfigError as error:  # a type from another package may require more keys
            result.left_out.append((found, f"add it to the file by hand ({error.problems[0]})"))
            continue
        if found.baud_rate != rate:
            result.left_out.append(
                (found, f"it runs at {found.baud_rate} baud, the line at {rate}")
            )
        elif clash := _clash([*line, device]):
            result.left_out.append((found, clash))
        else:
            line.append(device)
            result.devices.append(found)
    if result.devices and any(
        _planned_rate(line, ports, each) != rate for each in ({}, existing.remembered_rates)
    ):
        result.baud_rate = rate
    return result


def _preferred_rate(findings: ScanResult) -> int | None:
    """Choose a line's rate. Dimmers come first: they may be on, and can change rate later."""
    movable = ScanResult([each for each in findings.devices if can_change_rate(each.type)])
    rates = {each.baud_rate for each in movable.devices}
    usual = findings.commonest_rate
    return movable.commonest_rate if rates and usual not in rates else usual


def can_change_rate(kind: str) -> bool:
    """Whether the bridge can set a device of this type to another baud rate."""
    return SET_BAUD_RATE in DRIVERS[kind].actions


def can_change_address(kind: str) -> bool:
    """Whether the bridge sets the address of this type, whose new units all have the same one."""
    return SET_ADDRESS in DRIVERS[kind].actions


def _clash(line: list[DeviceOptions]) -> str | None:
    try:
        plan_lines(line, {})
    except ConfigError as error:
        return f"its port {error.problems[0].message}"
    return None


def _planned_rate(
    line: list[DeviceOptions], ports: Mapping[str, PortOptions], remembered: Mapping[str, int]
) -> int | None:
    """Return the line's baud rate; None if the file names one that a device cannot use."""
    try:
        return plan_lines(line, ports, remembered)[0].baud_rate
    except ConfigError:
        return None


class NewEntries:
    """Asks about each new device, and gathers the new entries of `devices` and `ports`."""

    def __init__(self, file: UserFile, existing: ExistingDevices, *, asking: bool) -> None:
        self.file, self.existing, self.asking = file, existing, asking
        self.findings: dict[str, ScanResult] = {}
        self.devices: dict[str, dict[str, object]] = {}
        self.addresses: dict[str, int | None] = {}
        """The file's devices that were moved, each with the address that the file is to name."""
        self.ports: dict[str, object] = {}
        self.not_off: dict[str, str] = {}
        """The new devices whose output is on, or may be, each with what is known of it."""
        self.warnings: list[str] = []
        """There is one for each device that cannot join its line, and for each possible spare."""

    @property
    def sections(self) -> dict[str, Values]:
        """What is to be put into the file."""
        moved = {name: {"address": address} for name, address in self.addresses.items()}
        return {"devices": moved | self.devices, "ports": self.ports}

    def all_devices(self) -> list[DeviceOptions]:
        new = (validate_device(name, keys) for name, keys in self.devices.items())
        return [*self.existing.devices, *new]

    def add(
        self,
        port: str,
        findings: ScanResult,
        states: Mapping[tuple[str, FoundDevice], Mapping[str, str]],
    ) -> None:
        new = new_devices_on(port, findings, self.existing, self.file.config.ports)
        self.findings[new.port] = findings
        on_line = {each.id: each.type for each in self.existing.on(port)}
        for found in new.devices:
            if device := self._add_device(found, new.port, states.get((port, found), {})):
                on_line[device] = found.type
                self._note_moves(port)
        for found, reason in new.left_out:
            level = _level(states.get((port, found), {}))
            on = f" It is on, at {level}." if level else ""
            remedy = self._remedy(found, on_line) if found.baud_rate != new.line_rate else ""
            self.warnings.append(f"the {_title(found, port)} is left out: {reason}.{on}{remedy}")
        if new.baud_rate:
            for spelling in self._spellings(port) or [new.port]:
                self.ports[spelling] = {"baud_rate": new.baud_rate}

    def offer_thermostats(self) -> None:
        """Call this once all devices are added, since a heater may come before its sensor."""
        devices = [
            *with_driver(self.file.config.devices).values(),
            *(validate_device(name, keys) for name, keys in self.devices.items()),
        ]
        for name, keys in self.devices.items():
            if keys.get(LOAD) == "heater" and (section := ask_thermostat(name, keys, devices)):
                keys["thermostat"] = section

    def _add_device(self, found: FoundDevice, port: str, states: Mapping[str, str]) -> str | None:
        """Ask about a device, and note its entry. Return its new id, or None for a spare."""
        level = _level(states)
        say(
            "\n" * self.asking
            + f"New: {_title(found, port)}"
            + (f", on at {level}" if level else "")
        )
        adoptions = self._adoptions(found, port)
        for silent in adoptions:
            say(f"  {silent} does not answer on this port, so this unit may be its spare.")
        answers = ask_about(found, states, may_be_spare=bool(adoptions)) if self.asking else {}
        commands = " or ".join(adoptions.values())
        if answers is None:
            self.warnings.append(
                f"the {_title(found, port)} is left out as a spare. To put it to use: {commands}"
            )
            return None
        taken = {*self.devices, *self.file.config.devices}
        taken.update(each.id for each in self.existing.devices)
        device = unused_id(id_from(str(answers.get("name", ""))) or found.usual_id, taken)
        self.devices[device] = found.as_keys(port) | answers
        if adoptions and not self.asking:
            self.warnings.append(
                f"if {device} is the spare of {' or '.join(adoptions)}, "
                f"take it out of the file again, and run: {commands}"
            )
        if level:
            self.not_off[device] = f"is on, at {level}"
        elif LOAD in PROFILES[found.type].extra.keys and "duty_cycle" not in states:
            self.not_off[device] = "may be on, as a new dimmer starts at full power"
        return device

    def _adoptions(self, found: FoundDevice, port: str) -> dict[str, str]:
        """Return the silent devices that a new unit may replace, each with the command for that."""
        if not can_change_address(found.type):
            return {}
        answering = {(each.type, each.address) for each in self.findings[port].devices}
        origin = f" from_address={found.address}" if found.address else ""
        return {
            each.id: f"lab2mqtt call {each.id} adopt confirm=true{origin}{self.file.as_option}"
            for each in self.existing.on(port)
            if each.type == found.type and (each.type, each.address) not in answering
        }

    def _note_moves(self, port: str) -> None:
        """The file still names the address that a moved device has left, and a new one may need."""
        for device in self.existing.on(port):
            written = self.file.config.devices.get(device.id)
            if not written or written.address == device.address:
                continue
            if is_same_place(written, replace(device, address=written.address)):
                self.addresses[device.id] = device.address

    def _remedy(self, found: FoundDevice, on_line: Mapping[str, str]) -> str:
        """Say how to bring a device and its line to one baud rate. `on_line` maps ids to types."""
        if on_line and all(can_change_rate(each) for each in on_line.values()):
            if any(found.baud_rate not in PROFILES[each].baud_rates for each in on_line.values()):
                return ""
            if not can_change_rate(found.type):
                first = next(iter(on_line))
                call = f"lab2mqtt call {first} {SET_BAUD_RATE} baud_rate={found.baud_rate}"
                return (
                    f" To add it, run `{call} confirm=true{self.file.as_option}`, then init again."
                )
        if can_change_rate(found.type):
            return (
                " To add it, first connect it to a port of its own, run init there with another "
                f"file, and call its {SET_BAUD_RATE}."
            )
        return ""

    def _spellings(self, port: str) -> list[str]:
        """List the keys under which the section `ports` has this port."""
        name = PortName(self.file.path.parent)
        written = self.file.section("ports")
        return [each for each in written if identity(name.parse(each) or each) == identity(port)]


def _title(found: FoundDevice, port: str) -> str:
    address = "" if found.address is None else f" at address {found.address}"
    profile = PROFILES[found.type]
    return f"{profile.manufacturer} {profile.model}{address} on {port}"


def _level(states: Mapping[str, str]) -> str | None:
    """Put an output's level in words; None for a device that is off, or has no output."""
    duty_cycle = value_of(states.get("duty_cycle", "None"))
    return None if not duty_cycle else "full power" if duty_cycle == 100 else f"{duty_cycle} %"
