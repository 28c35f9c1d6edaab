"""`lab2mqtt app`."""

import asyncio
import os
from pathlib import Path

import click

from lab2mqtt import logs
from lab2mqtt.app.broker import TOKEN_VARIABLE, BrokerApp
from lab2mqtt.app.options import load_options
from lab2mqtt.service.bridge import LaunchOptions, run_bridge

from .common import FILE, health_socket_option, reporting_errors


@click.command()
@click.argument("file", type=FILE)
@click.option(
    "--supervisor",
    metavar="HOST[:PORT]",
    default="supervisor",
    envvar="LAB2MQTT_SUPERVISOR",
    show_default=True,
    show_envvar=True,
    help="Who to ask for the broker, if the options name none.",
)
@health_socket_option()
def app(file: Path, supervisor: str, health_socket: Path | None) -> None:
    """Run as a Home Assistant app, with the options in FILE.

    The Supervisor starts this command, and writes FILE as JSON.
    """
    with reporting_errors(file):
        options = load_options(file)
        logs.configure(options.log_level)
        find_broker = None
        if not options.names_broker:
            find_broker = BrokerApp(supervisor, _token(), options.config.mqtt).find
        launch = LaunchOptions(
            health_socket=health_socket,
            find_broker=find_broker,
            read_config=lambda: load_options(file).config,
        )
        asyncio.run(run_bridge(options.config, launch))


def _token() -> str:
    if token := os.environ.get(TOKEN_VARIABLE):
        return token
    raise click.UsageError(
        f"the options name no broker, and without {TOKEN_VARIABLE} the Supervisor cannot be asked"
    )
