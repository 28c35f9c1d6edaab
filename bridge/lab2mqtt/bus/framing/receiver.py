"""Decides what the bytes on one line mean. Does no I/O and reads no clock."""

from collections.abc import Callable

from ..shapes import AlarmFrames, Bulk, Fixed, Request
from ..timing import Timing
from .bulk import extract_bulk
from .exchange import Exchange, Outcome, ReceiveBuffer
from .history import LineHistory
from .parser import Expected, Parse, ParseResult, is_plainly_the_reply, parse

_BUFFER_LIMIT = 1024
_BULK_MARGIN = 8192
"""Room for alarms around a bulk reply."""
_BULK_QUIET_GAP = 0.1
_JUNK_BEFORE_REPLY = 2
"""After noise, what looks like a reply may be this many bytes of junk and then the real reply."""


class Receiver:
    """Turns the bytes of one line into alarms and into the outcomes of exchanges.

    The line calls `begin` for each request, `feed` with received bytes, `fell_quiet` after a pause
    and `expire` at the time-out. The last three return an Outcome if the exchange has ended.
    `on_alarm` gets each alarm's frame and count. `on_possible_loss` gets the start and end of each
    period in which an alarm may have been lost.
    """

    def __init__(
        self,
        on_alarm: Callable[[bytes, int], None],
        timing: Timing,
        on_possible_loss: Callable[[float, float], None],
    ) -> None:
        self._on_alarm, self._on_possible_loss = on_alarm, on_possible_loss
        self._timing = timing
        self._history = LineHistory(self._timing)
        self.late_replies = self._history.late_replies
        self.foreign_replies = self._history.foreign_replies
        self.junk_bytes = self.noise_bytes = 0
        self._expected = self._idle = Expected(AlarmFrames())
        self._buffer = ReceiveBuffer()
        self._exchange: Exchange | None = None
        self._bulk: Bulk | None = None
        self._ended_early: tuple[Exchange, bytes] | None = None
        """The last exchange and its reply, if it was ended after only the short gap."""

    @property
    def pending(self) -> bool:
        """Whether some bytes cannot be parsed until more arrive or the line falls quiet."""
        return bool(self._buffer.data)

    def current_gap(self, now: float) -> float:
        """Return the pause after which the line counts as quiet."""
        timing = self._timing
        gap = timing.short_gap(now) if self._holds_only_reply(now) else timing.quiet_gap(now)
        gap += timing.on_the_wire(2)
        return max(gap, _BULK_QUIET_GAP) if self._bulk and self._bulk.seconds else gap

    def set_alarm_frames(self, frames: list[bytes]) -> None:
        self._idle = Expected(AlarmFrames(frames))
        self._expected = self._expected._replace(alarms=self._idle.alarms)

    def begin(self, request: Request[object], owner: object, now: float) -> None:
        if isinstance(request.reply, Bulk):
            self.expire(now)
            self._bulk = request.reply
        else:
            echo, reply_from = Fixed(request.data, len(request.data)), len(self._buffer.data)
            self._expected = Expected(
                self._idle.alarms, (), request.reply, echo, request.ignored, reply_from
            )
        self._exchange = Exchange(request, owner, now)

    def feed(self, data: bytes, now: float) -> Outcome | None:
        buffer, exchange, history = self._buffer, self._exchange, self._history
        if self._ended_early:
            data = self._recover_split_alarm(*self._ended_early, data, now)
        buffer.add(data, self._timing.on_the_wire(len(data)), now)
        if self._bulk:
            return (
                self.expire(now) if len(buffer.data) > self._bulk.longest + _BULK_MARGIN else None
            )
        if exchange:
            expected = history.extend(self._expected, exchange, now)
            exchange.received = exchange.received[:_BUFFER_LIMIT] + data
            is_clean = not (history.cautious or history.has_had_noise(now))
            if is_clean and is_plainly_the_reply(buffer.data, expected):
                return self._end_with_reply(buffer.data, exchange, len(buffer.data), now)
        if not (exchange and exchange.awaits_quiet) and (outcome := self._parse_new_bytes(now)):
            return outcome
        return self.expire(now, quiet=False) if len(buffer.data) > _BUFFER_LIMIT else None

    def fell_quiet(self, now: float) -> Outcome | None:
        buffer, exchange = self._buffer, self._exchange
        if self._bulk:
            return self.expire(now) if len(buffer.data) >= self._bulk.shortest else None
        is_early = now - buffer.last_byte < self._timing.quiet_gap(now)
        if exchange and is_early and self._holds_only_reply(now):
            self._ended_early = exchange, buffer.data
        result = self._parse(len(buffer.data), now)
        if exchange and not result.best.replies:
            # The rest of the reply may still come, but the pause will make it suspect.
            self._history.cautious = True
            buffer.mark_quiet()
            return None
        return self._conclude(result, len(buffer.data), now)

    def expire(self, now: float, *, quiet: bool = True) -> Outcome | None:
        """End the wait for a reply. Unless the line is `quiet`, an unfinished frame is kept."""
        if self._bulk and self._exchange:
            return self._end_bulk(self._bulk, self._exchange, now)
        result = self._parse(length := len(self._buffer.data), now)
        if not quiet and result.undecided:
            result = self._parse(length := result.unfinished_from, now)
        return self._conclude(result, length, now)

    def _parse(self, length: int, now: float) -> ParseResult:
        buffer, exchange, history = self._buffer, self._exchange, self._history
        expected = history.extend(self._expected, exchange, now)
        return parse(buffer.data[:length], expected, history.evidence(buffer, exchange, now))

    def _parse_new_bytes(self, now: float) -> Outcome | None:
        result, history = self._parse(length := len(self._buffer.data), now), self._history
        answered, junk_allowance = result.answered, _JUNK_BEFORE_REPLY * history.has_had_noise(now)
        if answered is None or result.unanswered.cost < answered.cost:
            self._take_decided(result, now)
        elif not history.cautious and result.is_final(junk_allowance):
            return self._conclude(result, length, now)
        elif self._exchange and result.is_cleanly_answered:
            # A flooded line never falls quiet, so a quiet gap full of alarms counts too.
            self._exchange.answered_at = min(self._exchange.answered_at, now)
            if now - self._exchange.answered_at >= self._timing.quiet_gap(now):
                return self._conclude(result, length, now)
        elif self._exchange and len(answered.junk) > _JUNK_BEFORE_REPLY:
            self._exchange.awaits_quiet = answered.cost < result.unanswered.cost
        return None

    def _holds_only_reply(self, now: float) -> bool:
        """Whether the line is clean, and the buffer is very likely the reply alone."""
        data, exchange, history = self._buffer.data, self._exchange, self._history
        expected = history.extend(self._expected, exchange, now)
        reply, alarms = expected.reply, expected.alarms.find(data, 0, len(data))
        if not (exchange and reply) or history.cautious or history.has_had_noise(now):
            return False
        return (
            0 < reply.match(data, 0) == len(data)
            and not (expected.reply_from or expected.leading or expected.expects_trailing)
            and not any(
                shape.match(data, 0) for shape in self.late_replies.likely(now, exchange.owner)
            )
            and not any(reply.match(data, each.stop) for each in alarms)
        )

    def _recover_split_alarm(
        self, exchange: Exchange, reply: bytes, data: bytes, now: float
    ) -> bytes:
        """Count an alarm whose first bytes were taken for the last reply. Return the other data."""
        self._ended_early, pause = None, now - self._buffer.last_byte
        length = self._idle.alarms.match(reply + data, 0)
        if pause > self._timing.quiet_gap(now) or length <= len(reply):
            return data
        self._timing.record_pause(pause, now)
        self._history.end_without_reply(exchange, now)
        self._record(Parse(alarms={(reply + data)[:length]: 1}), now)
        return data[length - len(reply) :]

    def _take_decided(self, result: ParseResult, now: float) -> None:
        """Record and remove the bytes before an unfinished frame, unless they may be the reply."""
        if result.may_be_clean_reply:
            return
        length = result.unfinished_from if result.undecided else len(self._buffer.data)
        if 0 < length < len(self._buffer.data):
            result = self._parse(length, now)
        if length and not result.best.replies:
            self._record(result.best, now)
            self._buffer.take(length)
            if reply_from := self._expected.reply_from:
                self._expected = self._expected._replace(reply_from=max(0, reply_from - length))

    def _conclude(self, result: ParseResult, length: int, now: float) -> Outcome | None:
        best, exchange = result.best, self._exchange
        self._record(best, now)
        if not exchange:
            self._buffer.take(length)
            return None
        if frame := result.reply:
            return self._end_with_reply(frame, exchange, length, now)
        if len(best.replies) == 1:  # a real reading will come again, and then be accepted
            self._history.remember_reply(exchange.request, *best.replies)
        return self._end_without_reply(exchange, length, now, ambiguous=bool(best.replies))

    def _record(self, parsed: Parse, now: float) -> None:
        junk, alarms = parsed.junk, self._idle.alarms
        self.noise_bytes += len(junk)
        self.junk_bytes += len(junk) + parsed.padding_bytes
        if self._exchange:
            self._exchange.junk += len(junk)
            self._exchange.padding_bytes += parsed.padding_bytes
        for frame, count in parsed.alarms.items():
            self._on_alarm(frame, count)
        in_burst = bool(self._bulk and self._bulk.seconds)
        self._history.record(parsed, len(self._buffer.pauses), now, in_burst=in_burst)
        if alarms.may_have_remains_in(junk) or any(
            alarms.find(late, 0, len(late)) for late in parsed.late
        ):
            self._on_possible_loss(self._buffer.began, now)

    def _end_with_reply(self, frame: bytes, exchange: Exchange, length: int, now: float) -> Outcome:
        buffer = self._buffer
        if buffer.pauses and buffer.data == frame and not (exchange.junk or self._bulk):
            self._history.record_split(buffer.pauses, now)
        self._end_exchange(length)
        return self._history.end_with_reply(exchange, frame, self._idle, buffer.last_byte, now)

    def _end_without_reply(
        self, exchange: Exchange, length: int, now: float, *, ambiguous: bool = False
    ) -> Outcome:
        self._end_exchange(length)
        self._on_possible_loss(exchange.began, now)
        return self._history.end_without_reply(exchange, now, ambiguous=ambiguous)

    def _end_exchange(self, length: int) -> None:
        self._exchange, self._expected, self._bulk = None, self._idle, None
        self._buffer.take(length)

    def _end_bulk(self, bulk: Bulk, exchange: Exchange, now: float) -> Outcome:
        data, echo, length = self._buffer.data, exchange.request.data, len(self._buffer.data)
        data = data.replace(echo, b"", 1) if echo in data[:32] else data
        expected = self._history.extend(self._idle, exchange, now)._replace(late=())
        frame, around = extract_bulk(data, bulk, expected)
        if frame or around:
            parsed = parse(around, expected).best
        elif bulk.likely_shape:
            alarms = parse(data, expected._replace(reply=bulk.likely_shape)).best.alarms
            for alarm, count in alarms.items():
                data = data.replace(alarm, b"", count)
            parsed = Parse(junk=data, alarms=alarms)
        else:
            parsed = Parse(junk=data)
        self._record(parsed, now)
        if frame is None:
            return self._end_without_reply(exchange, length, now)
        if bulk.seconds:
            self._on_possible_loss(exchange.began, now)
        return self._end_with_reply(frame, exchange, length, now)
