"""A wire behind a serial-to-Ethernet gateway, on loopback."""

import socket
from collections.abc import Sequence
from typing import Any

from .instrument import Instrument
from .threads import on_loop
from .wire import Wire

HOST = "127.0.0.1"
READ_SIZE = 4096


class GatewayWire(Wire):
    """A simulated wire that is reached over TCP, as through a serial-to-Ethernet gateway.

    Every connection receives all traffic, and may send. TCP port 0 takes any free port.
    """

    def __init__(self, tcp_port: int, instruments: Sequence[Instrument], **options: Any) -> None:
        super().__init__(instruments, **options)
        self.tcp_port = tcp_port
        self.connections_accepted = 0
        self._listener: socket.socket | None = None
        self._connections: list[socket.socket] = []
        self._frozen: set[socket.socket] = set()
        self.plug()
        self.port = f"socket://{HOST}:{self.tcp_port}"

    @property
    def connections_open(self) -> int:
        return len(self._connections)

    @on_loop
    def freeze(self) -> None:
        """Leave the present connections open but dead."""
        self._frozen.update(self._connections)

    @on_loop
    def plug(self) -> None:
        if self._listener:
            return
        self._listener = socket.create_server((HOST, self.tcp_port))
        self._listener.setblocking(False)
        self.tcp_port = self._listener.getsockname()[1]
        self.loop.add_reader(self._listener, self._accept, self._listener)

    @on_loop
    def unplug(self) -> None:
        """Close all connections, and refuse new ones."""
        for connection in list(self._connections):
            self._hang_up(connection)
        if self._listener:
            self.loop.remove_reader(self._listener)
            self._listener.close()
            self._listener = None

    def _accept(self, listener: socket.socket) -> None:
        try:
            connection, _ = listener.accept()
        except (BlockingIOError, ConnectionError):
            return
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._connections.append(connection)
        self.connections_accepted += 1
        self.loop.add_reader(connection, self._on_readable, connection)

    def _on_readable(self, connection: socket.socket) -> None:
        try:
            data = connection.recv(READ_SIZE)
        except BlockingIOError:
            return
        except ConnectionError:
            data = b""
        if not data:
            self._hang_up(connection)
        elif connection not in self._frozen:
            self._read(data)

    def _hang_up(self, connection: socket.socket) -> None:
        self.loop.remove_reader(connection)
        self._connections.remove(connection)
        self._frozen.discard(connection)
        connection.close()

    def _write(self, data: bytes) -> bool:
        outcomes = [_send(each, data) for each in self._connections if each not in self._frozen]
        return any(outcomes)


def _send(connection: socket.socket, data: bytes) -> bool:
    try:
        return connection.send(data) == len(data)
    except (BlockingIOError, ConnectionError):
        return False
