"""Which of the devices found on a port are new, and can join its line. No I/O."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from lab2mqtt.bus.timing import PortOptions
from lab2mqtt.config.devices import validate_device
from lab2mqtt.config.lines import plan_lines
from lab2mqtt.config.problems import ConfigError
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.devices.registry import DRIVERS
from lab2mqtt.service.scanning import FoundDevice, ScanResult

from .existing_devices import ExistingDevices

MOVE = "set_baud_rate"


@dataclass
class NewDevices:
    """The devices on one port that the file is to gain."""

    port: str
    """The port is spelled as by the devices that are already on it."""
    devices: list[FoundDevice] = field(default_factory=list)
    left_out: list[tuple[FoundDevice, str]] = field(default_factory=list)
    """These cannot join the line, each for the reason beside it."""
    line_rate: int | None = None
    baud_rate: int | None = None
    """The line's rate is given only if the file must name it."""


def new_devices_on(
    port: str, findings: ScanResult, existing: ExistingDevices, ports: Mapping[str, PortOptions]
) -> NewDevices:
    """Pick the devices that can join, with no change of rate under those on the line."""
    line = existing.on(port)
    result = NewDevices(line[0].port if line else port)
    places = {(each.type, each.address) for each in line}
    configured = ScanResult(
        [each for each in findings.devices if (each.type, each.address) in places]
    )
    rate = configured.commonest_rate or _first_rate(findings)
    if rate and line and not configured.devices:
        rate = _planned_rate(line, ports, existing.remembered_rates)
    result.line_rate = rate
    for found in findings.devices:
        if found in configured.devices:
            continue
        device = validate_device(found.usual_id, found.as_keys(result.port))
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


def _first_rate(findings: ScanResult) -> int | None:
    """Dimmers come before a sensor: they may be on, and can then be moved to its rate."""
    movable = ScanResult([each for each in findings.devices if can_move(each.type)])
    rates = {each.baud_rate for each in movable.devices}
    usual = findings.commonest_rate
    return movable.commonest_rate if rates and usual not in rates else usual


def can_move(kind: str) -> bool:
    """Whether the bridge can set a device of this type to another baud rate."""
    return MOVE in DRIVERS[kind].actions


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
