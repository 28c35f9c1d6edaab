"""Asks a unit one thing at a time, and keeps every byte that comes, with its time."""

import asyncio
import re

from lab2mqtt.bus.shapes import Bulk, Request
from lab2mqtt.bus.timing import PortOptions
from lab2mqtt.bus.transport.connection import Connection
from lab2mqtt.errors import PortError
from lab2mqtt.tasks import wait_for_event

from .replies import Piece, Reply, dissect

PATIENT_TIMEOUT = 2.5
"""Longer than the bridge ever learns to wait."""
_LEAST_TIMEOUT = 0.6
_LEAST_GAP = 0.04
_GAP_IN_A_BURST = 0.3
_REOPENING = 6.0
_TRIES, _TRIES_IF_LOSSY = 2, 6
_BITS_PER_BYTE = 10


class Probe:
    def __init__(
        self,
        connection: Connection,
        options: PortOptions,
        alarm: re.Pattern[bytes],
    ) -> None:
        self.replies: list[Reply] = []
        self.contradictions = 0
        """How often two reads of what should stay the same differed."""
        self._connection, self._options, self._alarm = connection, options, alarm
        self._clock = asyncio.get_running_loop().time
        self._pieces: list[Piece] = []
        self._began = 0.0

    @property
    def losses(self) -> int:
        """Requests that got no good reply, of those that the unit is known to answer."""
        answered = {each.request.data for each in self.replies if each.frame}
        return sum(not each.frame and each.request.data in answered for each in self.replies)

    def hear(self, data: bytes) -> None:
        self._pieces.append(Piece(self._clock() - self._began, data))

    def on_the_wire(self, length: int) -> float:
        return length * _BITS_PER_BYTE / self._connection.baud_rate

    async def listen(self, seconds: float) -> list[Piece]:
        await self._begin()
        await asyncio.sleep(seconds)
        return self._pieces.copy()

    async def ask(self, request: Request[object], timeout: float | None = None) -> Reply:
        """One exchange, which ends once a frame is in and the line is quiet."""
        sampling = request.reply.seconds if isinstance(request.reply, Bulk) else 0
        gap = _GAP_IN_A_BURST if sampling else self._gap()
        deadline = max(timeout or self._timeout(), self._options.timeout or 0) + sampling + gap
        deadline += self.on_the_wire(len(request.data) + request.reply.longest) + request.takes
        await self._begin()
        self._connection.write(request.data)
        while (now := self._clock() - self._began) < deadline:
            is_quiet = self._pieces and now - self._pieces[-1].time >= gap
            if is_quiet and dissect(request, self._pieces, self._alarm).frame:
                break
            await asyncio.sleep(gap / 3)
        self.replies.append(dissect(request, self._pieces, self._alarm))
        return self.replies[-1]

    async def ask_with_retries(self, request: Request[object]) -> Reply:
        """Ask until a frame comes; more often on a line that is known to lose some."""
        for _ in range(_TRIES_IF_LOSSY if self.losses or self.contradictions else _TRIES):
            if (reply := await self.ask(request)).frame:
                break
        return reply

    async def read(self, request: Request[object]) -> Reply:
        """For a setting or a name: ask until the same frame has come twice."""
        seen: list[bytes] = []
        for _ in range(_TRIES_IF_LOSSY):
            reply = await self.ask_with_retries(request)
            if not reply.frame or reply.frame in seen:
                break
            self.contradictions += bool(seen)
            seen.append(reply.frame)
        return reply

    async def _begin(self) -> None:
        if not await wait_for_event(self._connection.opened, _REOPENING):
            raise PortError(self._connection.problem)
        self._pieces, self._began = [], self._clock()

    def _short_replies(self) -> list[Reply]:
        return [each for each in self.replies if not isinstance(each.request.reply, Bulk)]

    def _timeout(self) -> float:
        slowest = max((each.seconds for each in self._short_replies()), default=0)
        return max(_LEAST_TIMEOUT, 2 * slowest)

    def _gap(self) -> float:
        pause = max((each.pause for each in self._short_replies()), default=0)
        learned = min(2 * pause, _GAP_IN_A_BURST)
        return max(_LEAST_GAP, learned, self.on_the_wire(3), self._options.quiet_gap or 0)
