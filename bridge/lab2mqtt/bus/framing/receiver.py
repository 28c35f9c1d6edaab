"""Decides what the bytes on one line mean. Does no I/O and reads no clock."""

from collections.abc import Callable

from ..shapes import AlarmFrames, Bulk, Fixed, Request
from ..timing import PortOptions, Timing
from .bulk import peel
from .exchange import Exchange, ReceiveBuffer
from .exchange import Outcome as Outcome
from .history import LineHistory
from .parser import Expected, Parse, ParseResult, is_plainly_the_reply, parse

_BUFFER_LIMIT = 1024
_BULK_MARGIN = 8192
"""Room for alarms around a bulk reply."""
_BULK_QUIET_GAP = 0.1
_STRAY_LEAD = 2
"""On a line that has had noise, a frame may prove to be so many stray bytes and then the reply."""


class Receiver:
    """Fed with bytes and with the passing of time, it hands out alarms and ends exchanges.

    `on_gap` gets the beginning and the end of each spell in which an alarm may have been lost.
    """

    def __init__(
        self,
        on_alarm: Callable[[bytes, int], None],
        timing: Timing | None = None,
        on_gap: Callable[[float, float], None] = lambda _began, _ended: None,
    ) -> None:
        self._on_alarm, self._on_gap = on_alarm, on_gap
        self._timing = timing or Timing(PortOptions(), 57600)
        self._history = LineHistory(self._timing)
        self.late, self.foreign_replies = self._history.late, self._history.foreign_replies
        self.junk_bytes = self.noise_bytes = 0
        self._expected = self._idle = Expected(AlarmFrames())
        self._buffer = ReceiveBuffer()
        self._exchange: Exchange | None = None
        self._bulk: Bulk | None = None
        self._hasty: tuple[Exchange, bytes] | None = None
        """The last exchange and its reply, if only the short gap has ended it."""

    @property
    def pending(self) -> bool:
        """Whether bytes are waiting for more bytes, or for a quiet line, to be understood."""
        return bool(self._buffer.data)

    def gap(self, now: float) -> float:
        """After how long a pause the line counts as quiet."""
        timing = self._timing
        gap = timing.short_gap(now) if self._holds_just_the_reply(now) else timing.quiet_gap(now)
        gap += timing.on_the_wire(2)
        return max(gap, _BULK_QUIET_GAP) if self._bulk and self._bulk.seconds else gap

    def listen_for(self, frames: list[bytes]) -> None:
        self._idle = Expected(AlarmFrames(frames))
        self._expected = self._expected._replace(alarms=self._idle.alarms)

    def begin(self, request: Request[object], owner: object, now: float) -> None:
        if isinstance(request.reply, Bulk):
            self.expire(now)
            self._bulk = request.reply
        else:
            echo, sent_at = Fixed(request.data, len(request.data)), len(self._buffer.data)
            self._expected = Expected(
                self._idle.alarms, (), request.reply, echo, request.strays, sent_at
            )
        self._exchange = Exchange(request, owner, now)

    def feed(self, data: bytes, now: float) -> Outcome | None:
        buffer, exchange, history = self._buffer, self._exchange, self._history
        if self._hasty:
            data = self._after_haste(*self._hasty, data, now)
        buffer.add(data, self._timing.on_the_wire(len(data)), now)
        if self._bulk:
            return (
                self.expire(now) if len(buffer.data) > self._bulk.longest + _BULK_MARGIN else None
            )
        if exchange:
            expected = history.widen(self._expected, exchange, now)
            exchange.heard = exchange.heard[:_BUFFER_LIMIT] + data
            is_calm = not (history.cautious or history.has_had_noise(now))
            if is_calm and is_plainly_the_reply(buffer.data, expected):
                return self._end_with(buffer.data, exchange, len(buffer.data), now)
        if not (exchange and exchange.awaits_quiet) and (outcome := self._read_on(now)):
            return outcome
        return self.expire(now, quiet=False) if len(buffer.data) > _BUFFER_LIMIT else None

    def fell_quiet(self, now: float) -> Outcome | None:
        buffer, exchange = self._buffer, self._exchange
        if self._bulk:
            return self.expire(now) if len(buffer.data) >= self._bulk.shortest else None
        is_early = now - buffer.last_byte < self._timing.quiet_gap(now)
        if exchange and is_early and self._holds_just_the_reply(now):
            self._hasty = exchange, buffer.data
        result = self._read(len(buffer.data), now)
        if exchange and not result.best.replies:
            # The rest of a reply may still come; if it does, the pause is a reason for care.
            self._history.cautious = True
            buffer.mark_quiet()
            return None
        return self._conclude(result, len(buffer.data), now)

    def expire(self, now: float, *, quiet: bool = True) -> Outcome | None:
        """End the wait. On a line that is not quiet, a frame still arriving is kept."""
        if self._bulk and self._exchange:
            return self._end_bulk(self._bulk, self._exchange, now)
        result = self._read(length := len(self._buffer.data), now)
        if not quiet and result.undecided:
            result = self._read(length := result.unfinished_from, now)
        return self._conclude(result, length, now)

    def _read(self, length: int, now: float) -> ParseResult:
        buffer, exchange, history = self._buffer, self._exchange, self._history
        expected = history.widen(self._expected, exchange, now)
        return parse(buffer.data[:length], expected, history.evidence(buffer, exchange, now))

    def _read_on(self, now: float) -> Outcome | None:
        result, history = self._read(length := len(self._buffer.data), now), self._history
        answered, stray_lead = result.answered, _STRAY_LEAD * history.has_had_noise(now)
        if answered is None or result.unanswered.cost < answered.cost:
            self._take_decided(result, now)
        elif not history.cautious and result.is_beyond_doubt(stray_lead):
            return self._conclude(result, length, now)
        elif self._exchange and result.is_cleanly_answered:
            # A flooded line never falls quiet. Nothing but alarms for as long is as good.
            self._exchange.answered_at = min(self._exchange.answered_at, now)
            if now - self._exchange.answered_at >= self._timing.quiet_gap(now):
                return self._conclude(result, length, now)
        elif self._exchange and len(answered.junk) > _STRAY_LEAD:
            self._exchange.awaits_quiet = answered.cost < result.unanswered.cost
        return None

    def _holds_just_the_reply(self, now: float) -> bool:
        """On a clean line, and with no sign that it is an alarm and the reply's beginning."""
        data, exchange, history = self._buffer.data, self._exchange, self._history
        expected = history.widen(self._expected, exchange, now)
        reply, alarms = expected.reply, expected.alarms.find(data, 0, len(data))
        if not (exchange and reply) or history.cautious or history.has_had_noise(now):
            return False
        return (
            0 < reply.match(data, 0) == len(data)
            and not (expected.sent_at or expected.leads or expected.awaits_trail)
            and not any(owed.match(data, 0) for owed in self.late.likely(now, exchange.owner))
            and not any(reply.match(data, each.stop) for each in alarms)
        )

    def _after_haste(self, exchange: Exchange, reply: bytes, data: bytes, now: float) -> bytes:
        """If the last reply proves to have been the beginning of an alarm, that still counts."""
        self._hasty, pause = None, now - self._buffer.last_byte
        length = self._idle.alarms.match(reply + data, 0)
        if pause > self._timing.quiet_gap(now) or length <= len(reply):
            return data
        self._timing.paused(pause, now)
        self._history.unanswered(exchange, now)
        self._account(Parse(alarms={(reply + data)[:length]: 1}), now)
        return data[length - len(reply) :]

    def _take_decided(self, result: ParseResult, now: float) -> None:
        """Hand out the alarms before a frame still arriving, unless the reply may be among them."""
        length = result.unfinished_from if result.undecided else len(self._buffer.data)
        if 0 < length < len(self._buffer.data):
            result = self._read(length, now)
        if length and not result.best.replies:
            self._account(result.best, now)
            self._buffer.take(length)
            if sent_at := self._expected.sent_at:
                self._expected = self._expected._replace(sent_at=max(0, sent_at - length))

    def _conclude(self, result: ParseResult, length: int, now: float) -> Outcome | None:
        best, exchange = result.best, self._exchange
        self._account(best, now)
        if not exchange:
            self._buffer.take(length)
            return None
        if frame := result.reply:
            return self._end_with(frame, exchange, length, now)
        if len(best.replies) == 1:  # noise does not repeat itself, but a reading does
            self._history.remember(exchange.request, *best.replies)
        return self._end_without(exchange, length, now, ambiguous=bool(best.replies))

    def _account(self, parsed: Parse, now: float) -> None:
        junk, alarms = parsed.junk, self._idle.alarms
        self.noise_bytes += len(junk)
        self.junk_bytes += len(junk) + parsed.usual_strays
        if self._exchange:
            self._exchange.junk += len(junk)
            self._exchange.usual_strays += parsed.usual_strays
        for frame, count in parsed.alarms.items():
            self._on_alarm(frame, count)
        self._history.heard(parsed, len(self._buffer.seams), now)
        if alarms.may_be_in(junk) or any(alarms.find(late, 0, len(late)) for late in parsed.late):
            self._on_gap(self._buffer.began, now)

    def _end_with(self, frame: bytes, exchange: Exchange, length: int, now: float) -> Outcome:
        buffer, self._exchange, self._expected = self._buffer, None, self._idle
        if buffer.seams and buffer.data == frame and not (exchange.junk or self._bulk):
            self._history.came_split(buffer.seams, now)
        self._bulk = None
        buffer.take(length)
        return self._history.answered(exchange, frame, self._idle, buffer.last_byte, now)

    def _end_without(
        self, exchange: Exchange, length: int, now: float, *, ambiguous: bool = False
    ) -> Outcome:
        self._exchange, self._expected, self._bulk = None, self._idle, None
        self._buffer.take(length)
        self._on_gap(exchange.began, now)
        return self._history.unanswered(exchange, now, ambiguous=ambiguous)

    def _end_bulk(self, bulk: Bulk, exchange: Exchange, now: float) -> Outcome:
        data, echo, length = self._buffer.data, exchange.request.data, len(self._buffer.data)
        data = data.replace(echo, b"", 1) if echo in data[:32] else data
        expected = self._history.widen(self._idle, exchange, now)._replace(late=())
        frame, around = peel(data, bulk, expected)
        if frame or around:
            parsed = parse(around, expected).best
        elif bulk.usual:
            alarms = parse(data, expected._replace(reply=bulk.usual)).best.alarms
            parsed = Parse(junk=data, alarms=alarms)
        else:
            parsed = Parse(junk=data)
        self._account(parsed, now)
        if frame is None:
            return self._end_without(exchange, length, now)
        if bulk.seconds:
            self._on_gap(exchange.began, now)
        return self._end_with(frame, exchange, length, now)
