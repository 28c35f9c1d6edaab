"""The file as a whole."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import platformdirs

from lab2mqtt.bus.timing import PortOptions
from lab2mqtt.bus.transport.port_names import parse_gateway
from lab2mqtt.bus.transport.rs485 import NOT_FOR_GATEWAYS
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.devices.registry import LOAD_FAILURES, PROFILES, load_installed_drivers
from lab2mqtt.fields import Boolean, Choice, Field, Number, Object, Parameter, Section

from .broker import broker_options, broker_section
from .devices import check_among, check_id, read_device, with_driver
from .lines import read_lines
from .model import Config
from .problems import ConfigError, Report, unreadable
from .sections import entries, read_section
from .values import ID, FilePath, PortName

_EXTENSION_PREFIX = "x-"  # of keys that only hold anchors, as in Docker Compose


def _baud_rates() -> Field:
    if LOAD_FAILURES:  # a port may be set up for a driver whose rates are not known
        return Number(1, 10**7, whole=True)
    return Choice(sorted({rate for each in PROFILES.values() for rate in each.baud_rates}))


PORT_SECTION = Section(
    {
        "baud_rate": Parameter(_baud_rates(), None),
        "timeout": Parameter(Number(0.01, 10, "s"), PortOptions.timeout),
        "quiet_gap": Parameter(Number(0.001, 1, "s"), PortOptions.quiet_gap),
        "rs485": Parameter(Boolean(), PortOptions.rs485),
    }
)
"""A port's keys, with the baud rates of the built-in types."""


class _NamedEntries(Object):
    """A section whose keys the user chooses."""

    def __init__(self, key: str) -> None:
        self._key = key

    def describe(self) -> str:
        return f"a section with one entry for each {self._key}"


def top_section(base: Path) -> Section:
    return Section(
        {
            "id": Parameter(ID, "lab"),
            "data_dir": Parameter(FilePath(base), None),
            "mqtt": Parameter(broker_section(base)),
            "devices": Parameter(_NamedEntries("device id"), None),
            "ports": Parameter(_NamedEntries("port"), None),
        }
    )


def read_config(data: object, base: Path, report: Report) -> Config:
    """Check data that is already parsed. Relative paths start at `base`."""
    load_installed_drivers()
    if not isinstance(data, Mapping | None):
        raise unreadable("the file must consist of `key: value` lines, such as `devices:`")
    written = {
        k: v for k, v in entries(data, (), report).items() if not k.startswith(_EXTENSION_PREFIX)
    }
    values = read_section(top_section(base), written, (), report)
    config = Config(
        id=values["id"],
        data_dir=values.get("data_dir") or _default_data_dir(),
        mqtt=broker_options(values["mqtt"], base, report),
        devices=_devices(values.get("devices"), base, report),
        ports=_ports(values.get("ports"), base, report),
    )
    devices = with_driver(config.devices)
    read_lines(devices.values(), config.ports, {}, report)
    report.raise_problems()
    # Only now: among devices with faults, it would report their consequences.
    for device in devices.values():
        check_among(device, config.devices, ("devices", device.id), report)
    report.raise_problems()
    return config


def read_for_switching_off(data: object, base: Path, device_id: str) -> Config:
    """Check as `read_config` does, but overlook every fault among the other devices.

    The result suits only switching this device off. Others are kept if they are sound, since they
    may decide the baud rate of its line.
    """
    if not isinstance(data, Mapping):
        return read_config(data, base, Report())
    config = read_config({k: v for k, v in data.items() if k != "devices"}, base, Report())
    written = entries(data.get("devices"), ("devices",), Report())
    devices: dict[str, DeviceOptions] = {}
    for name in sorted(written, key=lambda name: name != device_id):
        report = Report()
        candidates = devices | _devices({name: written[name]}, base, report)
        read_lines(with_driver(candidates).values(), config.ports, {}, report)
        try:
            report.raise_problems()
        except ConfigError:
            if name == device_id:
                raise
        else:
            devices = candidates
    return replace(config, devices=devices)


def _default_data_dir() -> Path:
    return platformdirs.user_state_path("lab2mqtt")


def _devices(given: object, base: Path, report: Report) -> dict[str, DeviceOptions]:
    devices = {}
    for device_id, written in entries(given, ("devices",), report).items():
        keys = ("devices", device_id)
        check_id(device_id, keys, report)
        if device := read_device(device_id, written, keys, base, report):
            devices[device_id] = device
    return devices


def _ports(given: object, base: Path, report: Report) -> dict[str, PortOptions]:
    port_name = PortName(base)
    spelled = Section({}, spelling=lambda written: port_name.parse(written) or written)
    section = Section({**PORT_SECTION.keys, "baud_rate": Parameter(_baud_rates(), None)})
    ports = {}
    for name, written in entries(given, ("ports",), report, spelled).items():
        options = PortOptions(**read_section(section, written, ("ports", name), report))
        if port_name.parse(name):
            ports[name] = options
            if options.rs485 and parse_gateway(name):
                report.refuse(("ports", name, "rs485"), NOT_FOR_GATEWAYS)
        else:
            report.refuse(("ports", name), f"a port must be {port_name.describe()}")
    return ports
