"""Takes apart all that came after a request, and forgives nothing. No I/O."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

from lab2mqtt.bus.shapes import Bulk, Request, Shape

from .findings import in_hex


class Piece(NamedTuple):
    """Bytes as the port handed them over."""

    time: float
    data: bytes


@dataclass(frozen=True)
class Reply:
    request: Request[object]
    echoed: bool
    heard: bytes
    """All but the echo, and without alarms if no frame was found."""
    frame: bytes | None = None
    before: bytes = b""
    behind: bytes = b""
    """Stray bytes, which no alarm is. A bulk reply's are a part of its frame."""
    seconds: float = 0.0
    """From the request to the frame's last byte."""
    pause: float = 0.0
    """The longest within the frame."""

    @property
    def is_doubled(self) -> bool:
        shape, rest = self.request.reply, self.before + self.behind
        return not isinstance(shape, Bulk) and any(_places(shape, rest))

    @property
    def failure(self) -> str:
        """What came in place of a frame."""
        return f"gives {in_hex(self.heard)}" if self.heard else "gets no answer"


def dissect(request: Request[object], pieces: Sequence[Piece], alarm: re.Pattern[bytes]) -> Reply:
    """Find the echo, the frame and stray bytes in pieces that are timed from the request."""
    ahead, echo, rest = b"".join(each.data for each in pieces).partition(request.data)
    heard, shape = ahead + rest, request.reply
    if isinstance(shape, Bulk):
        place = _peel(shape, heard, alarm)
    else:
        place = _least_junk(shape, heard, alarm)
    if place is None:
        return Reply(request, bool(echo), alarm.sub(b"", heard))
    start, end = place
    strays = alarm.sub(b"", heard[:start]), alarm.sub(b"", heard[end:])
    reply = Reply(request, bool(echo), heard, heard[start:end], *strays)
    shift = len(echo) if len(ahead) <= start else 0
    times = _times_of(pieces, start + shift, end + shift)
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


def _peel(shape: Bulk, data: bytes, alarm: re.Pattern[bytes]) -> tuple[int, int] | None:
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


def _times_of(pieces: Sequence[Piece], start: int, end: int) -> list[float]:
    ends = accumulate(len(each.data) for each in pieces)
    return [
        piece.time
        for piece, after in zip(pieces, ends, strict=True)
        if after > start and after - len(piece.data) < end
    ]
