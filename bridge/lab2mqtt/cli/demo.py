"""`lab2mqtt demo`."""

from typing import Any

import click

from lab2mqtt.config.broker import PASSWORD_VARIABLE
from lab2mqtt.demo.lifetime import run_until_stopped
from lab2mqtt.demo.show import Show

# Checked with the bridge's file, whose errors quote no path: it may be a mistyped password.
FILE = click.Path(readable=False, resolve_path=True)


@click.command()
@click.option("--host", help="Publish to your own broker, to see the devices in Home Assistant.")
@click.option(
    "--port",
    type=click.IntRange(1, 65535),
    help="The broker's port.  [default: 1883, or 8883 with TLS; a free one without --host]",
)
@click.option("--username", help=f"The password comes from {PASSWORD_VARIABLE} or a file.")
@click.option("--password-file", type=FILE, metavar="FILE", help="Holds only the password.")
@click.option("--tls", is_flag=True, help="Connect with TLS.")
@click.option("--ca-file", type=FILE, metavar="FILE", help="As --tls, trusting this authority.")
@click.option("--discovery-prefix", help="Home Assistant's.  [default: homeassistant]")
@click.option("--id", "bridge_id", default="demo", show_default=True, help="The bridge's id.")
@click.option(
    "--duration",
    type=click.FloatRange(0, min_open=True),
    metavar="SECONDS",
    help="Stop after this long.",
)
def demo(bridge_id: str, duration: float | None, **given: Any) -> None:
    """Show the bridge at work on simulated devices.

    Without --host it starts a broker of its own: Mosquitto if that is on PATH, else amqtt.
    """
    mqtt = {name: value for name, value in given.items() if value not in (None, False)}
    needless = [f"--{name.replace('_', '-')}" for name in mqtt if name != "port"]
    if "host" not in mqtt and needless:
        raise click.UsageError(f"{needless[0]} is for your own broker; name that with --host")
    if "ca_file" in mqtt:
        mqtt["tls"] = {"ca_file": mqtt.pop("ca_file")}
    run_until_stopped(Show(bridge_id, mqtt, duration).run)
