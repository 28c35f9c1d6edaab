"""The commands that run the bridge as a service: `run`, `app`, `health` and `after-crash`."""

import asyncio
import logging
import os
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import click

from lab2mqtt import logs
from lab2mqtt.app import TOKEN_VARIABLE, BrokerApp, load_options, salvage_options
from lab2mqtt.bus.transport.trace import Trace
from lab2mqtt.config.file import load, load_without_devices, salvage
from lab2mqtt.config.model import Config
from lab2mqtt.config.problems import ConfigError
from lab2mqtt.errors import ConflictError
from lab2mqtt.health import ask
from lab2mqtt.mqtt.connection.options import MqttOptions
from lab2mqtt.mqtt.session import FindBroker
from lab2mqtt.service.after_crash import switch_off_after_crash
from lab2mqtt.service.bridge import LaunchOptions, run_bridge
from lab2mqtt.watcher_link import wait_for_last_run

from .common import FILE, FILE_HELP, file_argument, reporting_errors, warn
from .watched import WatchedCommand, WatchedRun

_LOG = logging.getLogger(__name__)
_KILLED = ("signal", "core-dump", "watchdog", "timeout", "oom-kill")
"""The values of systemd's SERVICE_RESULT that say the bridge could not end by itself."""

health_socket_option = partial(
    click.option,
    "--health-socket",
    type=FILE,
    envvar="LAB2MQTT_HEALTH_SOCKET",
    show_envvar=True,
    help="The Unix socket at which the bridge answers `lab2mqtt health`.",
)


def _salvage(file: Path) -> Config:
    """The broker is kept if it can be, for the roll call on gateways."""
    return load_without_devices(file) or salvage(file)


@click.command(cls=WatchedCommand, salvage=_salvage, epilog=FILE_HELP)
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
@click.pass_obj
def run(
    watched: WatchedRun, file: Path, log_level: str, trace: Path | None, health_socket: Path | None
) -> None:
    """Run the bridge that FILE describes, until SIGINT or SIGTERM."""
    logs.configure(log_level)
    with reporting_errors(file), ExitStack() as stack:
        watched.begin(config := load(file))
        for warning in config.warnings:
            _LOG.warning("%s: %s", file, warning)
        tap = stack.enter_context(closing(_open_trace(trace, config))).record if trace else None
        launch = LaunchOptions(
            tap,
            health_socket,
            read_config=lambda: watched.reloaded(load(file)),
            notify_systemd=watched.link.notify,
        )
        asyncio.run(watched.link.while_watched(run_bridge(config, launch)))


def _open_trace(path: Path, config: Config) -> Trace:
    try:
        return Trace(path, {name: each.as_keys() for name, each in config.devices.items()})
    except OSError as error:
        message = f"cannot write {path}: {error.strerror}"
        raise click.BadParameter(message, param_hint="--trace") from None


@click.command(cls=WatchedCommand, salvage=salvage_options)
@click.argument("file", type=FILE)
@click.option(
    "--supervisor",
    metavar="HOST[:PORT]",
    default="supervisor",
    envvar="LAB2MQTT_SUPERVISOR",
    show_default=True,
    show_envvar=True,
    help="The Supervisor's address. It is asked for the broker if the options name none.",
)
@health_socket_option()
@click.pass_obj
def app(watched: WatchedRun, file: Path, supervisor: str, health_socket: Path | None) -> None:
    """Run as a Home Assistant app, with the options in FILE.

    The Supervisor starts this command, and writes FILE as JSON.
    """
    with reporting_errors(file):
        options = load_options(file)
        logs.configure(options.log_level)
        watched.begin(options.config)
        find_broker = None
        if not options.names_broker:
            find_broker = _finder(BrokerApp(supervisor, _token(), options.config.mqtt), watched)
        launch = LaunchOptions(
            health_socket=health_socket,
            find_broker=find_broker,
            read_config=lambda: watched.reloaded(load_options(file).config),
            notify_systemd=watched.link.notify,
        )
        asyncio.run(watched.link.while_watched(run_bridge(options.config, launch)))


def _finder(broker_app: BrokerApp, watched: WatchedRun) -> FindBroker:
    async def find() -> MqttOptions:
        return watched.found_broker(await broker_app.find())

    return find


def _token() -> str:
    if token := os.environ.get(TOKEN_VARIABLE):
        return token
    raise click.UsageError(
        f"the options name no broker, and without {TOKEN_VARIABLE} the Supervisor cannot be asked"
    )


@click.command()
@health_socket_option(required=True)
@click.option("--require-broker", is_flag=True, help="Also fail while the broker is away.")
@click.option(
    "--timeout",
    type=click.FloatRange(0.1, 3600),
    default=5,
    show_default=True,
    help="Seconds to wait for the answer.",
)
def health(health_socket: Path, require_broker: bool, timeout: float) -> None:
    """Ask a running bridge how it is; exit 1 if it does not answer.

    A missing broker or device is shown, but is not a failure, since a restart would not help.
    """
    with reporting_errors():
        state = ask(health_socket, timeout)
    click.echo(state)
    if require_broker and not state.connected:
        raise SystemExit(1)


@click.command("after-crash", epilog=FILE_HELP)
@file_argument
def after_crash(file: Path) -> None:
    """Switch off what a killed bridge left on.

    It switches off the outputs that a clean stop would have, on their ports, and exits 1 if one
    may still be on. After a clean stop, or beside a running bridge, it does nothing. `run` does
    this by itself, so the command is needed only if its watcher was killed too.
    """
    result = os.environ.get("SERVICE_RESULT")
    if result == "success":
        return
    logs.configure("warning")
    try:
        config = load(file)
    except ConfigError:
        warn(f"{file} has errors, so only the data folder is used to find the loads that may be on")
        config = _salvage(file)
    wait_for_last_run(config.data_dir, config.id)
    with reporting_errors(file):
        try:
            still_on = asyncio.run(switch_off_after_crash(config, was_killed=result in _KILLED))
        except ConflictError as error:
            click.echo(f"Nothing is switched off: {error}", err=True)
            return
    if still_on:
        causes = (f"{device} may still be on: {cause}" for device, cause in still_on.items())
        raise click.ClickException("\nError: ".join(causes))
