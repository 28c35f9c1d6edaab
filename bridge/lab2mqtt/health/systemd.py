"""Readiness, status and the watchdog, by systemd's protocol: one datagram a message."""

import asyncio
import logging
import os
import socket
from collections.abc import Callable

from lab2mqtt.logs import TroubleLog

from .condition import Health

_STATUS_INTERVAL = 5.0
_SIGNS_PER_DEADLINE = 3
_LOG = logging.getLogger(__name__)


class Systemd:
    """Does nothing unless systemd started the bridge and listens."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        self._trouble_log = TroubleLog(_LOG)

    async def report(self, condition: Callable[[], Health]) -> None:
        """The signs of life come from the event loop, so they end when that hangs."""
        if not self._address:
            return
        self._send("READY=1")
        while True:
            self._send(f"WATCHDOG=1\nSTATUS={condition()}")
            await asyncio.sleep(_interval())

    def stopping(self) -> None:
        if self._address:
            self._send("STOPPING=1")

    def _send(self, message: str) -> None:
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as connection:
                connection.setblocking(False)  # a stalled systemd must not stall the lines
                connection.sendto(message.encode(), self._address)
        except OSError as error:
            self._trouble_log.report(f"cannot notify systemd: {error}")
        else:
            self._trouble_log.clear()


def _interval() -> float:
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    deadline = int(microseconds) / 1e6 if microseconds.isdecimal() else 0
    return min(deadline / _SIGNS_PER_DEADLINE or _STATUS_INTERVAL, _STATUS_INTERVAL)
