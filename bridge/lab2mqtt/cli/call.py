"""`lab2mqtt call`."""

import asyncio
import csv
import io
import json
import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click

from lab2mqtt import payloads
from lab2mqtt.config.file import load
from lab2mqtt.config.model import Config
from lab2mqtt.devices.registry import DRIVERS, load_installed_drivers
from lab2mqtt.errors import BridgeError, InvalidRequestError, quoted
from lab2mqtt.mqtt.connection.client import BrokerError
from lab2mqtt.mqtt.topics import BRIDGE
from lab2mqtt.service.bridge_actions import ACTIONS
from lab2mqtt.service.calling import NoBridgeError, Result, call_on_port, call_through_bridge

from .common import (
    FILE,
    by_either_route,
    complete_device_or_bridge,
    direct_option,
    explain_silence,
    file_option,
    reporting_errors,
    require_id,
    write_file,
)
from .terminal import waiting


def _complete_action(_context: click.Context, _parameter: click.Parameter, start: str) -> list[str]:
    load_installed_drivers()
    names = {*ACTIONS, *(name for driver in DRIVERS.values() for name in driver.actions)}
    return sorted(name for name in names if name.startswith(start))


@click.command()
@click.argument("device", shell_complete=complete_device_or_bridge)
@click.argument("action", shell_complete=_complete_action)
@click.argument("pairs", nargs=-1, metavar="[KEY=VALUE]...")
@file_option
@direct_option
@click.option(
    "--from", "source", type=FILE, help="Take arguments from a JSON file, such as a backup."
)
@click.option("--csv", "table", type=FILE, help="Write a capture's samples here; - for the output.")
@click.option(
    "--timeout", type=click.FloatRange(1), default=120, help="Seconds to wait for a bridge."
)
def call(
    device: str,
    action: str,
    pairs: Sequence[str],
    file: Path,
    direct: bool,
    source: Path | None,
    table: Path | None,
    timeout: float,
) -> None:
    """Run ACTION on DEVICE, and print the result as JSON.

    It goes through the running bridge, or else straight to the port. For set_settings, each
    setting may be given as a KEY of its own.

    \b
      lab2mqtt call pump get_settings > pump.json
      lab2mqtt call pump set_settings --from pump.json
      lab2mqtt call pump set_settings full_scale=8g shock_threshold=1.5
      lab2mqtt call pump capture --csv samples.csv
    """
    require_id(device, "DEVICE")
    require_id(action, "ACTION")
    if table and action != "capture":
        raise click.UsageError("--csv goes only with capture")
    logging.disable(logging.WARNING)  # what matters to this action comes back as its error
    with reporting_errors(file):
        arguments = _arguments(action, pairs, source) | ({"samples": True} if table else {})
        config = load(file)
        with waiting(f"Running {action}"):
            result = dict(asyncio.run(_call(config, device, action, arguments, direct, timeout)))
        if table:
            _write_table(table, result.pop("samples"), result["sample_rate"])
    click.echo(json.dumps(result, indent=2), err=table == Path("-"))


async def _call(
    config: Config, device: str, action: str, arguments: Result, direct: bool, timeout: float
) -> Result:
    through_bridge = partial(call_through_bridge, config, device, action, arguments, timeout)
    if device == BRIDGE:
        try:
            return await through_bridge()
        except (NoBridgeError, BrokerError) as error:
            hint = "\nAfter a change of its id or broker, the bridge needs a restart."
            restart = hint if action == "reload" else ""
            raise BridgeError(explain_silence(config, error) + restart) from error
    on_port = partial(call_on_port, config, device, action, arguments)
    return await by_either_route(through_bridge, on_port, direct=direct)


def _arguments(action: str, pairs: Sequence[str], source: Path | None) -> dict[str, Any]:
    arguments: dict[str, Any] = {}
    if source:
        try:
            with source.open("rb") as opened:
                content = opened.read(payloads.LARGEST_PAYLOAD + 1)
            arguments = payloads.as_object(payloads.as_text(content))
        except (OSError, InvalidRequestError) as error:
            raise click.BadParameter(str(error), param_hint="--from") from None
    own = next(iter(DRIVERS.values())).actions["set_settings"].parameters
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not equals:
            raise click.UsageError(f"{quoted(pair)} is not KEY=VALUE")
        # The fields read plain values from text, which keeps a serial number's leading zeros.
        value = payloads.as_object(text) if text.startswith("{") else text
        if action == "set_settings" and key not in own:
            settings = arguments.get("settings")
            key, value = "settings", (settings if isinstance(settings, dict) else {}) | {key: value}
        arguments[key] = value
    return arguments


def _write_table(path: Path, samples: Result, rate: float) -> None:
    text = io.StringIO()
    rows = csv.writer(text, lineterminator="\n")
    rows.writerow(["time_s", *(f"{axis}_g" for axis in samples)])
    rows.writerows([n / rate, *row] for n, row in enumerate(zip(*samples.values(), strict=True)))
    if path == Path("-"):
        click.echo(text.getvalue(), nl=False)
    else:
        write_file(path, text.getvalue().encode())
