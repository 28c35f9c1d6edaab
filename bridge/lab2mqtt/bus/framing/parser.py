"""Splits received bytes into a reply, alarms, other frames and junk, by a search for the cheapest.

A parser that decides byte by byte would invent or lose shocks. Frames have no checksum, a
sensor's replies have no end mark, and an alarm may come at any time: `40 00 3C` is node 0's alarm,
and also the start of a reading whose X is 60. Only the bytes around it show which is meant. So this
module tries every way to split the buffer, prices each with costs.py, and keeps the cheapest. The
search also shows when two ways tie, and when bytes that are still to come could change the result.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ..shapes import UNFINISHED, AlarmFrames, Fixed, Shape
from .costs import JUNK, CostModel, Evidence


class Expected(NamedTuple):
    """The frames that may be on the line now. The parser takes all other bytes for junk."""

    alarms: AlarmFrames
    late: Sequence[Shape] = ()
    """The shapes of the replies that have timed out, and may still come."""
    reply: Shape | None = None
    echo: Shape | None = None
    ignored: Sequence[Shape] = ()
    reply_from: int = 0
    """The bytes before this offset came before the request, so the reply cannot begin there."""
    leading: Sequence[bytes] = ()
    trailing: Sequence[bytes] = ()
    """The known padding before and after frames. It costs nothing in those places."""
    expects_trailing: bool = False


class Parse(NamedTuple):
    """One way to split some bytes into frames and junk, or several that cost the same.

    Where several tie, `replies` has the reply of each, and `alarms` counts those that all share.
    """

    cost: int = 0
    junk: bytes = b""
    padding_bytes: int = 0
    replies: frozenset[bytes] = frozenset()
    alarms: Mapping[bytes, int] = {}
    late: tuple[bytes, ...] = ()

    @property
    def alarm_count(self) -> int:
        return sum(self.alarms.values())

    @property
    def suspicion(self) -> int:
        """The part of the cost that comes from suspect frames, and not from junk."""
        return self.cost - JUNK * len(self.junk)

    def merge(self, other: "Parse | None") -> "Parse":
        """Return the cheaper of two parses of the same bytes, or combine them if they tie."""
        if other is None or self.cost < other.cost:
            return self
        if other.cost < self.cost:
            return other
        if self.replies == other.replies and self.alarm_count != other.alarm_count:
            return self if self.alarm_count > other.alarm_count else other
        shared = {
            frame: min(count, other.alarms[frame])
            for frame, count in self.alarms.items()
            if frame in other.alarms
        }
        return self._replace(replies=self.replies | other.replies, alarms=shared)


class ParseResult(NamedTuple):
    """The cheapest parse that contains the awaited reply, and the cheapest that does not."""

    answered: Parse | None
    unanswered: Parse
    unfinished_cost: float
    unfinished_from: int
    """The offset of a frame that may still be arriving. `unfinished_cost` is the cost up to it."""
    may_be_clean_reply: bool
    """The bytes may be a whole reply and a frame that is still arriving, with no junk."""

    @property
    def best(self) -> Parse:
        answered, unanswered = self.answered, self.unanswered
        if answered is None or unanswered.cost < answered.cost:
            return unanswered
        tie = unanswered.cost == answered.cost
        return unanswered if tie and unanswered.alarm_count > answered.alarm_count else answered

    @property
    def reply(self) -> bytes | None:
        """The best parse's reply, if it has only one and would also win at twice the suspicion."""
        best, unanswered = self.best, self.unanswered
        if (
            len(best.replies) != 1
            or best.cost + best.suspicion > unanswered.cost + unanswered.suspicion
        ):
            return None
        return next(iter(best.replies))

    @property
    def undecided(self) -> bool:
        """Whether a frame that is still arriving could give a parse as cheap as the best."""
        return self.unfinished_cost <= self.best.cost

    @property
    def is_cleanly_answered(self) -> bool:
        """Whether the best parse has a reply, no cost, and no frame that is still arriving."""
        return self.best is self.answered and not (self.best.cost or self.undecided)

    def is_final(self, junk_allowance: int) -> bool:
        """Whether the reply is complete, and further bytes cannot turn it into anything else.

        It is not final if it contains an alarm's bytes, or if another frame could begin within its
        first `junk_allowance` bytes. In both cases, the true reply may still be arriving.
        """
        answered, unanswered = self.answered, self.unanswered
        return (
            answered is not None
            and answered.cost == 0 < unanswered.cost
            and self.unfinished_cost > JUNK * junk_allowance
            and unanswered.alarm_count <= answered.alarm_count
        )


def parse(data: bytes, expected: Expected, evidence: Evidence = Evidence()) -> ParseResult:  # noqa: B008
    """Parse the bytes. If they hold both junk and an alarm, the line counts as noisy."""
    result = _search(CostModel(data, expected.alarms, expected.reply, evidence), expected)
    if result.best.junk and not evidence.noisy and expected.alarms.find(data, 0, len(data)):
        return parse(data, expected, evidence._replace(noisy=True))._replace(
            may_be_clean_reply=result.may_be_clean_reply
        )
    return result


def is_plainly_the_reply(data: bytes, expected: Expected) -> bool:
    """Whether the bytes are exactly the awaited reply, and no other frame begins that way.

    This is the usual case. On a line without noise the search gives the same reply, so the receiver
    can skip it.
    """
    if expected.reply is None or expected.reply_from or expected.reply.match(data, 0) != len(data):
        return False
    for other in (expected.alarms, expected.echo, *expected.late, *expected.ignored):
        if other and other.match(data, 0):
            return False
    return not (expected.leading or expected.trailing)


_Step = tuple[int, bool, Parse]
"""A step's end offset (or UNFINISHED), whether the reply is in by then, and the parse so far."""


def _search(costs: CostModel, expected: Expected) -> ParseResult:
    size = len(costs.data)
    # paths[answered][n] is the best parse of the first n bytes.
    paths: tuple[dict[int, Parse], dict[int, Parse]] = ({0: Parse()}, {})
    unfinished: tuple[float, int] = (float("inf"), size)
    may_be_clean = False
    for start in range(size):
        for answered in (False, True):
            if (so_far := paths[answered].get(start)) is None:
                continue
            for end, now_answered, parsed in _steps(costs, expected, (start, answered, so_far)):
                if end == UNFINISHED:
                    unfinished = min(unfinished, (so_far.cost, start))
                    may_be_clean |= answered and not so_far.cost
                else:
                    paths[now_answered][end] = parsed.merge(paths[now_answered].get(end))
    return ParseResult(paths[True].get(size), paths[False][size], *unfinished, may_be_clean)


def _steps(costs: CostModel, expected: Expected, origin: _Step) -> Iterator[_Step]:
    """Yield each way to continue a parse: a byte of junk, or a frame with any known padding."""
    data, (start, answered, so_far) = costs.data, origin
    junk = so_far.junk + data[start : start + 1]
    yield start + 1, answered, Parse(so_far.cost + JUNK, junk, *so_far[2:])
    if not start:  # the padding may belong to a frame that has already left the buffer
        yield from _padding_steps(data, expected.trailing, origin)
    is_reply_padding = answered and data[start:] in expected.trailing
    for begin in (
        origin,
        *_padding_steps(data, () if is_reply_padding else expected.leading, origin),
    ):
        if begin[0] in (UNFINISHED, len(data)):
            yield UNFINISHED, answered, so_far
            continue
        for step in _frame_steps(costs, expected, begin):
            yield step
            if expected.trailing and step[0] != UNFINISHED:
                is_the_reply = step[1] and not answered
                if step[0] < len(data) or (is_the_reply and expected.expects_trailing):
                    yield from _padding_steps(data, expected.trailing, step)


def _padding_steps(data: bytes, paddings: Sequence[bytes], origin: _Step) -> Iterator[_Step]:
    start, answered, so_far = origin
    for padding in paddings:
        if (length := Fixed(padding, len(padding)).match(data, start)) == UNFINISHED:
            yield UNFINISHED, answered, so_far
        elif length:
            counted = so_far._replace(padding_bytes=so_far.padding_bytes + length)
            yield start + length, answered, counted


def _frame_steps(costs: CostModel, expected: Expected, origin: _Step) -> Iterator[_Step]:
    data, (start, answered, so_far) = costs.data, origin
    may_answer = not answered and start >= expected.reply_from
    alarm = expected.alarms.match(data, start)
    skipped = (*(() if alarm else expected.ignored), *([expected.echo] if may_answer else ()))
    lengths = [shape.match(data, start) for shape in skipped if shape]
    late = {shape.match(data, start) for shape in expected.late}
    reply = expected.reply.match(data, start) if expected.reply and may_answer else 0
    if UNFINISHED in (alarm, reply, *lengths, *late):
        yield UNFINISHED, answered, so_far
    if alarm > 0:
        frame = data[start : start + alarm]
        alarms = {**so_far.alarms, frame: so_far.alarms.get(frame, 0) + 1}
        yield start + alarm, answered, so_far._replace(alarms=alarms)
    if reply > 0:
        end = start + reply
        cost = so_far.cost + costs.frame_cost(start, end, late=False, after_late=bool(so_far.late))
        yield end, True, so_far._replace(cost=cost, replies=frozenset([data[start:end]]))
    for end in (start + length for length in late if length > 0):
        cost = so_far.cost + costs.frame_cost(start, end, late=True)
        yield end, answered, so_far._replace(cost=cost, late=(*so_far.late, data[start:end]))
    yield from ((start + length, answered, so_far) for length in lengths if length > 0)
