"""Parses and compares the names of ports: device paths, and the URLs of gateways."""

import os
from typing import NamedTuple
from urllib.parse import urlsplit

_SCHEMES = ("socket", "rfc2217")


class Gateway(NamedTuple):
    """The address of a serial port on the network, from a `socket://` or `rfc2217://` name."""

    scheme: str
    host: str
    port: int


def parse_gateway(name: str) -> Gateway | None:
    """The gateway a port's name points at, or None for a local device. Raises ValueError."""
    if "://" not in name:
        return None
    # The name is never quoted, as it may hold a password.
    problem = "must be a device path, socket://HOST:PORT or rfc2217://HOST:PORT"
    try:
        url = urlsplit(name)
        number = url.port
        (url.hostname or "").encode("idna")
    except ValueError:
        raise ValueError(problem) from None
    extras = url.username or url.password or url.path.strip("/") or url.query or url.fragment
    if url.scheme not in _SCHEMES or not url.hostname or not number or extras:
        raise ValueError(problem)
    return Gateway(url.scheme, url.hostname, number)


def identity(name: str) -> str:
    """Return a text that is the same for all names of a port, such as its node and its links."""
    if gateway := parse_gateway(name):
        host = "127.0.0.1" if gateway.host == "localhost" else gateway.host
        return f"{host}:{gateway.port}"
    return os.path.realpath(name)


def has_fixed_baud_rate(name: str) -> bool:
    """Whether the port is a `socket://` gateway, whose rate the bridge cannot change."""
    gateway = parse_gateway(name)
    return gateway is not None and gateway.scheme == "socket"
