"""Which devices share a line, and whether they can."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType

from lab2mqtt.bus.timing import PortOptions
from lab2mqtt.bus.transport.port_names import has_fixed_baud_rate, identity
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.devices.registry import PROFILES

from .problems import Report, dotted


@dataclass(frozen=True)
class LinePlan:
    """One serial line as it is to be opened: its port, baud rate, timing options and devices."""

    name: str
    """The port, as its first device names it."""
    baud_rate: int
    options: PortOptions
    devices: tuple[DeviceOptions, ...]


def plan_lines(
    devices: Iterable[DeviceOptions],
    ports: Mapping[str, PortOptions],
    remembered: Mapping[str, int] = MappingProxyType({}),
) -> list[LinePlan]:
    """Plan a line for each port with devices. If two clash, the ConfigError names the later."""
    report = Report()
    plans = read_lines(devices, ports, remembered, report)
    report.raise_problems()
    return plans


def read_lines(
    devices: Iterable[DeviceOptions],
    ports: Mapping[str, PortOptions],
    remembered: Mapping[str, int],
    report: Report,
) -> list[LinePlan]:
    entries = _entries_by_identity(ports, report)
    remembered_rates = {identity(name): rate for name, rate in remembered.items()}
    groups: dict[str, list[DeviceOptions]] = {}
    for device in devices:
        group = groups.setdefault(identity(device.port), [])
        if clash := find_clash(device, group):
            report.add(("devices", device.id, clash[0]), clash[1])
        else:
            group.append(device)
    plans = []
    for port, group in groups.items():
        options = ports[entries[port]] if port in entries else PortOptions()
        rates = _common_rates(group)
        if options.baud_rate not in (None, *rates):
            report.add(("ports", entries[port], "baud_rate"), _wrong_rate(options, group))
        preferred = (remembered_rates.get(port), options.baud_rate, *rates)
        rate = next(each for each in preferred if each is not None and each in rates)
        plans.append(LinePlan(group[0].port, rate, options, tuple(group)))
    return plans


def _entries_by_identity(ports: Mapping[str, PortOptions], report: Report) -> dict[str, str]:
    entries: dict[str, str] = {}
    for name, options in ports.items():
        first = entries.setdefault(identity(name), name)
        if ports[first] != options:
            report.add(("ports", name), f"is the same port as {first}, with other options")
    return entries


def find_clash(device: DeviceOptions, group: Sequence[DeviceOptions]) -> tuple[str, str] | None:
    """Return the key at fault and the reason, if this device cannot join those on its line."""
    for other in group:
        neighbour = dotted((other.id,))
        if other.port != device.port:
            neighbour += f" ({other.port} is the same port)"
        if alone := next((each for each in (device, other) if each.address is None), None):
            return "port", f"is also used by {neighbour}, but a {alone.type} needs its own port"
        if (other.type, other.address) == (device.type, device.address):
            return "address", f"{device.address} is already the address of {neighbour}"
        if has_fixed_baud_rate(other.port) != has_fixed_baud_rate(device.port):
            return "port", f"must use the same protocol as {neighbour} (socket:// or rfc2217://)"
    if not _common_rates([*group, device]):
        first = dotted((group[0].id,))
        return "port", f"has no baud rate in common with {first} and the other devices on that port"
    return None


def _common_rates(group: Sequence[DeviceOptions]) -> list[int]:
    supported = [PROFILES[name].baud_rates for name in dict.fromkeys(each.type for each in group)]
    return [rate for rate in supported[0] if all(rate in rates for rates in supported)]


def _wrong_rate(options: PortOptions, group: Sequence[DeviceOptions]) -> str:
    unable = next(each for each in group if options.baud_rate not in _common_rates([each]))
    rates = " or ".join(map(str, _common_rates(group)))
    return f"{dotted((unable.id,))} cannot use {options.baud_rate} baud; this line can use {rates}"
