"""The kinds of value that only the file has."""

import ipaddress
import re
from dataclasses import dataclass
from pathlib import Path

from lab2mqtt.bus.transport.port_names import parse_gateway
from lab2mqtt.fields import Field, Text

ID = Text(r"[a-z0-9_]{1,64}", "1 to 64 lower-case letters, digits and _")
_PATH = Text(r"[^\x00-\x1f\x7f-\x9f\ud800-\udfff]{1,1024}")


@dataclass(frozen=True)
class FilePath(Field):
    """A field for the path of a file or folder, which it makes absolute."""

    base: Path | None
    """Where a relative path starts. With None, a path must be absolute."""

    def describe(self) -> str:
        return "a path"

    def parse(self, value: object) -> Path | None:
        text = _PATH.parse(value)
        if text is None:
            return None
        if self.base is None:
            return Path(text) if text.startswith("/") else None
        try:
            return self.base.absolute() / Path(text).expanduser()
        except RuntimeError:  # the home of an unknown user
            return None


@dataclass(frozen=True)
class PortName(Field):
    """A field for a serial port: a device's path, which starts at `base`, or a gateway's URL."""

    base: Path | None

    def describe(self) -> str:
        return "a device path, socket://HOST:PORT or rfc2217://HOST:PORT"

    def parse(self, value: object) -> str | None:
        text = _PATH.parse(value)
        if text is None:
            return None
        try:
            if gateway := parse_gateway(text):
                return text if Host().parse(gateway.host) else None
        except ValueError:
            return None
        if ":" in text.partition("/")[0]:  # a gateway whose scheme is missing or mistyped
            return None
        path = FilePath(self.base).parse(text)
        return None if path is None else str(path)


class Host(Field):
    """A field for a host name or an IP address."""

    def describe(self) -> str:
        return "a host name or IP address, with no scheme or port"

    def parse(self, value: object) -> str | None:
        text = _PATH.parse(value) or ""
        try:
            if ":" in text:
                return str(ipaddress.IPv6Address(text.strip("[]")))
            text.encode("idna")
        except ValueError:
            return None
        return text if re.fullmatch(r"[\w.-]{1,253}", text) else None


class Anything(Field):
    """A field that takes any value, for a key that cannot be checked yet."""

    def describe(self) -> str:
        return "any value"

    def parse(self, value: object) -> object:
        return value


class Verbatim(Field):
    """A field for text that is kept exactly as typed, spaces included, such as a password."""

    def describe(self) -> str:
        return "text, in single quotes if it has special characters"

    def parse(self, value: object) -> str | None:
        if isinstance(value, bool) or not isinstance(value, str | int):
            return None
        # MQTT can carry no more, and no lone surrogates.
        return str(value) if re.fullmatch(r"[^\x00\ud800-\udfff]{1,16000}", str(value)) else None
