"""Turns what a scan found into the file's new entries."""

from collections.abc import Mapping

from lab2mqtt.bus.transport.port_names import identity
from lab2mqtt.cli.live.view import value_of
from lab2mqtt.config.devices import id_from, unused_id
from lab2mqtt.config.values import PortName
from lab2mqtt.devices.registry import PROFILES
from lab2mqtt.service.scanning import FoundDevice, ScanResult

from .device_questions import LOAD, ask_about
from .existing_devices import ExistingDevices
from .new_devices import MOVE, can_move, new_devices_on
from .prompts import say
from .user_file import UserFile


class NewEntries:
    """Gathers what the sections `devices` and `ports` are to gain."""

    def __init__(self, file: UserFile, existing: ExistingDevices, *, asking: bool) -> None:
        self.file, self.asking = file, asking
        self.devices: dict[str, object] = {}
        self.ports: dict[str, object] = {}
        self.not_off: dict[str, str] = {}
        """The new devices whose output is on, or may be, each with what is known of it."""
        self.left_out: list[str] = []
        """A warning for each device that cannot join its line."""
        self._existing = existing

    def add(
        self,
        port: str,
        findings: ScanResult,
        states: Mapping[tuple[str, FoundDevice], Mapping[str, str]],
    ) -> None:
        new = new_devices_on(port, findings, self._existing, self.file.config.ports)
        on_line = {each.id: each.type for each in self._existing.on(port)}
        for found in new.devices:
            device = self._add_device(found, new.port, states.get((port, found), {}))
            on_line[device] = found.type
        for found, reason in new.left_out:
            level = _level(states.get((port, found), {}))
            on = f" It is on, at {level}." if level else ""
            cure = self._cure(found, on_line) if found.baud_rate != new.line_rate else ""
            self.left_out.append(f"the {_title(found, port)} is left out: {reason}.{on}{cure}")
        if new.baud_rate:
            for spelling in self._spellings(port) or [new.port]:
                self.ports[spelling] = {"baud_rate": new.baud_rate}

    def _add_device(self, found: FoundDevice, port: str, states: Mapping[str, str]) -> str:
        """Ask about a device, note its entry, and return its new id."""
        level = _level(states)
        say(
            "\n" * self.asking
            + f"New: {_title(found, port)}"
            + (f", on at {level}" if level else "")
        )
        answers = ask_about(found, states) if self.asking else {}
        taken = {*self.devices, *(each.id for each in self._existing.devices)}
        device = unused_id(id_from(str(answers.get("name", ""))) or found.usual_id, taken)
        self.devices[device] = found.as_keys(port) | answers
        if level:
            self.not_off[device] = f"is on, at {level}"
        elif LOAD in PROFILES[found.type].extra.keys and "duty_cycle" not in states:
            self.not_off[device] = "may be on, as a new dimmer starts at full power"
        return device

    def _cure(self, found: FoundDevice, on_line: Mapping[str, str]) -> str:
        """How to bring a device and its line, which maps ids to types, to one baud rate."""
        if on_line and all(can_move(each) for each in on_line.values()):
            if any(found.baud_rate not in PROFILES[each].baud_rates for each in on_line.values()):
                return ""
            if not can_move(found.type):
                call = f"lab2mqtt call {next(iter(on_line))} {MOVE} baud_rate={found.baud_rate}"
                return (
                    f" To add it, run `{call} confirm=true{self.file.as_option}`, then init again."
                )
        if can_move(found.type):
            return f" To add it, first give it a line and a file of its own, and call its {MOVE}."
        return ""

    def _spellings(self, port: str) -> list[str]:
        """The keys under which the section `ports` has this port."""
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
