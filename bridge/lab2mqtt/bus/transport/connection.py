"""Keeps one port open."""

import asyncio
import logging
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager, suppress

from lab2mqtt.errors import PortError, RefusedError
from lab2mqtt.hosts import host
from lab2mqtt.logs import FailureLog
from lab2mqtt.tasks import Backoff, wait_for_event

from .port_names import parse_gateway
from .ports import Port, PortProtocol, SerialPort, open_port
from .rs485 import NOT_FOR_GATEWAYS, Rs485Mode

_CLOSE_TIMEOUT = 1.0
_STEADY = 5.0
"""After a connection that lasted this long, the pause between attempts starts short again."""
_LOG = logging.getLogger(__name__)

Tap = Callable[[str, str, bytes], None]
"""A function that is called with a port's name, "sent" or "received", and the bytes."""


class Connection:
    """Keeps one serial port or gateway open while `run` runs, and reopens it when it is lost.

    Received bytes go to `on_data`. While `opened` is not set, `problem` says why.
    """

    def __init__(
        self,
        name: str,
        baud_rate: int,
        on_data: Callable[[bytes], None],
        on_lost: Callable[[PortError], None],
        tap: Tap | None = None,
    ) -> None:
        self.name, self.baud_rate = name, baud_rate
        self.opened = asyncio.Event()
        self.tried = asyncio.Event()
        """Set once the first attempt to open has ended, either way."""
        self.problem = f"{name} is not open yet"
        self.allowed_requests: Container[bytes] | None = None
        """If this is set, no other request is sent. It keeps `doctor` from changing a unit."""
        self._wants_rs485, self._rs485 = False, Rs485Mode()
        self._on_data = on_data
        self._on_lost, self._tap = on_lost, tap
        self._port: Port | None = None
        self._lost = asyncio.Event()
        self._failure_log = FailureLog(_LOG)

    @property
    def speaks_telnet(self) -> bool:
        """Whether the port is a `socket://` gateway that has turned out to speak Telnet."""
        return getattr(self._port, "speaks_telnet", False)

    async def run(self) -> None:
        loop, backoff = asyncio.get_running_loop(), Backoff(0.1, 2.0)
        while True:
            protocol = PortProtocol(self._on_received, self._on_failure)
            self._lost.clear()
            try:
                port = await open_port(self.name, self.baud_rate, protocol)
            except PortError as error:
                self.problem = str(error)
                self._failure_log.report(self.problem)
            except Exception as error:  # the next attempt may well succeed
                self.problem = f"cannot open {self.name}; the log has the details"
                self._failure_log.report_bug(f"opening {self.name}", error)
            else:
                opened_at = loop.time()
                await self._use_until_lost(port, protocol)
                if not protocol.has_received and (gateway := parse_gateway(self.name)):
                    host(gateway.host, gateway.port).note_silence()
                if loop.time() - opened_at > _STEADY:
                    backoff.reset()
            self.tried.set()
            await asyncio.sleep(backoff.next())

    def write(self, data: bytes) -> None:
        """Send bytes. This is the only way onto a line. Raises RefusedError if they are barred."""
        if self.allowed_requests is not None and data not in self.allowed_requests:
            raise RefusedError(f"{data!r} is not known to be a read, and was not sent")
        if self._port:
            try:
                self._port.write(data)
            except OSError as error:
                self._on_failure(error.strerror or str(error))
            else:
                self._trace("sent", data)

    @contextmanager
    def diverted_to(self, on_data: Callable[[bytes], None]) -> Iterator[None]:
        """Hand the received bytes to another reader for a while."""
        usual, self._on_data = self._on_data, on_data
        try:
            yield
        finally:
            self._on_data = usual

    async def set_baud_rate(self, baud_rate: int) -> None:
        """Change the rate. On failure, raise PortError; the port is then reopened at that rate."""
        self.baud_rate = baud_rate
        if not self._port:
            raise PortError(self.problem)
        try:
            await self._port.set_baud_rate(baud_rate)
        except OSError as error:
            self._on_failure(f"cannot change to {baud_rate} baud: {error}")
            raise PortError(self.problem) from error

    def set_rs485(self, wanted: bool) -> None:
        """Choose whether the port is used in the kernel's RS-485 mode, also after reopening.

        If the open port cannot change, this raises PortError, and the port goes on as it was.
        """
        if self._port and wanted != self._wants_rs485:
            self._apply_rs485(self._port, wanted)
        self._wants_rs485 = wanted

    def drop(self, problem: str) -> None:
        """Give up this connection; `run` makes a new one."""
        self.problem, self._port = problem, None
        self.opened.clear()
        self._lost.set()
        self._on_lost(PortError(problem))

    def _apply_rs485(self, port: Port, wanted: bool) -> None:
        if isinstance(port, SerialPort):
            try:
                (self._rs485.enable if wanted else self._rs485.restore)(port.fileno())
            except OSError as error:
                raise PortError(error.strerror or str(error)) from error
        elif wanted:
            raise PortError(NOT_FOR_GATEWAYS)

    async def _use_until_lost(self, port: Port, protocol: PortProtocol) -> None:
        try:
            self._apply_rs485(port, self._wants_rs485)
        except PortError as error:
            self.drop(f"cannot open {self.name}: {error}")
            self._failure_log.report(self.problem)
        if not self._lost.is_set():
            self._port = port
            self.opened.set()
        self.tried.set()
        try:
            # A gateway that is in use may accept a connection and close it at once.
            if not await wait_for_event(self._lost, _CLOSE_TIMEOUT):
                self._failure_log.clear(f"{self.name} is open again")
            await self._lost.wait()
        finally:
            protocol.attached = False
            if self._port:
                self.drop(f"{self.name} is closed")
            with suppress(OSError):
                port.close()
            await wait_for_event(protocol.closed, _CLOSE_TIMEOUT)

    def _on_failure(self, reason: str) -> None:
        if not self._lost.is_set():
            self.drop(f"lost {self.name}: {reason}")
            self._failure_log.report(self.problem)

    def _on_received(self, data: bytes) -> None:
        self._trace("received", data)
        self._on_data(data)

    def _trace(self, direction: str, data: bytes) -> None:
        if self._tap:
            self._tap(self.name, direction, data)
        if _LOG.isEnabledFor(logging.DEBUG):
            _LOG.debug("%s %s %s", self.name, direction, data.hex(" "))
