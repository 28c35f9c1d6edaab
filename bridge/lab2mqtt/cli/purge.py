"""`lab2mqtt purge`."""

import asyncio
from pathlib import Path

import click

from lab2mqtt.config.file import load
from lab2mqtt.mqtt.purge import find_leftovers, purge_bridge

from .common import file_option, reporting_errors, require_id
from .terminal import waiting


@click.command()
@click.argument("bridge_id", metavar="ID")
@file_option
@click.option("--yes", "-y", is_flag=True, help="Ask nothing.")
def purge(bridge_id: str, file: Path, yes: bool) -> None:
    """Clear all that the stopped bridge ID left on the broker.

    Home Assistant then drops its devices. A running bridge is refused.
    """
    require_id(bridge_id, "ID")
    with reporting_errors(file):
        options = load(file).mqtt
        with waiting("Looking at the broker"):
            left = asyncio.run(find_leftovers(options, bridge_id))
        if not left:
            click.echo(f"The broker holds nothing of a bridge with the id {bridge_id}.")
            return
        if not yes:
            question = (
                f"Clear {len(left)} topics of the bridge {bridge_id}, "
                "and so remove its devices from Home Assistant?"
            )
            click.confirm(question, abort=True, err=True)
        with waiting("Clearing"):
            count = asyncio.run(purge_bridge(options, bridge_id))
    click.echo(f"Cleared {count} topics.")
