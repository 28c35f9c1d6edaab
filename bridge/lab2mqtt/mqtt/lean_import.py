"""Keeps Python's HTTP client, 2 MiB, out of the bridge's process."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from types import ModuleType

_HTTP_CLIENT = "urllib.request"


@contextmanager
def without_http_client() -> Iterator[None]:
    """For importing paho, which uses it only to find a proxy, and only if PySocks is installed.

    Whoever imports it afterwards gets the real one.
    """
    if _HTTP_CLIENT in sys.modules or find_spec("socks"):
        yield
        return
    sys.modules[_HTTP_CLIENT] = ModuleType(_HTTP_CLIENT)
    try:
        yield
    finally:
        del sys.modules[_HTTP_CLIENT]
