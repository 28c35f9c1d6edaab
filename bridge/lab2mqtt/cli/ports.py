"""Ports on the command line: naming them, and scanning several side by side."""

import asyncio
import signal
from collections.abc import Awaitable, Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

import click

from lab2mqtt.bus.transport.local_ports import local_ports
from lab2mqtt.bus.transport.port_names import identity, parse_gateway
from lab2mqtt.bus.transport.port_sharing import programs_using
from lab2mqtt.errors import BridgeError
from lab2mqtt.service.scanning import QUICK_TIMEOUT, Progress, ScanResult, sharing_warning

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
    ports: Sequence[str], scan: Callable[[str, Progress], Awaitable[ScanResult]]
) -> tuple[dict[str, ScanResult], list[str]]:
    """Scan the ports at once. Return the results by port, and why any port could not be scanned."""
    findings: dict[str, ScanResult] = {}
    failures: list[str] = []

    async def scan_one(port: str, progress: Progress) -> None:
        try:
            findings[port] = await scan(port, progress)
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
    return in_order, failures


def silent(port: str) -> str:
    return f"no device answered on {port}; check its power and wiring"
