"""The types with which a device's protocol describes its requests and replies to the bus."""

import re
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from typing import Final, Generic, Protocol, TypeVar

NO_MATCH: Final = 0
UNFINISHED: Final = -1

T_co = TypeVar("T_co", covariant=True)


class Shape(Protocol):
    """The form of a frame, by which the receiver recognises it among other bytes."""

    @property
    def longest(self) -> int: ...

    def match(self, data: bytes, start: int) -> int:
        """Return the length of the frame at `start`, NO_MATCH, or UNFINISHED if it has begun."""


@dataclass(frozen=True)
class Fixed:
    """The shape of a frame of `longest` bytes that begins with `prefix`."""

    prefix: bytes
    longest: int
    last: Container[int] | None = None
    """The values that its last byte may have, or None for any."""

    def match(self, data: bytes, start: int) -> int:
        if len(data) - start < self.longest:
            head = data[start : start + len(self.prefix)]
            return UNFINISHED if self.prefix.startswith(head) else NO_MATCH
        if not data.startswith(self.prefix, start):
            return NO_MATCH
        if self.last is not None and data[start + self.longest - 1] not in self.last:
            return NO_MATCH
        return self.longest


@dataclass(frozen=True)
class Textual:
    """The shape of a text frame: `whole` matches all of it, and `beginning` any start of it."""

    whole: re.Pattern[bytes]
    beginning: re.Pattern[bytes]
    longest: int

    def match(self, data: bytes, start: int) -> int:
        if found := self.whole.match(data, start):
            return found.end() - start
        return UNFINISHED if self.beginning.fullmatch(data, start) else NO_MATCH


class AlarmFrames:
    """The exact frames that the devices on a line may send without a request."""

    def __init__(self, frames: Sequence[bytes] = ()) -> None:
        self.frames = frozenset(frames)
        self._lengths = sorted({len(frame) for frame in frames})
        self._beginnings = {frame[:end] for frame in frames for end in range(1, len(frame))}
        self._first_and_last_bytes = {frame[at] for frame in frames for at in (0, -1)}
        self.longest = max(self._lengths, default=0)

    def match(self, data: bytes, start: int) -> int:
        for length in self._lengths:
            if start + length <= len(data) and data[start : start + length] in self.frames:
                return length
        near_end = len(data) - start < self.longest
        return UNFINISHED if near_end and data[start:] in self._beginnings else NO_MATCH

    def find(self, data: bytes, start: int, end: int) -> list[range]:
        """Return the places of the alarms that begin between `start` and `end`."""
        lengths = ((at, self.match(data, at)) for at in range(start, end))
        return [range(at, at + length) for at, length in lengths if length > 0]

    def may_have_remains_in(self, junk: bytes) -> bool:
        """Whether this junk could be what is left of a damaged alarm."""
        return not self._first_and_last_bytes.isdisjoint(junk)


@dataclass(frozen=True)
class Bulk:
    """A reply with no framing, such as a burst. It is recognised by its length and a quiet line."""

    shortest: int
    longest: int
    seconds: float
    """How long the device samples for this reply. It is added to the time-out."""
    fits: Callable[[bytes], bool]
    likely_shape: Shape | None = None
    """The probable shape of a short reply. It serves to find alarms if noise spoils the reply."""


@dataclass(frozen=True)
class Request(Generic[T_co]):
    """The bytes to send, the shape of their reply, and the function that decodes that reply."""

    data: bytes
    reply: Shape | Bulk
    decode: Callable[[bytes], T_co]
    ignored: tuple[Shape, ...] = ()
    """Other frames that could be mistaken for the reply's beginning, and are to be skipped."""
    extra_time: float = 0.0
    """The seconds that the device may need for it, beyond the line's time-out."""
