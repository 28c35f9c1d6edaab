"""Opens local serial ports and gateways, and says why when that fails."""

import asyncio
import errno
import importlib
import os
import socket
import termios
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Protocol, cast

import serial
import serial_asyncio

from lab2mqtt.errors import PortError
from lab2mqtt.hosts import Endpoint, host

from .permissions import explain_file_mode, explain_sandbox
from .port_names import parse_gateway
from .telnet import Telnet

GATEWAY_CONNECT_TIMEOUT = 4.0
BUSY = "it is busy; another program, perhaps another bridge, has it open"
_SOCKET_READ = 16 * 1024
_KEEP_ALIVE = {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3}


class Port(Protocol):
    """An open serial port or gateway connection. Its methods raise OSError."""

    def write(self, data: bytes) -> None: ...
    async def set_baud_rate(self, baud_rate: int) -> None: ...
    def close(self) -> None: ...


class PortProtocol(asyncio.Protocol):
    """Passes a port's bytes and its loss on to two callbacks, until `attached` is cleared."""

    def __init__(self, on_data: Callable[[bytes], None], on_lost: Callable[[str], None]) -> None:
        self._on_data, self._on_lost = on_data, on_lost
        self.attached = True
        self.has_received = False
        self.closed = asyncio.Event()

    def data_received(self, data: bytes) -> None:
        self.has_received = True
        if self.attached:
            self._on_data(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()
        if self.attached:
            unplugged = isinstance(exc, serial.SerialException)
            self._on_lost("unplugged" if unplugged else str(exc or "closed by the other side"))


async def open_port(name: str, baud_rate: int, protocol: PortProtocol) -> Port:
    gateway = parse_gateway(name)
    if gateway is None:
        return await _open_local(name, baud_rate, protocol)
    try:
        attempt = partial(_open_socket, protocol)
        if gateway.scheme == "rfc2217":
            await _import_rfc2217()
            attempt = partial(_open_rfc2217, protocol, baud_rate)
        return await host(gateway.host, gateway.port).connect(attempt, GATEWAY_CONNECT_TIMEOUT)
    except TimeoutError:
        reason = f"the gateway did not answer within {GATEWAY_CONNECT_TIMEOUT:g} s"
        if gateway.scheme == "rfc2217":
            reason += "; if it does not speak RFC 2217, use socket://"
    except ConnectionRefusedError:
        reason = "the gateway refused the connection; is it running, and on that port?"
    except socket.gaierror:
        reason = "the host name is not known"
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
    raise PortError(f"cannot open {name}: {reason}")


class SerialPort:
    """An open serial port of this machine."""

    def __init__(self, transport: asyncio.Transport, device: serial.Serial) -> None:
        self._transport, self._device = transport, device

    def fileno(self) -> int:
        return self._device.fileno()

    def write(self, data: bytes) -> None:
        # The transport would wait a turn of the loop, during which an alarm may begin.
        if self._transport.is_closing() or os.write(self._device.fileno(), data) < len(data):
            raise OSError("the port takes no more data")

    async def set_baud_rate(self, baud_rate: int) -> None:
        try:
            await asyncio.to_thread(setattr, self._device, "baudrate", baud_rate)
        except termios.error as error:
            raise OSError(*error.args) from error

    def close(self) -> None:
        # Closing waits for unsent bytes, which a stuck adapter never takes.
        with suppress(OSError, termios.error):
            self._device.reset_output_buffer()
        self._transport.close()


async def _open_local(name: str, baud_rate: int, protocol: PortProtocol) -> Port:
    def open_exclusively() -> serial.Serial:
        try:
            device = serial.Serial(name, baud_rate, exclusive=True, timeout=0, write_timeout=0)
        except (OSError, ValueError, termios.error) as error:
            raise PortError(f"cannot open {name}: {_explain(name, error)}") from error
        # An FTDI adapter otherwise holds bytes back for 16 ms. Not every port has this setting.
        with suppress(ValueError, NotImplementedError):
            device.set_low_latency_mode(True)
        return device

    device = await asyncio.to_thread(open_exclusively)
    try:
        transport, _ = await serial_asyncio.connection_for_serial(
            asyncio.get_running_loop(), lambda: protocol, device
        )
    except (OSError, termios.error) as error:
        device.close()
        raise PortError(f"cannot open {name}: {error}") from error
    await asyncio.sleep(0)  # the transport starts reading on the loop's next turn
    return SerialPort(transport, device)


def _explain(name: str, error: Exception) -> str:
    match getattr(error, "errno", None):
        case errno.ENOENT | errno.ENODEV | errno.ENXIO:
            return "it is missing; is the adapter plugged in? `lab2mqtt scan` lists the ports"
        case errno.EBUSY | errno.EAGAIN:
            return BUSY
        case errno.EPERM:
            return explain_sandbox(name)
        case errno.EACCES:
            return explain_file_mode(name)
        case errno.EISDIR:
            return "it is a folder, not a serial port"
    return "it is not a serial port" if "Inappropriate ioctl" in str(error) else str(error)


class _SocketPort(asyncio.BufferedProtocol):
    """A `socket://` gateway, which passes plain bytes or speaks Telnet.

    It reads into a buffer of its own. With asyncio's usual reads, each of which allocates 256 kB,
    the heap fragments and the process grows by about 2 MiB within minutes on a busy gateway.
    """

    _transport: asyncio.Transport

    def __init__(self, protocol: PortProtocol) -> None:
        self._listener, self._telnet = protocol, Telnet()
        self._buffer = bytearray(_SOCKET_READ)

    @property
    def speaks_telnet(self) -> bool:
        return bool(self._telnet.detected)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast("asyncio.Transport", transport)

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        data, answers = self._telnet.decode(bytes(self._buffer[:nbytes]))
        if answers:
            self._transport.write(answers)
        if data:
            self._listener.data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._listener.connection_lost(exc)

    def write(self, data: bytes) -> None:
        self._transport.write(self._telnet.encode(data))

    async def set_baud_rate(self, baud_rate: int) -> None:
        raise OSError("a socket:// gateway's baud rate is set on the gateway")

    def close(self) -> None:
        self._transport.abort()


async def _open_socket(protocol: PortProtocol, endpoint: Endpoint, seconds: float) -> Port:
    loop = asyncio.get_running_loop()
    port = _SocketPort(protocol)
    async with asyncio.timeout(seconds):
        transport, _ = await loop.create_connection(lambda: port, *endpoint)
    connection = transport.get_extra_info("socket")
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in _KEEP_ALIVE.items():
        if hasattr(socket, option):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
    return port


async def _import_rfc2217() -> None:
    try:
        # Importing serialx takes long enough to hold up the other lines.
        await asyncio.to_thread(importlib.import_module, ".rfc2217", __package__)
    except ImportError:
        raise OSError("rfc2217:// needs lab2mqtt installed with the extra `remote`") from None


async def _open_rfc2217(
    protocol: PortProtocol, baud_rate: int, endpoint: Endpoint, seconds: float
) -> Port:
    from . import rfc2217

    ip = f"[{endpoint.ip}]" if ":" in endpoint.ip else endpoint.ip
    async with asyncio.timeout(seconds):
        url = f"rfc2217://{ip}:{endpoint.port}"
        return await rfc2217.connect(url, baud_rate, protocol, GATEWAY_CONNECT_TIMEOUT)
