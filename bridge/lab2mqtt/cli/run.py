"""`lab2mqtt run`."""

import asyncio
import logging
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import click

from lab2mqtt import logs
from lab2mqtt.bus.transport.trace import Trace
from lab2mqtt.config.file import load
from lab2mqtt.config.model import Config
from lab2mqtt.service.bridge import LaunchOptions, run_bridge

from .common import FILE, FILE_HELP, file_argument, health_socket_option, reporting_errors

_LOG = logging.getLogger(__name__)


@click.command(epilog=FILE_HELP)
@file_argument
@click.option(
    "--log-level",
    type=click.Choice(logs.LEVELS, case_sensitive=False),
    default="info",
    envvar="LAB2MQTT_LOG_LEVEL",
    show_default=True,
    show_envvar=True,
    help="At debug, every byte on the lines is logged in hex.",
)
@click.option("--trace", type=FILE, help="Append each line's bytes, with times, to this file.")
@health_socket_option()
def run(file: Path, log_level: str, trace: Path | None, health_socket: Path | None) -> None:
    """Run the bridge that FILE describes, until SIGINT or SIGTERM."""
    logs.configure(log_level)
    with reporting_errors(file), ExitStack() as stack:
        config = load(file)
        for warning in config.warnings:
            _LOG.warning("%s: %s", file, warning)
        tap = stack.enter_context(closing(_open_trace(trace, config))).record if trace else None
        launch = LaunchOptions(tap, health_socket, read_config=partial(load, file))
        asyncio.run(run_bridge(config, launch))


def _open_trace(path: Path, config: Config) -> Trace:
    try:
        return Trace(path, {name: each.as_keys() for name, each in config.devices.items()})
    except OSError as error:
        message = f"cannot write {path}: {error.strerror}"
        raise click.BadParameter(message, param_hint="--trace") from None
