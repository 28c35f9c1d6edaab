"""`lab2mqtt init`."""

import asyncio
import logging
import shlex
from collections.abc import Sequence
from pathlib import Path

import click

from lab2mqtt.config.insertion import LayoutError, Values, as_block
from lab2mqtt.config.values import Host, Verbatim
from lab2mqtt.fields import Field

from .common import FILE_HELP, file_argument, reporting_errors, warn
from .scan import (
    complete_port,
    fail_with,
    full_names,
    name_holders,
    scan_side_by_side,
    timeout_option,
)
from .setup.devices import NewEntries, from_bridge, from_store
from .setup.moving import SensorMover
from .setup.questions import CHANNELS, LOAD, settle_broker
from .setup.scanning import PortScanner, choose_ports
from .setup.user_file import UserFile
from .terminal import say


@click.command(epilog=FILE_HELP)
@file_argument
@click.option(
    "--port",
    "ports",
    metavar="PORT",
    multiple=True,
    shell_complete=complete_port,
    help="Scan this port or gateway, and ask for none. Repeat it for more.",
)
@click.option(
    "--mqtt-host", metavar="HOST", help="The broker's name or address.  [default: localhost]"
)
@click.option(
    "--mqtt-port", type=click.IntRange(1, 65535), help="The broker's port.  [default: 1883]"
)
@click.option(
    "--mqtt-username",
    metavar="NAME",
    help="The broker's user name. With --yes, the password comes from LAB2MQTT_MQTT_PASSWORD.",
)
@click.option("--yes", "-y", is_flag=True, help="Ask nothing, and take each key's default.")
@timeout_option
def init(
    file: Path,
    ports: Sequence[str],
    mqtt_host: str | None,
    mqtt_port: int | None,
    mqtt_username: str | None,
    yes: bool,
    timeout: float,
) -> None:
    """Find the devices, and write or extend FILE.

    It asks for their names, loads and units, for a heater's thermostat, and for the broker. An
    existing file gains what is new, and keeps all else. Once the file is written, it offers to
    move an accelerometer away from address 0, so that the next new one can be connected. It changes
    no device unless you agree to that, and never with --yes.
    """
    given = {
        "host": _checked(mqtt_host, Host(), "--mqtt-host"),
        "port": mqtt_port,
        "username": _checked(mqtt_username, Verbatim(), "--mqtt-username"),
    }
    ports = full_names(ports, "--port")
    logging.disable(logging.WARNING)  # the command words its own warnings
    with reporting_errors(file):
        entries = _begin(file, asking=not yes)
        for warning in entries.file.config.warnings:
            warn(warning)
        ports = ports or choose_ports(entries.existing, asking=not yes)
        failures = _find(ports, entries, timeout)
        named = {name: value for name, value in given.items() if value}
        _save(entries, settle_broker(entries.file, named, asking=not yes))
        rounds, mover = [entries], SensorMover(entries)
        try:
            while not yes and (ports := mover.offer_moves()):
                entries = _begin(file, asking=True)
                failures += _find(ports, entries, timeout)
                _save(entries, {})
                rounds.append(entries)
                mover = SensorMover(entries)
        finally:  # the file is written, and a dimmer may be on, however the questions end
            _advise(rounds, needs_reload=mover.needs_reload)
    fail_with(failures)


def _checked(value: str | None, field: Field, hint: str) -> object:
    if value is not None and field.parse(value) is None:
        raise click.BadParameter(f"must be {field.describe()}", param_hint=hint)
    return value


def _begin(path: Path, *, asking: bool) -> NewEntries:
    file = UserFile(path)
    running = None if file.is_new else asyncio.run(from_bridge(file.config))
    return NewEntries(file, running or asyncio.run(from_store(file.config)), asking=asking)


def _find(ports: Sequence[str], entries: NewEntries, timeout: float) -> list[str]:
    """Scan the ports, add what is new, and return the errors. Fail if no device answers."""
    if not ports:
        return []
    existing = entries.existing
    name_holders(port for port in ports if not existing.as_bridge_names(port))
    say("Scanning, which only reads. It takes about 20 s.")
    for port in filter(existing.as_bridge_names, ports):
        say(f"The running bridge scans {port}, at its present baud rate; stop it to try them all.")
    keys_asked = (LOAD, CHANNELS) if entries.asking else (LOAD,)
    scanner = PortScanner(entries.file.config, existing, timeout, keys_asked)
    findings, failures = scan_side_by_side(ports, scanner.scan)
    for port, found in findings.items():
        entries.add(port, found, scanner.states)
    entries.offer_thermostats()
    return failures


def _save(entries: NewEntries, mqtt: Values) -> None:
    file = entries.file
    values = {name: each for name, each in {"mqtt": mqtt, **entries.sections}.items() if each}
    if not values:
        click.echo(click.format_filename(f"Nothing is new; {file.path} is unchanged."))
        return
    has_password = bool(mqtt.get("password"))
    try:
        file.save(values, private=has_password)
    except LayoutError as error:
        rest = {name: section for name, section in values.items() if name != "mqtt"}
        raise LayoutError(
            f"{error}; it is unchanged. Add these by hand:\n{as_block(rest)}"
        ) from None
    added = f", with {', '.join(entries.devices)}" if entries.devices else ""
    say()
    click.echo(
        click.format_filename(f"{'Wrote' if file.is_new else 'Extended'} {file.path}{added}.")
    )
    for device, address in entries.addresses.items():
        say(f"{device} was moved to address {address} earlier, and the file now says so.")
    if has_password and file.is_public:
        warn(
            "every user can read the password; to prevent that, run `chmod o-r "
            f"{shlex.quote(str(file.path))}`"
        )


def _advise(rounds: Sequence[NewEntries], *, needs_reload: bool) -> None:
    argument, option = rounds[-1].file.as_argument, rounds[-1].file.as_option
    if not rounds[-1].existing.bridge_runs:
        say(f"Start the bridge with: lab2mqtt run{argument}")
    elif needs_reload:
        say(f"Have the running bridge load the new file with: lab2mqtt call bridge reload{option}")
    for entries in rounds:
        for device in (name for name, keys in entries.devices.items() if "thermostat" in keys):
            say(f"Then set a target for {device} in Home Assistant, and press its button Tune.")
        for device, state in entries.not_off.items():
            warn(f"{device} {state}. To switch it off: lab2mqtt set {device} off{option}")
    for warning in dict.fromkeys(each for entries in rounds for each in entries.warnings):
        warn(warning)
