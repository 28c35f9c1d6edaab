"""`lab2mqtt scan`."""

import asyncio
import logging
import sys
from collections import Counter
from pathlib import Path

import click
import yaml
from rich.console import Console
from rich.progress import Progress

from lab2mqtt.bus.addresses import parse_gateway
from lab2mqtt.bus.line import Line
from lab2mqtt.bus.local_ports import local_ports
from lab2mqtt.bus.options import PortOptions
from lab2mqtt.service.scanning import ANY_BAUD_RATE, QUICK_TIMEOUT, Findings, Found, Scan
from lab2mqtt.tasks import Tasks

from .common import reporting_errors


def _complete_port(_context: click.Context, _parameter: click.Parameter, start: str) -> list[str]:
    return [name for port in local_ports() for name in port.names if name.startswith(start)]


@click.command()
@click.argument("port", required=False, shell_complete=_complete_port)
@click.option(
    "--timeout",
    type=click.FloatRange(0.01, 5),
    default=QUICK_TIMEOUT,
    show_default=True,
    help="Seconds to wait at each address. Raise it for a distant gateway.",
)
def scan(port: str | None, timeout: float) -> None:
    """Find the devices on PORT, and print their configuration.

    It tries every protocol, address and baud rate, and only reads. With no PORT, it lists this
    machine's serial ports.
    """
    if port is None:
        _list_ports()
        return
    try:
        port = port if parse_gateway(port) else str(Path(port).absolute())
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="PORT") from None
    logging.disable(logging.WARNING)  # a port's trouble ends the scan, and is said then
    with reporting_errors():
        findings = asyncio.run(_scan(port, timeout))
    for warning in findings.warnings:
        click.echo(f"Warning: {warning}", err=True)
    if not findings.devices:
        raise click.ClickException(f"no device answered on {port}; check its power and wiring")
    click.echo(_as_yaml(port, findings.devices), nl=False)


def _list_ports() -> None:
    ports = local_ports()
    for port in ports:
        click.echo(f"{port.names[0]}  # {port.description}")
    hint = "Scan one with: lab2mqtt scan PORT" if ports else "This machine has no serial ports."
    click.echo(hint, err=True)


async def _scan(port: str, timeout: float) -> Findings:
    line, tasks = Line(port, ANY_BAUD_RATE, PortOptions()), Tasks()
    tasks.spawn(f"keeping {port} open", line.connection.run())
    try:
        with Progress(console=Console(file=sys.stderr)) as progress:
            bar = progress.add_task("Scanning")

            def show(done: int, total: int) -> None:
                progress.update(bar, completed=done, total=total)

            return await Scan(line, show, timeout).run()
    finally:
        await tasks.close()


def _as_yaml(port: str, found: list[Found]) -> str:
    """Those at the most common baud rate; the others cannot run with them, and become comments."""
    rate = Counter(each.baud_rate for each in found).most_common(1)[0][0]
    devices: dict[str, object] = {}
    comments = ""
    for each in found:
        keys: dict[str, object] = {"type": each.type, "port": port}
        if each.address is not None:
            keys["address"] = each.address
        name = each.type if each.address is None else f"{each.type}_{each.address}"
        if each.baud_rate == rate:
            devices[name] = keys
        else:
            comments += f"# {name} runs at {each.baud_rate} baud, and cannot share this line yet\n"
    ports = {"ports": {port: {"baud_rate": rate}}} if rate else {}
    return yaml.safe_dump({"devices": devices, **ports}, sort_keys=False) + comments
