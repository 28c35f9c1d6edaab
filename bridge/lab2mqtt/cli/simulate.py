"""The commands that run the simulated lab: `demo` and `simulate`."""

import asyncio
import os
import shlex
import tempfile
from collections.abc import Callable, Coroutine
from contextlib import closing
from pathlib import Path
from typing import Any

import click

from lab2mqtt.config.broker import PASSWORD_VARIABLE
from lab2mqtt.config.problems import ConfigError
from lab2mqtt.demo.assignments import apply_options, describe_options, read_faults
from lab2mqtt.demo.scenario import FOLDER_PREFIX, HEADER, Demo, write_bridge_file
from lab2mqtt.errors import BridgeError, PortError, StorageError
from lab2mqtt.files import write_atomically
from lab2mqtt.recordings import read_recording
from lab2mqtt.standard_lab import FullLab
from lab2mqtt.tasks import stop_signal

# The path may be a misplaced password, so the file reader checks it: its errors quote no path.
FILE = click.Path(readable=False, resolve_path=True)


@click.command()
@click.option("--host", help="Publish to your own broker, to see the devices in Home Assistant.")
@click.option(
    "--port",
    type=click.IntRange(1, 65535),
    help="The broker's port.  [default: 1883, or 8883 with TLS; a free one without --host]",
)
@click.option(
    "--username",
    help=f"The user name on your broker. The password comes from {PASSWORD_VARIABLE} or a file.",
)
@click.option(
    "--password-file", type=FILE, metavar="FILE", help="A file that holds only the password."
)
@click.option("--tls", is_flag=True, help="Connect with TLS.")
@click.option(
    "--ca-file",
    type=FILE,
    metavar="FILE",
    help="Connect with TLS, and trust the certificate authority in this file.",
)
@click.option(
    "--discovery-prefix", help="Home Assistant's discovery prefix.  [default: homeassistant]"
)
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
        raise click.UsageError(
            f"{needless[0]} is for your own broker; name that broker with --host"
        )
    if "ca_file" in mqtt:
        mqtt["tls"] = {"ca_file": mqtt.pop("ca_file")}
    run_until_stopped(Demo(bridge_id, mqtt, duration).run)


@click.command()
@click.option(
    "--output",
    "-o",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the file for `run` here, not in a temporary folder.",
)
@click.option(
    "--tcp",
    metavar="PORT",
    type=click.IntRange(0, 65534),
    help="Act as gateways on this computer, at this TCP port, the next one and a free one. 0 "
    "takes three free ports.",
)
@click.option("--id", "bridge_id", default="simulated", show_default=True, help="The bridge's id.")
@click.option(
    "--mqtt-host", default="localhost", show_default=True, help="The broker to name in the file."
)
@click.option("--mqtt-port", default=1883, show_default=True, help="That broker's port.")
@click.option("--timing", is_flag=True, help="Make bytes and devices take their real time.")
@click.option(
    "--collisions",
    is_flag=True,
    help="Like --timing, but a request and what a device sends during it are both lost.",
)
@click.option("--still", is_flag=True, help="No vibration, noise, knocks or change of climate.")
@click.option("--seed", default=0, show_default=True, help="The seed of the random numbers.")
@click.option(
    "--fault",
    "faults",
    multiple=True,
    metavar="NAME[=VALUE]",
    help="Add this fault to every line. --list shows the faults.",
)
@click.option(
    "--option",
    "options",
    multiple=True,
    metavar="DEVICE.NAME=VALUE",
    help="Choose how a device behaves where its datasheet is unclear.",
)
@click.option(
    "--recording",
    "recordings",
    multiple=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="A CSV file of vibration for the pump to play, in a loop. Several play in turn.",
)
@click.option(
    "--recording-rate",
    metavar="HZ",
    type=click.FloatRange(0, min_open=True),
    help="The recording's samples per second, if it has no column of times.",
)
@click.option(
    "--recording-unit",
    metavar="UNIT",
    help="The recording's unit: g, mg, m/s2, or the number of counts in 1 g.",
)
@click.option(
    "--recording-columns",
    metavar="X,Y,Z",
    help="The recording's columns for X, Y and Z, by name or by number.",
)
@click.option("--list", "list_only", is_flag=True, help="List the options and faults, and exit.")
def simulate(
    output: Path | None,
    tcp: int | None,
    bridge_id: str,
    mqtt_host: str,
    mqtt_port: int,
    still: bool,
    seed: int,
    faults: tuple[str, ...],
    options: tuple[str, ...],
    recordings: tuple[Path, ...],
    recording_rate: float | None,
    recording_unit: str | None,
    recording_columns: str | None,
    list_only: bool,
    **wiring: Any,
) -> None:
    """Serve simulated devices until interrupted.

    Standard output is a matching file for `lab2mqtt run`.
    """
    lab = FullLab(alive=not still, seed=seed)
    try:
        apply_options(lab, options)
        wiring["faults"] = read_faults(faults)
        if recordings:
            columns = recording_columns.split(",") if recording_columns else []
            rate, unit = recording_rate, recording_unit
            recording = read_recording(*recordings, rate=rate, unit=unit, columns=columns)
            for note in recording.notes:
                click.echo(click.format_filename(f"Note: {note}"), err=True)
            lab.play(recording)
        elif recording_rate or recording_unit or recording_columns:
            raise ValueError("a recording's rate, unit and columns need --recording")
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    if list_only:
        click.echo("\n".join(describe_options(lab)))
        return

    async def serve(folder: Path, stop: asyncio.Event) -> None:
        with closing(lab):
            _open_lines(lab, folder, tcp, wiring)
            mqtt = {"host": mqtt_host, "port": mqtt_port}
            path, _ = write_bridge_file(folder, bridge_id, mqtt, lab.devices)
            _announce(path, output)
            await stop.wait()

    run_until_stopped(serve)


def _open_lines(lab: FullLab, folder: Path, tcp: int | None, wiring: dict[str, Any]) -> None:
    try:
        if tcp is None:
            lab.serve(folder / "rs485", folder / "rs232", **wiring)
        else:
            lab.serve(tcp, tcp and tcp + 1, **wiring)
    except OSError as error:
        where = "pseudo-terminals" if tcp is None else f"TCP ports {tcp} and {tcp + 1}"
        raise PortError(f"cannot serve on {where}: {os.strerror(error.errno or 0)}") from None
    lab.keep_short_records()


def _announce(path: Path, output: Path | None) -> None:
    content = path.read_bytes()
    if output:
        _save(output, content)
    click.echo(content, nl=False)
    command = f"lab2mqtt run {shlex.quote(str(output or path))}"
    click.echo(f"\nSimulating; Ctrl-C stops. In another terminal: {command}", err=True)


def _save(output: Path, content: bytes) -> None:
    try:
        if output.exists() and not (output.is_file() and _is_disposable(output.read_bytes())):
            raise StorageError(f"{output} was not written by `simulate`; name another file")
        write_atomically(output, content)
    except OSError as error:
        raise StorageError(f"cannot write {output}: {error.strerror}") from None


def _is_disposable(content: bytes) -> bool:
    return not content or content.startswith(HEADER.encode())


def run_until_stopped(main: Callable[[Path, asyncio.Event], Coroutine[None, None, None]]) -> None:
    """Run `main` with a temporary folder, and with an event that a stop signal sets."""

    async def run(folder: Path) -> None:
        await main(folder, stop_signal())

    try:
        with tempfile.TemporaryDirectory(prefix=FOLDER_PREFIX) as folder:
            asyncio.run(run(Path(folder)))
    except ConfigError as error:  # its line numbers are of a file that the user never saw
        problems = (f"{problem.key}: {problem.message}" for problem in error.problems)
        raise click.UsageError("\n".join(problems)) from None
    except BridgeError as error:
        raise click.ClickException(str(error)) from None
