"""Runs Home Assistant, in its own environment, with nothing but loopback in reach."""

import errno
import runpy
import sys
from importlib import import_module
from typing import Any, NoReturn

LOOPBACK = {"127.0.0.1", "::1", "localhost"}


def refuse_outside(event: str, arguments: tuple[Any, ...]) -> None:
    if event in ("socket.connect", "socket.sendto", "socket.sendmsg"):
        address = arguments[1]
        host = address[0] if isinstance(address, tuple) else None
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    if host and host not in LOOPBACK:
        raise OSError(errno.ENETUNREACH, f"this instance is offline: {host} is out of reach")


def main() -> None:
    sys.addaudithook(refuse_outside)
    # aiodns asks name servers from C, where the hook cannot see it.
    aiodns = import_module("aiodns")

    async def refuse_lookup(*_: object, **__: object) -> NoReturn:
        raise aiodns.error.DNSError(aiodns.error.ARES_ENOTFOUND, "this instance is offline")

    aiodns.DNSResolver.getaddrinfo = refuse_lookup
    runpy.run_module("homeassistant", run_name="__main__")


if __name__ == "__main__":
    main()
