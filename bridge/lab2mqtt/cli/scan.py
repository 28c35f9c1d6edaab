"""`lab2mqtt scan`, and what `init` shares with it: naming ports, and scanning several at once."""

import asyncio
import logging
import signal
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

import click
import yaml

from lab2mqtt.bus.transport.local_ports import local_ports
from lab2mqtt.bus.transport.port_names import identity, parse_gateway
from lab2mqtt.bus.transport.port_sharing import programs_using
from lab2mqtt.config.devices import unused_id
from lab2mqtt.errors import BridgeError
from lab2mqtt.service.scanning import (
    QUICK_TIMEOUT,
    Progress,
    ScanResult,
    scan_port,
    sharing_warning,
)

from .common import warn
from .terminal import progress_of

timeout_option = click.option(
    "--timeout",
    type=click.FloatRange(0.01, 5),
    default=QUICK_TIMEOUT,
    show_default=True,
    help="Seconds to wait at each address. Raise it for a distant gateway.",
)


def complete_port(_context: click.Context, _parameter: click.Parameter, start: str) -> list[str]:
    names = (n for port in local_ports() for n in port.names if n not in port.ambiguous_names)
    return [name for name in names if name.startswith(start)]


@click.command()
@click.argument("ports", metavar="[PORT]...", nargs=-1, shell_complete=complete_port)
@timeout_option
@click.option("--rs485", is_flag=True, help="Have the kernel switch the transmitter with RTS.")
def scan(ports: Sequence[str], timeout: float, rs485: bool) -> None:
    """Find the devices on each PORT, and print their configuration.

    It tries every protocol, address and baud rate, and only reads. With no PORT, it lists this
    machine's serial ports.
    """
    if not ports:
        _list_ports()
        return
    logging.disable(logging.WARNING)  # a port's trouble ends its scan, and is said then
    name_holders(ports := full_names(ports, "PORT"))
    results, failures = scan_side_by_side(ports, partial(scan_port, timeout=timeout, rs485=rs485))
    click.echo(_as_yaml(results), nl=False)
    fail_with(failures)


def full_names(ports: Iterable[str], hint: str) -> list[str]:
    """Return each port once, by a name that does not depend on the working directory."""
    names: dict[str, str] = {}
    for port in ports:
        try:
            name = port if parse_gateway(port) else str(Path(port).absolute())
        except ValueError as error:
            raise click.BadParameter(str(error), param_hint=hint) from None
        names.setdefault(identity(name), name)
    return list(names.values())


def name_holders(ports: Iterable[str]) -> None:
    """Warn of each port that another program has open."""
    for port in ports:
        if programs := programs_using(port):
            warn(sharing_warning(port, programs))


def scan_side_by_side(
    ports: Sequence[str], scan_of: Callable[[str, Progress], Awaitable[ScanResult]]
) -> tuple[dict[str, ScanResult], list[str]]:
    """Scan the ports at once, and fail if no device answers on any.

    Return the results by port, and why any port could not be scanned.
    """
    findings: dict[str, ScanResult] = {}
    failures: list[str] = []

    async def scan_one(port: str, progress: Progress) -> None:
        try:
            findings[port] = await scan_of(port, progress)
        except BridgeError as error:
            failures.append(str(error))

    async def scan_all() -> None:
        task = asyncio.current_task()
        assert task
        for each in (signal.SIGTERM, signal.SIGHUP):  # so that the ports get their settings back
            if signal.getsignal(each) != signal.SIG_IGN:
                asyncio.get_running_loop().add_signal_handler(each, task.cancel)
        with progress_of(ports) as show:
            async with asyncio.TaskGroup() as group:
                for port in ports:
                    group.create_task(scan_one(port, partial(show, port)))

    try:
        asyncio.run(scan_all())
    except asyncio.CancelledError:
        raise click.Abort from None
    in_order = {port: findings[port] for port in ports if port in findings}
    for port, found in in_order.items():
        for warning in found.warnings:
            warn(f"{port}: {warning}" if len(ports) > 1 else warning)
    silences = [
        f"no device answered on {port}; check its power and wiring"
        for port, found in in_order.items()
        if not found.devices
    ]
    if len(silences) == len(in_order):
        fail_with([*failures, *silences])
    for silence in silences:
        warn(silence)
    return in_order, failures


def fail_with(errors: Sequence[str]) -> None:
    """End the command with these errors, if there are any."""
    if errors:
        raise click.ClickException("\nError: ".join(errors))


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
