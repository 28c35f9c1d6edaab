"""`lab2mqtt check`."""

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

import click

from lab2mqtt.bus.transport.local_ports import local_ports
from lab2mqtt.bus.transport.port_names import parse_gateway
from lab2mqtt.config.devices import missing_driver_warnings, with_driver
from lab2mqtt.config.file import load
from lab2mqtt.config.lines import LinePlan, plan_lines
from lab2mqtt.config.model import Config
from lab2mqtt.devices.registry import PROFILES
from lab2mqtt.mqtt.connection.options import MqttOptions

from .common import FILE_HELP, file_argument, reporting_errors, warn, warn_of_load_failures


@click.command(epilog=FILE_HELP)
@file_argument
def check(file: Path) -> None:
    """Check FILE, and show the devices as understood.

    No port is opened and no broker is contacted.
    """
    with reporting_errors(file):
        config = load(file)
    text = "\n".join([f"{file} is valid.", "", *_describe(config)])
    click.echo(click.format_filename(text))  # a path may hold bytes that are not text
    warn_of_load_failures()
    left_out = missing_driver_warnings(config.devices)
    for warning in (*left_out, *config.warnings, *_ambiguous_ports(config)):
        warn(warning)


def _ambiguous_ports(config: Config) -> Iterator[str]:
    used = {device.port for device in config.devices.values()}
    for port in local_ports():
        for name in used.intersection(port.ambiguous_names):
            yield (
                f"several adapters share the name {name}, so it may lead to another one after a "
                f"reboot; use {port.names[0]}"
            )


def _describe(config: Config) -> Iterator[str]:
    yield f"Bridge: {config.id}"
    yield f"Data:   {config.data_dir}"
    yield f"Broker: {_broker(config.mqtt)}"
    devices = with_driver(config.devices)
    for line in plan_lines(devices.values(), config.ports):
        yield ""
        yield _port(line)
        for device in line.devices:
            keys = {name: value for name, value in device.as_keys().items() if name != "port"}
            yield from _outline({device.id: keys}, "  ")
    if not config.devices:
        yield "\nThe file has no devices. Add them here, or from Home Assistant."
    for device in devices.values():
        if advise := PROFILES[device.type].advise:
            yield from (f"\nNote: {device.id}: {each}" for each in advise(device))


def _broker(mqtt: MqttOptions) -> str:
    login = "with a password" if mqtt.password else "with no password"
    security = "TLS" if mqtt.tls else "no TLS"
    return (
        f"{mqtt.host}, port {mqtt.port}, {security}, {login if mqtt.username else 'anonymous'}, "
        f"discovery under {mqtt.discovery_prefix}"
    )


def _port(line: LinePlan) -> str:
    # Path.exists would raise for a folder that may not be entered.
    found = parse_gateway(line.name) or os.access(line.name, os.F_OK)
    return (
        f"{line.name}{'' if found else ' (not present now)'}: {line.baud_rate} baud, "
        f"timeout {_time(line.options.timeout)}, quiet gap {_time(line.options.quiet_gap)}"
        f"{', RS-485 mode' if line.options.rs485 else ''}"
    )


def _time(seconds: float | None) -> str:
    return "learned" if seconds is None else f"{seconds:g} s"


def _outline(keys: Mapping[str, object], indent: str) -> Iterator[str]:
    for name, value in keys.items():
        if not isinstance(value, Mapping):
            yield f"{indent}{name}: {value if isinstance(value, str) else json.dumps(value)}"
        elif value:
            yield f"{indent}{name}:"
            yield from _outline(value, indent + "  ")
