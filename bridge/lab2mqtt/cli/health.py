"""`lab2mqtt health`."""

from pathlib import Path

import click

from lab2mqtt.health.probe import ask

from .common import health_socket_option, reporting_errors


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

    A missing broker or device is shown, but is no failure: restarting the bridge cures neither.
    """
    with reporting_errors():
        condition = ask(health_socket, timeout)
    click.echo(condition)
    if require_broker and not condition.connected:
        raise SystemExit(1)
