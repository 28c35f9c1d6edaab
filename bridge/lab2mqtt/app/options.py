"""From the app's options to a configuration. The keys are the file's, where they can be."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lab2mqtt.config.broker import tls_section
from lab2mqtt.config.model import Config
from lab2mqtt.config.problems import Report, unreadable
from lab2mqtt.config.schema import read_config
from lab2mqtt.config.sections import entries, read_section
from lab2mqtt.config.text import read_text
from lab2mqtt.fields import Choice, Parameter, Section
from lab2mqtt.logs import LEVELS

_CERTIFICATES = Path("/ssl")
_OWN_KEYS = Section({"log_level": Parameter(Choice(LEVELS), "info")})
_FOR_ANY_BROKER = {"discovery_prefix", "status_topic"}


@dataclass(frozen=True)
class AppOptions:
    config: Config
    log_level: str
    names_broker: bool
    """If not, the Supervisor knows the broker."""


def load_options(path: Path) -> AppOptions:
    """Raises ConfigError."""
    report = Report()
    given = _read(path)
    own = read_section(_OWN_KEYS, {"log_level": given.pop("log_level", None)}, (), report)
    given["mqtt"] = mqtt = _broker(given.get("mqtt"), report)
    given["ports"] = _ports(given.get("ports"), report)
    # Not beside the options, which the store of a bridge named "options" would overwrite.
    given["data_dir"] = str(path.absolute().parent / "lab2mqtt")
    return AppOptions(read_config(given, _CERTIFICATES, report), own["log_level"], "host" in mqtt)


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
    """The form has no sections with keys of the user's choice, so the ports come as a list."""
    ports: dict[str, Any] = {}
    for entry in given if isinstance(given, list) else [given] if given else []:
        if not isinstance(entry, Mapping) or not isinstance(name := entry.get("port"), str):
            report.refuse(("ports",), "must be a list whose entries each have a port")
        elif name in ports:
            report.refuse(("ports", name), "is given twice")
        else:
            ports[name] = {key: value for key, value in entry.items() if key != "port"}
    return ports
