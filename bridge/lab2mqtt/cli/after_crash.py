"""`lab2mqtt after-crash`."""

import asyncio
import os
from pathlib import Path

import click

from lab2mqtt import logs
from lab2mqtt.config.file import load, salvage
from lab2mqtt.config.problems import ConfigError
from lab2mqtt.errors import ConflictError
from lab2mqtt.service.after_crash import switch_off_after_crash

from .common import FILE_HELP, file_argument, reporting_errors, warn

_KILLED = ("signal", "core-dump", "watchdog", "timeout", "oom-kill")
"""The values of systemd's SERVICE_RESULT that say the bridge could not end by itself."""


@click.command("after-crash", epilog=FILE_HELP)
@file_argument
def after_crash(file: Path) -> None:
    """Switch off what a killed bridge left on.

    It switches off the outputs that a clean stop would have, on their ports, and exits 1 if one
    may still be on. After a clean stop, or beside a running bridge, it does nothing. The systemd
    unit runs it whenever the bridge has ended.
    """
    result = os.environ.get("SERVICE_RESULT")
    if result == "success":
        return
    logs.configure("warning")
    try:
        config = load(file)
    except ConfigError:
        warn(f"{file} has errors, so only the devices that the last run noted are known")
        config = salvage(file)
    with reporting_errors(file):
        try:
            still_on = asyncio.run(switch_off_after_crash(config, was_killed=result in _KILLED))
        except ConflictError as error:
            click.echo(f"Nothing is switched off: {error}", err=True)
            return
    if still_on:
        causes = (f"{device} may still be on: {cause}" for device, cause in still_on.items())
        raise click.ClickException("\nError: ".join(causes))
