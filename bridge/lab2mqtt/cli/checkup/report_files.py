"""Saves a report and its trace side by side, each whole or not at all."""

import os
import platform
from pathlib import Path

import click

from lab2mqtt.errors import BridgeError
from lab2mqtt.files import write_atomically

from .report import HEADING, Report

_TRACE_BEGINNING = '{"format": '


def trace_beside(report: Path) -> Path:
    return report.with_name(f"{report.stem}.trace.jsonl")


def require_room(report: Path) -> None:
    """Refuse a name that cannot be written, or holds anything but an earlier report."""
    try:
        if not (report.name and report.parent.is_dir() and os.access(report.parent, os.W_OK)):
            raise click.BadParameter(f"cannot write a file at {report}", param_hint="--report")
        for path, beginning in ((report, HEADING), (trace_beside(report), _TRACE_BEGINNING)):
            if os.path.lexists(path) and not _is_replaceable(path, beginning.encode()):
                message = f"{path} exists, and is not from an earlier report"
                raise click.BadParameter(message, param_hint="--report")
    except OSError as error:
        message = f"cannot write {report}: {error.strerror}"
        raise click.BadParameter(message, param_hint="--report") from None


def save(path: Path, report: Report, trace: bytes) -> None:
    system = f"Python {platform.python_version()} on {platform.platform()}"
    text = f"{click.unstyle(report.as_text())}\n\n{system}\n"
    for target, content in ((trace_beside(path), trace), (path, text.encode())):
        try:
            write_atomically(target, content)
        except OSError as error:
            raise BridgeError(f"cannot write {target}: {error.strerror}") from error


def _is_replaceable(path: Path, beginning: bytes) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(beginning)) in (beginning, b"")
