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
from .live.setting import ConfirmedState, SetRequest, set_on_port, set_through_bridge
from .live.typed import ANY_NUMBER, OUTPUT
from .live.view import printable
from .terminal import say, waiting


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
            values |= {OUTPUT: ["off", "heat"], "mode": ["off", "heat"], "target": []}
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


class _SetCommand(click.Command):
    """Lets a value begin with a minus sign, as -10% and -5c do."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # Behind a space it is no option to click, and spaces around a value are ignored.
        words = [f" {each}" if re.match(r"-[0-9.,]", each) else each for each in args]
        return super().parse_args(ctx, words)


@click.command("set", cls=_SetCommand)
@click.argument("device", shell_complete=complete_device)
@click.argument("words", nargs=-1, required=True, metavar="[KEY] VALUE", shell_complete=_complete)
@file_option
@direct_option
@click.option(
    "--timeout",
    type=click.FloatRange(0.1, 86400),
    default=60,
    show_default=True,
    help="Give up when the state has not changed for this many seconds.",
)
def set_entity(device: str, words: Sequence[str], file: Path, direct: bool, timeout: float) -> None:
    """Set an entity of DEVICE, and print the confirmed state.

    KEY is output by default; a temperature with its unit, or heat, is for the thermostat. It goes
    through the running bridge, or else straight to the port; a heater then takes only off, since
    nothing would guard it.

    \b
      lab2mqtt set lamp off
      lab2mqtt set lamp 40%
      lab2mqtt set lamp +10%
      lab2mqtt set mat 37°C
      lab2mqtt set chamber target_1 22
    """
    if len(words) > 1 and ANY_NUMBER.parse(words[-2]) is not None and not words[-1][:1].isdigit():
        words = [*words[:-2], " ".join(words[-2:])]  # a number and its unit, as `status` prints it
    if len(words) > 2:
        raise click.UsageError("give one KEY and one VALUE; put a value with spaces in quotes")
    key, typed = words[0] if len(words) > 1 else None, words[-1]
    require_id(device, "DEVICE")
    if key is not None:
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
    if confirmed.remark:
        say(f"Note: {printable(confirmed.remark)}")
    click.echo(f"{device} {confirmed.key}: {confirmed.state}")
