"""`lab2mqtt log`."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import click

from lab2mqtt.config.file import load
from lab2mqtt.config.model import Config
from lab2mqtt.config.values import ID
from lab2mqtt.errors import BridgeError, quoted
from lab2mqtt.fields import Number

from .common import (
    FILE,
    USUAL_FILE,
    complete_device_or_bridge,
    direct_option,
    file_option,
    load_for_bridge,
    naming_direct,
    reporting_errors,
    run_until_signal,
    warn,
)
from .live.direct import reading_ports
from .live.feed import Feed, following
from .live.view import printable
from .live.watch import watching
from .record.columns import Column, choose_columns
from .record.table_file import TableFile, table_file
from .terminal import say

_AFTER_THE_SECOND = 0.01
"""Rows fall just after a whole second, so that a timer's jitter never shows in their times."""
_COMPLETION_TIMEOUT = 2.0
_ROUNDING = 1e-9


def _seconds(lowest: float, highest: float) -> Callable[[object], float]:
    field = Number(lowest, highest, "s")  # unlike click's FloatRange, it refuses nan

    def seconds(value: object) -> float:
        if (parsed := field.parse(value)) is None:
            raise ValueError(f"must be {field.describe()}, not {quoted(value)}")
        return parsed

    return seconds


@dataclass(frozen=True)
class _Run:
    """What `lab2mqtt log` was asked to record."""

    wanted: Sequence[tuple[str, str]]
    every: float
    duration: float
    direct: bool


def _complete(context: click.Context, parameter: click.Parameter, start: str) -> list[str]:
    """Offer the devices, and after a dot the keys, which only a running bridge can list."""
    device, dot, _ = start.partition(".")
    if not dot:
        return complete_device_or_bridge(context, parameter, start)

    async def keys() -> list[str]:
        config = load(context.params["file"] or USUAL_FILE)
        async with asyncio.timeout(_COMPLETION_TIMEOUT), watching(config) as watch:
            return watch.device(device).state_keys()

    with suppress(BridgeError, TimeoutError):
        names = [f"{device}.{key}" for key in asyncio.run(keys())]
        return [each for each in names if each.startswith(start)]
    return []


@click.command()
@click.argument("names", nargs=-1, metavar="[DEVICE[.KEY]]...", shell_complete=_complete)
@file_option
@direct_option
@click.option(
    "--every",
    type=_seconds(0.05, 86400),
    metavar="SECONDS",
    default=10,
    show_default=True,
    help="The time between two rows.",
)
@click.option(
    "--duration",
    type=_seconds(0, 1e9),
    metavar="SECONDS",
    help="Stop after this long, not at Ctrl+C.",
)
@click.option("-o", "--output", type=FILE, metavar="FILE", help="Append to this file.")
def log(
    names: Sequence[str],
    file: Path,
    direct: bool,
    every: float,
    duration: float | None,
    output: Path | None,
) -> None:
    """Write the devices' values as a CSV table, a row at a time.

    A DEVICE gives its main values, and DEVICE.KEY one value of any kind. With no name, all devices
    are recorded. A value that is unknown or offline is an empty cell.

    \b
      lab2mqtt log --every 60 --output run.csv
      lab2mqtt log chamber.channel_1 mat --duration 3600
      lab2mqtt log --direct chamber
    """
    run = _Run(list(map(_parse, names)), every, math.inf if duration is None else duration, direct)
    logging.disable(logging.WARNING)
    with reporting_errors(file):
        config = load(file) if direct else load_for_bridge(file)[0]
        with (
            table_file(None if output == Path("-") else output) as table,
            naming_direct(config),
        ):
            run_until_signal(_record(config, run, table))


def _parse(name: str) -> tuple[str, str]:
    device, dot, key = name.partition(".")
    if ID.parse(device) != device or (dot and not key):
        message = f"{quoted(name)} is neither a device's id nor a value such as chamber.channel_1"
        raise click.BadParameter(message, param_hint="DEVICE[.KEY]")
    return device, key


async def _record(config: Config, run: _Run, table: TableFile) -> None:
    devices = [device for device, _ in run.wanted]
    # Readings come twice as often as rows, so that a late poll leaves no row without a new one.
    source = reading_ports(config, devices, run.every / 2) if run.direct else following(config)
    async with source as feed:
        if not (columns := choose_columns(feed.lab, run.wanted)):
            raise BridgeError("there is no value to record; `lab2mqtt init` adds devices")
        with suppress(BrokenPipeError):  # the reader has seen enough, as `head` has
            await table.begin(["time", *(each.title for each in columns)], warn)
            if run.direct:
                say("Reading the ports directly. No bridge can start until this command ends.")
            else:
                _point_out_slow_reports(feed, columns, run.every)
            gaps: dict[str, str] = {}
            precision = "milliseconds" if run.every % 1 else "seconds"
            async for _ in _ticks(run.every, run.duration):
                now = datetime.now().astimezone().isoformat(timespec=precision)
                cells = [each.cell(feed.device(each.device)) for each in columns]
                gaps = _report_gaps(gaps, _gaps(feed, columns), now)
                feed.lab.events.clear()
                await table.write([now, *cells])


async def _ticks(every: float, duration: float) -> AsyncIterator[None]:
    """Yield at whole intervals from the start. Those that were missed are not made up for."""
    clock = asyncio.get_running_loop().time
    start, row = clock() + (0 if every % 1 else -time.time() % 1 + _AFTER_THE_SECOND), 0
    while row * every <= duration + _ROUNDING:
        await asyncio.sleep(start + row * every - clock())
        yield
        row = max(row + 1, math.ceil((clock() - start) / every))
    await asyncio.sleep(start + duration - clock())


def _point_out_slow_reports(feed: Feed, columns: Sequence[Column], every: float) -> None:
    measured = (e for e in columns if feed.device(e.device).component_of(e.key).get("state_class"))
    for name in dict.fromkeys(each.device for each in measured):
        if (interval := feed.device(name).config.get("report_interval", 0)) > every:
            say(
                f"Note: {name} reports at most every {interval:g} s, so rows will repeat its "
                "readings. Lower its report_interval for more."
            )


def _gaps(feed: Feed, columns: Sequence[Column]) -> dict[str, str]:
    """Name what has empty cells for a lasting reason, each with that reason."""
    if outage := feed.find_outage():
        return {"all devices": outage}
    gaps = {}
    for column in columns:
        view = feed.device(column.device)
        if not view.online:
            gaps[column.device] = view.offline_cause or "it is offline"
        elif column.has_other_unit(view):
            gaps[column.name] = "its unit has changed"
    return gaps


def _report_gaps(before: dict[str, str], gaps: dict[str, str], now: str) -> dict[str, str]:
    for subject in gaps.keys() - before.keys():
        say(printable(f"{now} No values from {subject}: {gaps[subject]}"))
    if before and not gaps:
        say(f"{now} All devices give values again")
    return gaps
