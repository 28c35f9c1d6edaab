"""Asks what a scan cannot tell: a device's name, load and units, and the broker's login."""

import asyncio
import os
import secrets
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import click

from lab2mqtt.config.broker import PASSWORD_VARIABLE
from lab2mqtt.config.devices import validate_device
from lab2mqtt.config.insertion import Values
from lab2mqtt.config.problems import ConfigError
from lab2mqtt.config.values import FilePath, Host, Verbatim
from lab2mqtt.devices.registry import PROFILES
from lab2mqtt.devices.units import temperature_unit
from lab2mqtt.errors import BridgeError
from lab2mqtt.fields import Choice, Section, Text, whole_number
from lab2mqtt.mqtt.broker_check.inspection import acl_advice
from lab2mqtt.mqtt.connection.client import ANSWER_TIMEOUT, BrokerError, temporary_client
from lab2mqtt.mqtt.connection.options import MqttOptions
from lab2mqtt.mqtt.topics import Topics
from lab2mqtt.service.scanning import FoundDevice

from ..common import warn
from ..terminal import NONE, ask, ask_password, say, waiting
from .user_file import UserFile

LOAD, CHANNELS = "load", "channels"
_HEATER_FAILSAFES = {"failsafe": 60, "home_assistant_failsafe": 300}
_LIKELIEST_CLASSES = ("temperature", "humidity", "pressure")
_OTHER = "other"
_TLS_PORT = 8883


def ask_about(
    found: FoundDevice, states: Mapping[str, str], *, may_be_spare: bool
) -> dict[str, object] | None:
    """Ask about a new device. Return the keys that were answered, or None if it is a spare."""
    spare = f", {NONE} if it is a spare" * may_be_spare
    name = ask(f"  Name (Enter for {found.usual_id}{spare})", Text())
    if may_be_spare and name == NONE:
        return None
    keys: dict[str, object] = {"name": name} if name else {}
    declared = PROFILES[found.type].extra.keys
    if LOAD in declared:
        load = declared[LOAD]
        keys[LOAD] = ask(f"  Load ({load.field.describe()})", load.field, load.default)
        if keys[LOAD] == "heater":
            keys |= _HEATER_FAILSAFES
    if CHANNELS in declared and isinstance(channels := declared[CHANNELS].field, Section):
        answers = {
            int(number): _ask_channel(found, number, each.field, states.get(f"channel_{number}"))
            for number, each in channels.keys.items()
            if isinstance(each.field, Section)
        }
        if answers := {number: answer for number, answer in answers.items() if answer}:
            keys[CHANNELS] = answers
    return keys


def unit_from(answer: str) -> str:
    return temperature_unit(answer) or ("%" if answer.lower().replace(" ", "") == "%rh" else answer)


def _ask_channel(
    found: FoundDevice, number: str, section: Section, reading: str | None
) -> dict[str, object]:
    reads = f" reads {reading}" if reading not in (None, "None") else ""
    hint = f"such as C, % or bar; Enter for none, {NONE} if the channel is unused"
    unit = ask(f"  Channel {number}{reads}. Its unit ({hint})", Text())
    if unit == NONE:
        return {"enabled": False}
    unit = unit_from(unit)
    keys: dict[str, object] = {"unit": unit} if unit else {}
    classes = _classes_for(found, number, section, unit) if unit else []
    chosen = next((each for each in _LIKELIEST_CLASSES if each in classes), _OTHER)
    if classes:
        options = [*classes, _OTHER]
        chosen = ask(f"    It measures ({', '.join(options)})", Choice(options), chosen)
    if chosen != _OTHER:
        keys["device_class"] = chosen
    usual = chosen.replace("_", " ").capitalize() if chosen != _OTHER else ""
    name = ask("    Its name", Text(), usual)
    return {"name": name, **keys} if name else keys


def _classes_for(found: FoundDevice, number: str, section: Section, unit: str) -> list[str]:
    """List the device classes that the file would take with this unit."""
    field, fitting = section.keys["device_class"].field, []
    for option in field.options if isinstance(field, Choice) else ():
        channels = {number: {"unit": unit, "device_class": option}}
        with suppress(ConfigError):
            validate_device(found.usual_id, found.as_keys("/port") | {CHANNELS: channels})
            fitting.append(str(option))
    return fitting


def settle_broker(file: UserFile, given: Values, *, asking: bool) -> Values:
    """Return the keys to change in `mqtt`. Ask for them unless a named broker takes the login."""
    written = file.section("mqtt")
    keys = dict(given if written else {"host": MqttOptions.host, **given})
    if asking and not written and "host" not in given:
        say("\nThe MQTT broker that Home Assistant uses:")
        keys = _ask(written, keys, file.config.mqtt.port)
    while trouble := _test(file, _changes(written, keys)):
        if not asking:
            warn(f"{trouble}. Correct the section mqtt in {file.path}")
            break
        say(f"\nThe login failed: {trouble}")
        could_be_saved = not isinstance(trouble, ConfigError)
        if could_be_saved and not click.confirm("Enter the broker again?", default=True, err=True):
            break
        keys = _ask(written, keys, file.config.mqtt.port)
    return _changes(written, keys)


def _changes(written: Values, keys: Values) -> Values:
    return {name: value for name, value in keys.items() if str(value) != (written.get(name) or "")}


def _ask(written: Values, earlier: Values, usual_port: int) -> dict[str, object]:
    """Ask for the broker's keys. An empty value stands for a key that is not wanted."""
    before = {name: value for name, value in {**written, **earlier}.items() if value}
    keys = {"host": ask("  Host", Host(), before.get("host", MqttOptions.host))}
    keys["port"] = ask("  Port", whole_number(range(1, 65536)), before.get("port", usual_port))
    if "tls" not in written and keys["port"] != MqttOptions.port:
        keys |= _ask_tls(likely=keys["port"] == _TLS_PORT or "tls" in earlier)
    username = ask(f"  User name ({NONE} for none)", Verbatim(), before.get("username", NONE))
    if username == NONE:
        return keys | {"username": "", "password": "", "password_file": ""}
    keys["username"] = username
    if "password_file" not in before:
        keys["password"] = _ask_password(str(before.get("password", "")))
    return keys


def _ask_tls(*, likely: bool) -> dict[str, object]:
    if not click.confirm("  Does it use TLS?", default=likely, err=True):
        return {}
    question = "  Its authority's certificate (a file; Enter for the system's authorities)"
    authority = ask(question, FilePath(Path()))
    return {"tls": {"ca_file": str(authority)} if authority else True}


def _ask_password(earlier: str) -> str:
    if earlier:
        return ask_password("  Password (Enter to keep it)") or earlier
    in_variable = PASSWORD_VARIABLE in os.environ
    return ask_password(
        f"  Password (Enter for {PASSWORD_VARIABLE})" if in_variable else "  Password"
    )


def _test(file: UserFile, changes: Values) -> BridgeError | None:
    """Try the login with these changes, and return what is wrong, if anything."""
    try:
        config = file.config_with({"mqtt": changes} if changes else {})
        mqtt = config.mqtt
        topics = Topics(config.id, mqtt.discovery_prefix)
        with waiting(f"Trying the broker {mqtt.host}"):
            passes_messages = asyncio.run(_log_in(mqtt, topics))
    except (ConfigError, BrokerError) as error:
        return error
    say(f"The broker {mqtt.host}:{mqtt.port} accepts the login.")
    if not passes_messages:
        warn(f"it does not pass on the bridge's messages; {acl_advice(topics.of('#'))}")
    return None


async def _log_in(mqtt: MqttOptions, topics: Topics) -> bool:
    """Return whether a message on the bridge's topics comes back. Raises BrokerError."""
    came_back = asyncio.Event()
    async with temporary_client(mqtt, topics, lambda _: came_back.set()) as client:
        await client.join([topics.roll_call])
        client.publish(topics.roll_call, secrets.token_hex(8).encode())
        return await client.wait_for(came_back, ANSWER_TIMEOUT)
