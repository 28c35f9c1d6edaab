"""`lab2mqtt doctor`."""

import asyncio
import logging
import os
import platform
import shutil
import sys
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import click

from lab2mqtt.bus.transport.trace import Trace
from lab2mqtt.config.file import load
from lab2mqtt.config.model import Config

from .checkup.device_lookup import look_up_device
from .checkup.examiner import examine
from .checkup.report import HEADING, DoctorReport
from .common import FILE, complete_device, file_option, reporting_errors, write_file
from .terminal import waiting

_TRACE_BEGINNING = '{"format": '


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
    """Check that the bridge can work with a unit. This only reads.

    Stop the bridge first. Nothing is written to the unit, though reading an accelerometer's peaks
    clears them. The exit status is 0 if the bridge can work with the unit, and else 1.

    \b
      lab2mqtt doctor pump
      lab2mqtt doctor pump --report pump.txt
    """
    if target:
        _require_writable(target)
    bugs_only = logging.StreamHandler()
    bugs_only.setLevel(logging.ERROR)  # the bridge's warnings are shown as findings
    logging.basicConfig(level=logging.WARNING, handlers=[bugs_only])
    with reporting_errors(file):
        config = load(file)
        with waiting(device) as show:
            report, trace = asyncio.run(_examine(config, device, show))
        click.echo(
            report.as_text(shutil.get_terminal_size().columns if sys.stdout.isatty() else None)
        )
        if target:
            _save(target, report, trace)
    if not report.works:
        raise SystemExit(1)


async def _examine(
    config: Config, device: str, show: Callable[[str], None]
) -> tuple[DoctorReport, bytes]:
    async with look_up_device(config, device) as found:
        path = found.storage.folder / "trace"
        with closing(Trace(path, {device: found.options.as_keys()})) as trace:
            report = await examine(found, show, trace.record)
        return report, path.read_bytes()


def _trace_beside(report: Path) -> Path:
    return report.with_name(f"{report.stem}.trace.jsonl")


def _require_writable(report: Path) -> None:
    """Refuse a name that cannot be written, or that holds anything but an earlier report."""
    try:
        if not (report.name and report.parent.is_dir() and os.access(report.parent, os.W_OK)):
            raise click.BadParameter(f"cannot write a file at {report}", param_hint="--report")
        for path, beginning in ((report, HEADING), (_trace_beside(report), _TRACE_BEGINNING)):
            if os.path.lexists(path) and not _is_replaceable(path, beginning.encode()):
                message = f"{path} exists, and is not from an earlier report"
                raise click.BadParameter(message, param_hint="--report")
    except OSError as error:
        message = f"cannot write {report}: {error.strerror}"
        raise click.BadParameter(message, param_hint="--report") from None


def _save(path: Path, report: DoctorReport, trace: bytes) -> None:
    system = f"Python {platform.python_version()} on {platform.platform()}"
    write_file(_trace_beside(path), trace)
    write_file(path, f"{click.unstyle(report.as_text())}\n\n{system}\n".encode())
    names = (click.format_filename(each) for each in (path, _trace_beside(path)))
    click.echo(f"Saved {' and '.join(names)}; attach both to a bug report.", err=True)


def _is_replaceable(path: Path, beginning: bytes) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(beginning)) in (beginning, b"")
