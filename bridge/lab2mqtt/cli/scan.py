"""`lab2mqtt scan`."""

import logging
from collections.abc import Mapping, Sequence
from functools import partial

import click
import yaml

from lab2mqtt.bus.transport.local_ports import local_ports
from lab2mqtt.config.devices import unused_id
from lab2mqtt.service.scanning import ScanResult, scan_port

from .common import warn
from .ports import (
    complete_port,
    full_names,
    name_holders,
    scan_side_by_side,
    silent,
    timeout_option,
)


@click.command()
@click.argument("ports", metavar="[PORT]...", nargs=-1, shell_complete=complete_port)
@timeout_option
def scan(ports: Sequence[str], timeout: float) -> None:
    """Find the devices on each PORT, and print their configuration.

    It tries every protocol, address and baud rate, and only reads. With no PORT, it lists this
    machine's serial ports.
    """
    if not ports:
        _list_ports()
        return
    logging.disable(logging.WARNING)  # a port's trouble ends its scan, and is said then
    name_holders(ports := full_names(ports, "PORT"))
    results, failures = scan_side_by_side(ports, partial(scan_port, timeout=timeout))
    no_answers = [silent(port) for port, found in results.items() if not found.devices]
    if len(no_answers) == len(results):
        failures += no_answers
    else:
        for message in no_answers:
            warn(message)
        click.echo(_as_yaml(results), nl=False)
    if failures:
        raise click.ClickException("\nError: ".join(failures))


def _list_ports() -> None:
    ports = local_ports()
    for port in ports:
        click.echo(f"{port.names[0]}  # {port.description}")
    hint = "Scan them with: lab2mqtt scan PORT..." if ports else "This machine has no serial ports."
    click.echo(hint, err=True)


def _as_yaml(results: Mapping[str, ScanResult]) -> str:
    """Write the devices at each port's most common baud rate, and the others as comments."""
    devices: dict[str, object] = {}
    ports, comments = {}, ""
    for port, found in results.items():
        if rate := found.commonest_rate:
            ports[port] = {"baud_rate": rate}
        for each in found.devices:
            if each.baud_rate == rate:
                devices[unused_id(each.usual_id, devices)] = each.as_keys(port)
            else:
                comments += (
                    f"# {each.usual_id} runs at {each.baud_rate} baud, "
                    f"and cannot share {port!r} yet\n"
                )
    document = {"devices": devices} | ({"ports": ports} if ports else {})
    return yaml.safe_dump(document, sort_keys=False) + comments
