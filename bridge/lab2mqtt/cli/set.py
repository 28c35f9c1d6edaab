"""`lab2mqtt set`."""

import asyncio
import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import click

from lab2mqtt.config.file import load, load_for_switching_off
from lab2mqtt.devices.registry import DRIVERS
from lab2mqtt.errors import BridgeError
from lab2mqtt.fields import Choice

from .common import (
    USUAL_FILE,
    by_either_route,
    complete_device,
    direct_option,
    file_option,
    load_for_bridge,
    reporting_errors,
    require_id,
    warn,
)
from .live.setting import OUTPUT, ConfirmedState, SetRequest, set_on_port, set_through_bridge
from .live.view import printable
from .terminal import waiting


def _complete(context: click.Context, _parameter: click.Parameter, start: str) -> list[str]:
    words: list[str] = []
    with suppress(BridgeError, KeyError):
        device = load(context.params["file"] or USUAL_FILE).devices[context.params["device"]]
        values = {each.key: _options(each.field) for each in DRIVERS[device.type].settings}
        if "load" in device.extra:
            values[OUTPUT] = (
                ["off"] if device.extra["load"] == "heater" else ["on", "off", "toggle"]
            )
        if device.extra.get("thermostat"):
            values |= {"mode": ["off", "heat"], "target": []}
        values |= {f"target_{number}": [] for number in device.extra.get("channels", ())}
        match context.params["words"] or ():
            case ():
                words = [*values.get(OUTPUT, ()), *values]
            case (key,):
                words = values[key]
    return [each for each in words if each.startswith(start)]


def _options(field: object) -> list[str]:
    """List a choice's options without their spaces, at which a shell would split."""
    options = field.options if isinstance(field, Choice) else ()
    return [str(each).replace(" ", "") for each in options]


# Unknown options are let through, so that -5 can be a value.
@click.command("set", context_settings={"ignore_unknown_options": True})
@click.argument("device", shell_complete=complete_device)
@click.argument("words", nargs=-1, required=True, metavar="[KEY] VALUE", shell_complete=_complete)
@file_option
@direct_option
@click.option(
    "--timeout",
    type=click.FloatRange(0.1, 86400),
    default=60,
    show_default=True,
    help="Seconds to wait while the state stands still.",
)
def set_entity(device: str, words: Sequence[str], file: Path, direct: bool, timeout: float) -> None:
    """Set an entity of DEVICE, and print the confirmed state.

    KEY is output by default. It goes through the running bridge, or else straight to the port;
    a heater then takes only off, since nothing would guard it.

    \b
      lab2mqtt set lamp off
      lab2mqtt set lamp 40%
      lab2mqtt set chamber target_1 22
    """
    for word in (device, *words):
        if re.match(r"--?[a-z]", word):
            raise click.NoSuchOption(word)
    if words[-1] == "%":  # as `status` prints it
        words = [*words[:-2], "".join(words[-2:])]
    if len(words) > 2:
        raise click.UsageError("give one KEY and one VALUE; put a value with spaces in quotes")
    key, typed = (OUTPUT, *words)[-2:]
    require_id(device, "DEVICE")
    require_id(key, "KEY")
    logging.disable(logging.WARNING)  # what matters to this command comes back as its error
    with reporting_errors(file), waiting(f"Setting {device}") as show:
        config, fault = load_for_bridge(file)
        request = SetRequest(device, key, typed, timeout, show)

        async def on_port() -> ConfirmedState:
            if not fault:
                return await set_on_port(config, request)
            usable = load_for_switching_off(file, device) if request.is_off else None
            if not (usable and device in usable.devices):
                raise fault
            return await set_on_port(usable, request)

        through_bridge = partial(set_through_bridge, config, request)
        confirmed = asyncio.run(by_either_route(through_bridge, on_port, direct=direct))
    if confirmed.warning:
        warn(printable(confirmed.warning))
    click.echo(f"{device} {confirmed.key}: {confirmed.state}")
