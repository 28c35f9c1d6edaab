"""Reads received bytes as a reply, alarms, harmless frames and junk, with the least junk.

Replies and alarms can look alike and carry no checksum, so no byte can be judged alone. This
finds the cheapest ways through the whole buffer, where each byte of junk costs one.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from .shapes import NO_MATCH, UNFINISHED, Shape


class AlarmFrames:
    """The exact frames that devices on a line may send unasked."""

    def __init__(self, frames: Sequence[bytes] = ()) -> None:
        self._frames = frozenset(frames)
        self._lengths = sorted({len(frame) for frame in frames})
        self._beginnings = {frame[:end] for frame in frames for end in range(1, len(frame))}
        self.longest = max(self._lengths, default=0)

    def match(self, data: bytes, start: int) -> int:
        for length in self._lengths:
            if start + length <= len(data) and data[start : start + length] in self._frames:
                return length
        near_end = len(data) - start < self.longest
        return UNFINISHED if near_end and data[start:] in self._beginnings else NO_MATCH


class Expected(NamedTuple):
    """What may be on the line now."""

    alarms: AlarmFrames
    late: Sequence[Shape] = ()
    reply: Shape | None = None
    echo: Shape | None = None
    strays: Sequence[Shape] = ()
    sent_at: int = 0
    """Bytes before this offset came before the request, so they begin no reply."""


class Reading(NamedTuple):
    """All equally good ways to read some bytes: every reply they see, and the sure alarms."""

    junk: int
    replies: frozenset[bytes]
    alarms: Mapping[bytes, int]

    @property
    def alarm_count(self) -> int:
        return sum(self.alarms.values())

    def with_alarm(self, frame: bytes) -> "Reading":
        counted = {**self.alarms, frame: self.alarms.get(frame, 0) + 1}
        return Reading(self.junk, self.replies, counted)

    def or_better(self, other: "Reading | None") -> "Reading":
        if other is None or self.junk < other.junk:
            return self
        if other.junk < self.junk:
            return other
        if self.replies == other.replies and self.alarm_count != other.alarm_count:
            # An alarm beside a late reply is far likelier than a late reading that spells both.
            return self if self.alarm_count > other.alarm_count else other
        shared = {
            frame: min(count, other.alarms[frame])
            for frame, count in self.alarms.items()
            if frame in other.alarms
        }
        return Reading(self.junk, self.replies | other.replies, shared)


class Readings(NamedTuple):
    """The best readings with and without a reply if no more comes, and the best if more does."""

    answered: Reading | None
    unanswered: Reading
    unfinished_junk: float
    unfinished_from: int

    @property
    def best(self) -> Reading:
        return self.unanswered.or_better(self.answered)

    @property
    def undecided(self) -> bool:
        """Whether a frame still arriving could make a reading as good as the best."""
        return self.unfinished_junk <= self.best.junk

    def is_beyond_doubt(self, stray_bytes: int) -> bool:
        """Whether a reply is in that more bytes cannot turn into anything else.

        One that holds the alarm pattern could yet prove to be an alarm, junk and the true reply.
        """
        answered, unanswered = self.answered, self.unanswered
        return (
            answered is not None
            and answered.junk == 0 < unanswered.junk
            and self.unfinished_junk > stray_bytes
            and unanswered.alarm_count <= answered.alarm_count
        )


_NOTHING = Reading(0, frozenset(), {})


def read(data: bytes, expected: Expected) -> Readings:
    # paths[answered][n] is the best reading of the first n bytes.
    paths: tuple[dict[int, Reading], dict[int, Reading]] = ({0: _NOTHING}, {})
    unfinished: tuple[float, int] = (float("inf"), len(data))
    for start in range(len(data)):
        for answered in (False, True):
            if (so_far := paths[answered].get(start)) is None:
                continue
            for length, now_answered, reading in _steps(data, start, expected, so_far, answered):
                if length == UNFINISHED:
                    unfinished = min(unfinished, (so_far.junk, start))
                else:
                    ends = paths[now_answered]
                    ends[start + length] = reading.or_better(ends.get(start + length))
    return Readings(paths[True].get(len(data)), paths[False][len(data)], *unfinished)


def is_plainly_the_reply(data: bytes, expected: Expected) -> bool:
    """The usual case, decided without a search: the reply alone, and nothing else begins so."""
    if expected.reply is None or expected.sent_at or expected.reply.match(data, 0) != len(data):
        return False
    rivals = (expected.alarms, expected.echo, *expected.late, *expected.strays)
    return not any(rival and rival.match(data, 0) for rival in rivals)


def is_plainly_an_alarm(data: bytes, expected: Expected) -> bool:
    """Another case that needs no search: one alarm, on a line that owes no reply."""
    return not (expected.reply or expected.late) and 0 < expected.alarms.match(data, 0) == len(data)


def _steps(
    data: bytes, start: int, expected: Expected, so_far: Reading, answered: bool
) -> Iterator[tuple[int, bool, Reading]]:
    """Each way to go on from `start`: its length, whether a reply is then in, and the reading."""
    yield 1, answered, Reading(so_far.junk + 1, so_far.replies, so_far.alarms)
    harmless = expected.late
    alarm_and_reply = 0
    if length := expected.alarms.match(data, start):
        frame = data[start : start + length]
        yield length, answered, so_far if length == UNFINISHED else so_far.with_alarm(frame)
        if length > 0 and expected.reply and not answered and start + length >= expected.sent_at:
            reply_length = expected.reply.match(data, start + length)
            alarm_and_reply = length + reply_length if reply_length > 0 else 0
    else:
        harmless = (*harmless, *expected.strays)
    if not answered and start >= expected.sent_at:
        if expected.echo:
            harmless = (*harmless, expected.echo)
        if expected.reply and (length := expected.reply.match(data, start)):
            yield length, True, so_far._replace(replies=frozenset([data[start : start + length]]))
    for shape in harmless:
        # An alarm, the reply and noise are far likelier than a late reading that holds all three.
        if (length := shape.match(data, start)) and not 0 < alarm_and_reply <= length:
            yield length, answered, so_far
