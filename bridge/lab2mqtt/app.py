"""The bridge as a Home Assistant app: its options, and the broker that the Supervisor names."""

import asyncio
import json
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from itertools import product
from pathlib import Path
from typing import Any

import voluptuous as vol

from lab2mqtt.config.broker import tls_section
from lab2mqtt.config.model import Config
from lab2mqtt.config.problems import ConfigError, Report, unreadable
from lab2mqtt.config.schema import read_config
from lab2mqtt.config.sections import entries, read_section
from lab2mqtt.config.text import read_text
from lab2mqtt.mqtt.connection.client import BrokerError
from lab2mqtt.mqtt.connection.options import MqttOptions, TlsOptions

from .fields import Choice, Parameter, Section
from .logs import LEVELS

_CERTIFICATES = Path("/ssl")
_OWN_KEYS = Section({"log_level": Parameter(Choice(LEVELS), "info")})
_FOR_ANY_BROKER = {"discovery_prefix", "status_topic"}
TOKEN_VARIABLE = "SUPERVISOR_TOKEN"
_ANSWER_TIMEOUT = 3.0
_LONGEST_ANSWER = 65536
_SERVICE = {
    vol.Required("host"): vol.All(str, vol.Length(min=1)),
    vol.Required("port"): vol.All(vol.Coerce(int), vol.Range(1, 65535)),
    vol.Optional("ssl", default=False): bool,
    vol.Optional("username", default=None): vol.Maybe(str),
    vol.Optional("password", default=None): vol.Maybe(str),
}
_ANSWER = vol.Schema({vol.Required("data"): _SERVICE}, extra=vol.REMOVE_EXTRA)


@dataclass(frozen=True)
class AppOptions:
    """What the user has entered in the app's form. Its keys are the file's, where they can be."""

    config: Config
    log_level: str
    names_broker: bool
    """If the options name no broker, the Supervisor is asked for one."""


def load_options(path: Path) -> AppOptions:
    """Read the JSON file that the Supervisor writes. Raises ConfigError."""
    report = Report()
    given = _read(path)
    own = read_section(_OWN_KEYS, {"log_level": given.pop("log_level", None)}, (), report)
    given["mqtt"] = mqtt = _broker(given.get("mqtt"), report)
    given["ports"] = _ports(given.get("ports"), report)
    given["data_dir"] = str(_data_dir(path))
    return AppOptions(read_config(given, _CERTIFICATES, report), own["log_level"], "host" in mqtt)


def salvage_options(path: Path) -> Config:
    """Read the id and the broker from options that have errors, as far as that is possible.

    If they hold no valid id, the app's latest store gives it.
    """
    given: dict[str, Any] = {}
    with suppress(ConfigError):
        given = _read(path)
    latest = None
    with suppress(OSError):
        stores = _data_dir(path).glob("*.json")
        latest = max(stores, key=lambda each: each.stat().st_mtime, default=None)
    ids = [given.get("id"), latest and latest.stem]
    base = {"data_dir": str(_data_dir(path))}
    for bridge_id, mqtt in product(filter(None, ids), [given.get("mqtt"), None]):
        with suppress(ConfigError):
            report = Report()
            keys = {**base, "id": bridge_id, "mqtt": _broker(mqtt, report)}
            return read_config(keys, _CERTIFICATES, report)
    return read_config(base, _CERTIFICATES, Report())


def _data_dir(path: Path) -> Path:
    # In a subfolder, or the store of a bridge with the id "options" would overwrite the options.
    return path.absolute().parent / "lab2mqtt"


def _read(path: Path) -> dict[str, Any]:
    try:
        given = json.loads(read_text(path))
    except OSError as error:
        advice = "outside Home Assistant, use the command `run FILE`"
        raise unreadable(f"cannot read {path}: {error.strerror}; {advice}") from None
    except (ValueError, RecursionError):
        given = None
    if not isinstance(given, dict):
        raise unreadable("the file is not a JSON object")
    return given


def _broker(given: object, report: Report) -> dict[str, Any]:
    # A field of the form that was filled in and then cleared stays, with no value.
    written = entries(given, ("mqtt",), report)
    mqtt = {name: value for name, value in written.items() if value not in (None, "", False)}
    if "host" not in mqtt and mqtt.keys() - _FOR_ANY_BROKER:
        advice = "name your broker, or clear its other options to use the broker app"
        report.refuse(("mqtt", "host"), f"is missing; {advice}")
    if files := {name: mqtt.pop(name) for name in tls_section(_CERTIFICATES).keys if name in mqtt}:
        mqtt["tls"] = files
    return mqtt


def _ports(given: object, report: Report) -> dict[str, Any]:
    """Read the ports from a list, since the form has no sections with keys of the user's choice."""
    ports: dict[str, Any] = {}
    for entry in given if isinstance(given, list) else [given] if given else []:
        if not isinstance(entry, Mapping) or not isinstance(name := entry.get("port"), str):
            report.refuse(("ports",), "must be a list whose entries each have a port")
        elif name in ports:
            report.refuse(("ports", name), "is given twice")
        else:
            ports[name] = {key: value for key, value in entry.items() if key != "port"}
    return ports


class BrokerApp:
    """Asks the Supervisor for the address and login of Home Assistant's broker app.

    It asks before each connection, since that app may be installed after the bridge, and has a new
    password when it is reinstalled.
    """

    def __init__(self, supervisor: str, token: str, defaults: MqttOptions) -> None:
        self._supervisor, self._token, self._defaults = supervisor, token, defaults
        self._known: MqttOptions | None = None

    async def find(self) -> MqttOptions:
        try:
            self._known = self._understand(*await asyncio.to_thread(self._ask))
        except BrokerError:
            # The broker runs on while the Supervisor restarts or updates itself.
            if self._known is None:
                raise
        return self._known

    def _ask(self) -> tuple[int, bytes]:
        # Unlike urllib, this follows no proxy and no redirect, which would get the token.
        try:
            with closing(HTTPConnection(self._supervisor, timeout=_ANSWER_TIMEOUT)) as connection:
                headers = {"Authorization": f"Bearer {self._token}"}
                connection.request("GET", "/services/mqtt", headers=headers)
                with connection.getresponse() as response:
                    return response.status, response.read(_LONGEST_ANSWER)
        except OSError as error:
            raise _failure(error.strerror or "it does not answer") from None
        except (HTTPException, ValueError) as error:  # whose text may quote the token
            raise _failure(f"the request failed ({type(error).__name__})") from None

    def _understand(self, status: int, body: bytes) -> MqttOptions:
        if status == HTTPStatus.BAD_REQUEST:
            raise BrokerError(
                "no broker app is running yet; install and start the Mosquitto broker app, or "
                "name another broker in this app's options"
            )
        if status != HTTPStatus.OK:
            raise _failure(f"it answers with HTTP {status}")
        try:
            service = _ANSWER(json.loads(body))["data"]
        except (ValueError, RecursionError, vol.Invalid):
            raise _failure("its answer names no broker") from None
        tls = TlsOptions() if service.pop("ssl") else None
        return replace(self._defaults, tls=tls, **service)


def _failure(reason: str) -> BrokerError:
    return BrokerError(f"cannot ask the Supervisor for the broker: {reason}")
