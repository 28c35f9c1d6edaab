"""`lab2mqtt doctor`."""

import asyncio
import logging
import shutil
import sys
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import click

from lab2mqtt.bus.transport.trace import Trace
from lab2mqtt.config.file import load
from lab2mqtt.config.model import Config

from .checkup import report_files
from .checkup.device_lookup import look_up_device
from .checkup.examiner import Examiner
from .checkup.report import Report
from .common import FILE, complete_device, file_option, reporting_errors
from .progress import waiting


@click.command()
@click.argument("device", shell_complete=complete_device)
@file_option
@click.option(
    "--report",
    "target",
    type=FILE,
    metavar="NAME.txt",
    help="Save the findings here, and every byte on the line in NAME.trace.jsonl.",
)
def doctor(device: str, file: Path, target: Path | None) -> None:
    """Check with reads alone that the bridge can work with a unit.

    Stop the bridge first. Nothing is written to the unit, though reading an accelerometer's peaks
    clears them. The exit status is 0 if the bridge can work with the unit, and else 1.

    \b
      lab2mqtt doctor pump
      lab2mqtt doctor pump --report pump.txt
    """
    if target:
        report_files.require_room(target)
    logging.basicConfig(level=logging.WARNING, handlers=[_bugs_only()])
    with reporting_errors(file):
        config = load(file)
        with waiting(device) as show:
            report, trace = asyncio.run(_examine(config, device, show))
        click.echo(
            report.as_text(shutil.get_terminal_size().columns if sys.stdout.isatty() else None)
        )
        if target:
            report_files.save(target, report, trace)
            names = (
                click.format_filename(each) for each in (target, report_files.trace_beside(target))
            )
            click.echo(f"Saved {' and '.join(names)}; attach both to a bug report.", err=True)
    if not report.works:
        raise SystemExit(1)


async def _examine(
    config: Config, device: str, show: Callable[[str], None]
) -> tuple[Report, bytes]:
    async with look_up_device(config, device) as found:
        path = found.storage.folder / "trace"
        with closing(Trace(path, {device: found.options.as_keys()})) as trace:
            report = await Examiner(found, show, trace.record).run()
        return report, path.read_bytes()


def _bugs_only() -> logging.Handler:
    """All else that the bridge would log comes as a finding."""
    handler = logging.StreamHandler()
    handler.setLevel(logging.ERROR)
    return handler
