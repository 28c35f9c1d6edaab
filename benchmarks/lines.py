"""Simulated lines with a stopwatch."""

import asyncio
from collections import Counter
from collections.abc import Callable

from lab2mqtt.simulation.instrument import Instrument, Reply
from lab2mqtt.simulation.medium import Transmission
from lab2mqtt.simulation.terminal import TerminalWire
from lab2mqtt.simulation.wire import BITS_PER_BYTE

from .probe import within_patience

SHORT_RECORD = 200


class TimedLine(TerminalWire):
    def __init__(self, link, instruments: list[Instrument], **options) -> None:
        super().__init__(link, instruments, **options)
        self.bytes_carried = 0
        self.requests: Counter[bytes] = Counter()
        self.last_read = 0.0
        self._awaited: tuple[bytes, asyncio.Future[float]] | None = None
        self._written: tuple[bytes, Callable[[float], None]] | None = None
        self._addressees: dict[bytes, Instrument] = {}
        self._dispatching = b""
        # Long records would make the garbage collector stall the stopwatch.
        for record in (self.received, self.sent, *(each.commands for each in instruments)):
            record.limit = SHORT_RECORD

    @property
    def seconds_carrying(self) -> float:
        return self.bytes_carried * BITS_PER_BYTE / self.baud_rate

    async def arrival_of(self, request: bytes) -> float:
        """The time at which the host's next such request can be read."""
        self._awaited = request, self.loop.create_future()
        return await within_patience(self._awaited[1], f"{request!r} on the line")

    def on_sending(self, frame: bytes, note: Callable[[float], None]) -> None:
        """Tell `note` the time just before this frame is next handed to the host."""
        self._written = frame, note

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
        """A repeated request goes only to who answered it: 300 parsers would fill a core."""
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
