"""The `mqtt` section."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lab2mqtt.fields import Boolean, Parameter, Section, Text, whole_number
from lab2mqtt.mqtt.connection.options import MqttOptions, TlsOptions

from .problems import ConfigError, Keys, Report
from .sections import read_section
from .text import read_text
from .values import FilePath, Host, Verbatim

PASSWORD_VARIABLE = "LAB2MQTT_MQTT_PASSWORD"
_TLS_PORT = 8883
_LEVEL = r"[^/+#\s\x00-\x1f\x7f-\x9f\ud800-\udfff]{1,64}"
_PREFIX = Text(
    rf"(?!\$){_LEVEL}(/{_LEVEL}){{0,7}}", "a topic with no space, + or #, and no / at its ends"
)
_TOPIC = Text(
    r"[^+#\x00-\x1f\x7f-\x9f\ud800-\udfff]{1,256}", "a topic of 1 to 256 characters, with no + or #"
)


class _Tls(Boolean):
    """The key `tls`, which is a boolean or a section."""

    def describe(self) -> str:
        return "true, false, or a section of files"

    def parse(self, value: object) -> Any:
        return value if isinstance(value, Mapping) else super().parse(value)


def broker_section(base: Path) -> Section:
    return Section(
        {
            "host": Parameter(Host(), MqttOptions.host),
            "port": Parameter(whole_number(range(1, 65536)), None),
            "username": Parameter(Verbatim(), None),
            "password": Parameter(Verbatim(), None),
            "password_file": Parameter(FilePath(base), None),
            "tls": Parameter(_Tls(), False),
            "discovery_prefix": Parameter(_PREFIX, MqttOptions.discovery_prefix),
            "status_topic": Parameter(_TOPIC, None),
        }
    )


def tls_section(base: Path) -> Section:
    names = ("ca_file", "cert_file", "key_file")
    return Section({name: Parameter(FilePath(base), None) for name in names})


def broker_options(values: Mapping[str, Any], base: Path, report: Report) -> MqttOptions:
    """Complete the values of `broker_section` with the files and the variable they lead to."""
    tls = _tls(values["tls"], base, report)
    return MqttOptions(
        host=values["host"],
        port=values.get("port", _TLS_PORT if tls else MqttOptions.port),
        username=values.get("username"),
        password=_password(values, report),
        tls=tls,
        discovery_prefix=values["discovery_prefix"],
        status_topic=values.get("status_topic"),
    )


def _tls(given: object, base: Path, report: Report) -> TlsOptions | None:
    if isinstance(given, bool):
        return TlsOptions() if given else None
    keys = ("mqtt", "tls")
    files = read_section(tls_section(base), given, keys, report)
    for name, path in files.items():
        try:
            os.close(os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY))
        except OSError as error:
            _refuse_file((*keys, name), error, report)
        else:
            if not path.is_file():
                report.refuse((*keys, name), "must be a file")
    if "key_file" in files and "cert_file" not in files:
        report.refuse((*keys, "cert_file"), "is missing; key_file needs it")
    return TlsOptions(**files)


def _password(values: Mapping[str, Any], report: Report) -> str | None:
    given = [name for name in ("password", "password_file") if name in values]
    if "username" not in values:
        if given:
            report.refuse(("mqtt", "username"), f"is missing; {given[0]} needs it")
        return None
    if len(given) > 1:
        report.refuse(("mqtt", "password_file"), "cannot be given together with password")
    if "password" in values:
        return str(values["password"])
    if "password_file" in values:
        return _read_password(values["password_file"], report)
    variable = os.environ.get(PASSWORD_VARIABLE)
    password = Verbatim().parse(variable)
    if variable and password is None:
        report.refuse(("mqtt", "password"), f"the variable {PASSWORD_VARIABLE} is not UTF-8 text")
    return password


def _read_password(path: Path, report: Report) -> str | None:
    keys = ("mqtt", "password_file")
    try:
        password = Verbatim().parse(read_text(path).rstrip("\n"))
    except OSError as error:
        _refuse_file(keys, error, report)
    except ConfigError as error:
        report.refuse(keys, f"cannot be read: {error.problems[0].message}")
    else:
        if password and "\n" not in password:
            return password
        report.refuse(keys, "the file must hold the password alone, on one line")
    return None


def _refuse_file(keys: Keys, error: OSError, report: Report) -> None:
    # The path is not shown: a password may have been typed in its place.
    report.refuse(keys, f"cannot be read: {error.strerror}")
