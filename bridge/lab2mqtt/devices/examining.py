"""The means by which `lab2mqtt doctor` examines a device type. The bridge loads none of it."""

import asyncio
import logging
import re
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from itertools import accumulate, pairwise
from typing import Any, Literal, NamedTuple

from lab2mqtt.bus.shapes import Bulk, Request, Shape
from lab2mqtt.bus.timing import BITS_PER_BYTE, PortOptions
from lab2mqtt.bus.transport.connection import Connection
from lab2mqtt.errors import GarbledReplyError, PortError
from lab2mqtt.store import StoreSection
from lab2mqtt.tasks import wait_for_event

from .driver import Driver
from .profile import DeviceOptions

REPORT_IT = "Please send a report (--report), so that support for this unit can be added."
_MOST_SHOWN = 24
PATIENT_TIMEOUT = 2.5
"""Longer than the bridge ever learns to wait."""
_LEAST_TIMEOUT = 0.6
_LEAST_GAP = 0.04
_GAP_IN_A_BURST = 0.3
_REOPEN_TIMEOUT = 6.0
_TRIES, _TRIES_IF_LOSSY = 2, 6


Severity = Literal["ok", "note", "warning", "fault"]
"""A note is worth knowing, and the bridge copes with it. With a warning the bridge works, but
something is missing or needs the owner. With a fault it cannot work with the unit as it is."""


class Finding(NamedTuple):
    """One result of `lab2mqtt doctor`: its topic, its severity, what was seen, and what to do."""

    topic: str
    severity: Severity
    text: str
    advice: str = ""


def in_hex(data: bytes) -> str:
    more = f" and {len(data) - _MOST_SHOWN} more" if len(data) > _MOST_SHOWN else ""
    return data[:_MOST_SHOWN].hex(" ").upper() + more


def as_text(data: bytes) -> str:
    """Put bytes in quotes, with all but printable ASCII escaped."""
    return repr(data)[1:]


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


class Chunk(NamedTuple):
    """Bytes as the port handed them over, with the seconds since the request."""

    time: float
    data: bytes


@dataclass(frozen=True)
class RawReply:
    """All that came after one request, split into echo, frame and stray bytes, with its timing."""

    request: Request[object]
    echoed: bool
    received: bytes
    """All bytes but the echo. If no frame was found, alarms are left out too."""
    frame: bytes | None = None
    before: bytes = b""
    behind: bytes = b""
    """The stray bytes on each side, without alarms. A bulk reply keeps them in its frame."""
    seconds: float = 0.0
    """From the request to the frame's last byte."""
    pause: float = 0.0
    """The longest pause within the frame."""

    @property
    def is_doubled(self) -> bool:
        shape, rest = self.request.reply, self.before + self.behind
        return not isinstance(shape, Bulk) and any(_places(shape, rest))

    @property
    def value(self) -> Any:
        """The decoded frame, or None if there is no frame or it makes no sense."""
        with suppress(GarbledReplyError):
            return self.request.decode(self.frame) if self.frame else None
        return None

    @property
    def failure(self) -> str:
        """What came in place of a frame."""
        return f"gives {in_hex(self.received)}" if self.received else "gets no answer"


def split_reply(
    request: Request[object], chunks: Sequence[Chunk], alarm: re.Pattern[bytes]
) -> RawReply:
    """Find the echo, the frame and the stray bytes in all that came after a request."""
    ahead, echo, rest = b"".join(each.data for each in chunks).partition(request.data)
    received, shape = ahead + rest, request.reply
    if isinstance(shape, Bulk):
        place = _between_alarms(shape, received, alarm)
    else:
        place = _least_junk(shape, received, alarm)
    if place is None:
        return RawReply(request, bool(echo), alarm.sub(b"", received))
    start, end = place
    strays = alarm.sub(b"", received[:start]), alarm.sub(b"", received[end:])
    reply = RawReply(request, bool(echo), received, received[start:end], *strays)
    shift = len(echo) if len(ahead) <= start else 0
    times = _times_of(chunks, start + shift, end + shift)
    pause = max((later - earlier for earlier, later in pairwise(times)), default=0.0)
    return replace(reply, seconds=times[-1], pause=pause)


def _places(shape: Shape, data: bytes) -> Iterator[tuple[int, int]]:
    lengths = ((start, shape.match(data, start)) for start in range(len(data)))
    return ((start, start + length) for start, length in lengths if length > 0)


def _least_junk(shape: Shape, data: bytes, alarm: re.Pattern[bytes]) -> tuple[int, int] | None:
    def junk(place: tuple[int, int]) -> int:
        return len(alarm.sub(b"", data[: place[0]]) + alarm.sub(b"", data[place[1] :]))

    best = min(_places(shape, data), key=junk, default=None)
    # An alarm's beginning may look like a reply.
    return best if best and junk(best) < len(alarm.sub(b"", data)) else None


def _between_alarms(shape: Bulk, data: bytes, alarm: re.Pattern[bytes]) -> tuple[int, int] | None:
    """Strip as few alarms as will do from a bulk reply's ends; samples may look like alarms."""
    starts, ends = [0], [len(data)]
    while found := alarm.match(data, starts[-1]):
        starts.append(found.end())
    for found in reversed(list(alarm.finditer(data))):
        if found.end() == ends[-1]:
            ends.append(found.start())
    fitting = (
        (start, end)
        for start in starts
        for end in ends
        if shape.shortest <= end - start <= shape.longest and shape.fits(data[start:end])
    )
    return max(fitting, key=lambda place: place[1] - place[0], default=None)


def _times_of(chunks: Sequence[Chunk], start: int, end: int) -> list[float]:
    ends = accumulate(len(each.data) for each in chunks)
    return [
        chunk.time
        for chunk, after in zip(chunks, ends, strict=True)
        if after > start and after - len(chunk.data) < end
    ]


class RawReader:
    """Sends a unit one request at a time, and keeps every byte that comes back, with its time.

    It bypasses the bridge's receiver, which would hide echoes and stray bytes.
    """

    def __init__(
        self, connection: Connection, options: PortOptions, alarm: re.Pattern[bytes]
    ) -> None:
        self.replies: list[RawReply] = []
        self.contradictions = 0
        """How often two reads of what should stay the same differed."""
        self._connection, self._options, self._alarm = connection, options, alarm
        self._clock = asyncio.get_running_loop().time
        self._chunks: list[Chunk] = []
        self._began = 0.0

    @property
    def losses(self) -> int:
        """Requests that got no good reply, of those that the unit is known to answer."""
        answered = {each.request.data for each in self.replies if each.frame}
        return sum(not each.frame and each.request.data in answered for each in self.replies)

    def receive(self, data: bytes) -> None:
        self._chunks.append(Chunk(self._clock() - self._began, data))

    def on_the_wire(self, length: int) -> float:
        return length * BITS_PER_BYTE / self._connection.baud_rate

    async def listen(self, seconds: float) -> list[Chunk]:
        await self._begin()
        await asyncio.sleep(seconds)
        return self._chunks.copy()

    async def ask(self, request: Request[object], timeout: float | None = None) -> RawReply:
        """Make one exchange, which ends once a frame is in and the line is quiet."""
        sampling = request.reply.seconds if isinstance(request.reply, Bulk) else 0
        gap = _GAP_IN_A_BURST if sampling else self._gap()
        deadline = max(timeout or self._timeout(), self._options.timeout or 0) + sampling + gap
        deadline += self.on_the_wire(len(request.data) + request.reply.longest) + request.extra_time
        await self._begin()
        self._connection.write(request.data)
        while (now := self._clock() - self._began) < deadline:
            is_quiet = self._chunks and now - self._chunks[-1].time >= gap
            if is_quiet and split_reply(request, self._chunks, self._alarm).frame:
                break
            await asyncio.sleep(gap / 3)
        self.replies.append(split_reply(request, self._chunks, self._alarm))
        return self.replies[-1]

    async def ask_with_retries(self, request: Request[object]) -> RawReply:
        """Ask until a frame comes; more often on a line that is known to lose some."""
        for _ in range(_TRIES_IF_LOSSY if self.losses or self.contradictions else _TRIES):
            if (reply := await self.ask(request)).frame:
                break
        return reply

    async def read(self, request: Request[object]) -> RawReply:
        """Read a setting or a name, by asking until the same frame has come twice."""
        seen: list[bytes] = []
        for _ in range(_TRIES_IF_LOSSY):
            reply = await self.ask_with_retries(request)
            if not reply.frame or reply.frame in seen:
                break
            self.contradictions += bool(seen)
            seen.append(reply.frame)
        return reply

    async def _begin(self) -> None:
        if not await wait_for_event(self._connection.opened, _REOPEN_TIMEOUT):
            raise PortError(self._connection.problem)
        self._chunks, self._began = [], self._clock()

    def _short_replies(self) -> list[RawReply]:
        return [each for each in self.replies if not isinstance(each.request.reply, Bulk)]

    def _timeout(self) -> float:
        slowest = max((each.seconds for each in self._short_replies()), default=0)
        return max(_LEAST_TIMEOUT, 2 * slowest)

    def _gap(self) -> float:
        pause = max((each.pause for each in self._short_replies()), default=0)
        learned = min(2 * pause, _GAP_IN_A_BURST)
        return max(_LEAST_GAP, learned, self.on_the_wire(3), self._options.quiet_gap or 0)


@dataclass(frozen=True)
class ExaminedDevice:
    """The device that `lab2mqtt doctor` examines, and what was seen on its idle line."""

    options: DeviceOptions
    storage: StoreSection
    neighbours: Sequence[DeviceOptions]
    alarms: Counter[bytes]
    """The alarms that came while nothing was asked."""
    is_flooded: bool
    """Alarms leave the line no quiet moment."""


@dataclass(frozen=True)
class Examination:
    """What a device type adds to the checks of `lab2mqtt doctor`.

    A type declares one as `EXAMINATION`, in an `examination.py` beside its driver.
    """

    reads: Callable[[int], Iterable[Request[object]]] | None = None
    """Every request to an address that changes nothing. No other is let onto the line."""
    examine: Callable[[RawReader, ExaminedDevice], AsyncIterator[Finding]] | None = None
    alarm: Callable[[int], bytes] | None = None
    """What the unit at an address may send unasked."""
    reply_pattern: bytes = rb"(?!)"
    """Matches those of its replies that noise is unlikely to form."""
    known_warnings: tuple[str, ...] = ()
    """Phrases of those driver warnings that `examine` already covers, and that are not repeated."""
    side_effects: str = ""
    if_silent: str = "Check its power and its wiring."
    by_eye: Sequence[str] = ("Compare each reading with what the unit shows or does.",)


@cache
def examination_of(driver: type[Driver]) -> Examination:
    """Load the examination beside a driver's module, or the basic one if there is none."""
    package = driver.__module__.rpartition(".")[0]
    if not (package and find_spec(name := f"{package}.examination")):
        return Examination()
    try:
        found: Examination = import_module(name).EXAMINATION
    except (Exception, SystemExit) as error:  # every type's is loaded, whichever unit is examined
        logging.getLogger(__name__).error("%s is not used: %r", name, error)
        return Examination()
    return found
