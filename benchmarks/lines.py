"""Simulated lines that measure their traffic."""

import asyncio
from collections import Counter
from collections.abc import Callable

from lab2mqtt.simulation.instrument import Instrument, Reply
from lab2mqtt.simulation.medium import Transmission
from lab2mqtt.simulation.terminal import TerminalWire
from lab2mqtt.simulation.wire import BITS_PER_BYTE

from .probe import with_timeout

HISTORY_LIMIT = 200


class TimedLine(TerminalWire):
    """A simulated line on a pseudo-terminal. It counts its bytes and requests, and can report when
    a given request arrives or a given frame is sent.
    """

    def __init__(self, link, instruments: list[Instrument], **options) -> None:
        super().__init__(link, instruments, **options)
        self.bytes_carried = 0
        self.requests: Counter[bytes] = Counter()
        self.last_read = 0.0
        self._awaited: tuple[bytes, asyncio.Future[float]] | None = None
        self._written: tuple[bytes, Callable[[float], None]] | None = None
        self._addressees: dict[bytes, Instrument] = {}
        self._dispatching = b""
        # Long histories would add the garbage collector's pauses to the measured times.
        for history in (self.received, self.sent, *(each.commands for each in instruments)):
            history.limit = HISTORY_LIMIT

    @property
    def seconds_carrying(self) -> float:
        return self.bytes_carried * BITS_PER_BYTE / self.baud_rate

    async def arrival_of(self, request: bytes) -> float:
        """Wait until the host next sends this request, and return when it arrived."""
        self._awaited = request, self.loop.create_future()
        return await with_timeout(self._awaited[1], f"{request!r} on the line")

    def on_sending(self, frame: bytes, callback: Callable[[float], None]) -> None:
        """Call `callback` with the time, just before this frame is next written to the host."""
        self._written = frame, callback

    def _on_readable(self, master: int) -> None:
        self.last_read = self.loop.time()
        super()._on_readable(master)

    def _read(self, data: bytes) -> None:
        if self._awaited and self._awaited[0] in data:
            self._awaited[1].set_result(self.last_read)
            self._awaited = None
        self.bytes_carried += len(data)
        self.requests[data] += 1
        super()._read(data)

    def _dispatch(self, request: Transmission, baud_rate: int) -> None:
        """Pass a known request only to the instrument that answered it before.

        Otherwise the parsers of 300 instruments would take a whole core.
        """
        everyone, self._dispatching = self.instruments, request.data
        if request.data in self._addressees and not self.collisions:
            self.instruments = [self._addressees[request.data]]
        try:
            super()._dispatch(request, baud_rate)
        finally:
            self.instruments = everyone

    def _route(self, sender: Instrument, reply: Reply, asked_at: float) -> None:
        self._addressees[self._dispatching] = sender
        super()._route(sender, reply, asked_at)

    def _write(self, data: bytes) -> bool:
        self.bytes_carried += len(data)
        if self._written and self._written[0] == data:
            self._written[1](self.loop.time())
            self._written = None
        return super()._write(data)
