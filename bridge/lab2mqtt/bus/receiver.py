"""Decides what the bytes on one line mean. Does no I/O and reads no clock."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from .bulk import peel
from .costs import Evidence
from .habits import Habits
from .inbox import Inbox
from .late_replies import LATE_REPLY_WINDOW, LateReplies
from .options import PortOptions
from .readings import Expected, Reading, Readings, is_plainly_an_alarm, is_plainly_the_reply, read
from .shapes import UNFINISHED, AlarmFrames, Bulk, Fixed, Request
from .strangers import Strangers
from .timing import USUAL_QUIET_GAP, Timing

_BUFFER_LIMIT = 1024
_BULK_MARGIN = 8192
"""Room for alarms around a bulk reply."""
_BULK_QUIET_GAP = 0.1
_RECENT_ALARM = 1.0
_REPLIES_KEPT = 1024
_NOISE_MEMORY = 60.0
_STRAY_LEAD = 2
"""For so long after junk, a frame may turn out to be so many stray bytes and then the reply."""
_PROMPT = 0.01
"""A reply within so much of the usual delay is hardly an older one that happened to come then."""


class Outcome(NamedTuple):
    """How an exchange ended."""

    frame: bytes | None
    junk: int = 0
    garbled: bool = False
    """No frame, though more than alarms came."""
    rivals: int = 0
    """To how many earlier requests the frame could be the answer."""
    doubtful: bool = False
    """The line has lately lost a reply or carried junk."""
    withheld: bool = False
    """No frame, since it could as well be the reply to another client."""

    @property
    def maybe_late(self) -> bool:
        return self.rivals > 0


@dataclass(slots=True)
class _Exchange:
    request: Request[object]
    owner: object
    began: float
    heard: bytes = b""
    junk: int = 0
    usual_strays: int = 0
    awaits_quiet: bool = False
    """Its reply is in, amid junk, so reading anew at each further byte would decide nothing."""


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
        self.late = LateReplies()
        self.strangers = Strangers(lambda: (request for request, _ in self._replies.values()))
        self.junk_bytes = self.noise_bytes = 0
        self._on_alarm, self._on_gap = on_alarm, on_gap
        self._timing = timing or Timing(PortOptions(), 57600)
        self._expected = self._idle = Expected(AlarmFrames())
        self._exchange: _Exchange | None = None
        self._hasty: _Exchange | None = None
        """The last one, if it ended within a quiet gap on what may yet become an alarm."""
        self._bulk: Bulk | None = None
        self._inbox, self._habits = Inbox(), Habits()
        self._replies: dict[bytes, tuple[Request[object], bytes]] = {}
        self._cautious = False
        self._last_junk = self._last_trouble = self._last_alarm = -math.inf

    @property
    def pending(self) -> bool:
        """Whether bytes are waiting for more bytes, or for a quiet line, to be understood."""
        return bool(self._inbox.data)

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
        """A request with no owner is a search: nobody is likely to owe it a reply."""
        if isinstance(request.reply, Bulk):
            self.expire(now)
            self._bulk = request.reply
        else:
            echo, sent_at = Fixed(request.data, len(request.data)), len(self._inbox.data)
            self._expected = Expected(
                self._idle.alarms, (), request.reply, echo, request.strays, sent_at
            )
        self._exchange = _Exchange(request, owner, now)

    def feed(self, data: bytes, now: float) -> Outcome | None:
        inbox = self._inbox
        if self._hasty:
            data = self._after_haste(self._hasty, data, now)
        inbox.add(data, self._timing.on_the_wire(len(data)), now)
        if self._bulk:
            overflowing = len(inbox.data) > self._bulk.longest + _BULK_MARGIN
            return self.expire(now) if overflowing else None
        expected, exchange = self._expected_at(now), self._exchange
        if is_plainly_an_alarm(inbox.data, expected):
            self._account(Reading(alarms={inbox.take(len(inbox.data)): 1}), now)
            return None
        noisy = now - self._last_junk < _NOISE_MEMORY
        if exchange:
            exchange.heard = exchange.heard[:_BUFFER_LIMIT] + data
            if not (self._cautious or noisy) and is_plainly_the_reply(inbox.data, expected):
                return self._end_with(inbox.data, exchange, now)
        if not (exchange and exchange.awaits_quiet):
            readings = self._read(len(inbox.data), now)
            answered = readings.answered
            if answered is None or readings.unanswered.cost < answered.cost:
                self._take_decided(readings, now)
            elif not self._cautious and readings.is_beyond_doubt(_STRAY_LEAD if noisy else 0):
                return self._conclude(readings, len(inbox.data), now)
            elif exchange and len(answered.junk) > _STRAY_LEAD:
                exchange.awaits_quiet = answered.cost < readings.unanswered.cost
        return self.expire(now, quiet=False) if len(inbox.data) > _BUFFER_LIMIT else None

    def fell_quiet(self, now: float) -> Outcome | None:
        inbox = self._inbox
        if self._bulk:
            return self.expire(now) if len(inbox.data) >= self._bulk.shortest else None
        readings = self._read(len(inbox.data), now)
        if self._exchange and not readings.best.replies:
            # The rest of a reply may still come; if it does, the pause is a reason for care.
            self._cautious = True
            inbox.mark_quiet()
            return None
        if now - inbox.last_byte < USUAL_QUIET_GAP and self._holds_just_the_reply(now):
            self._hasty = self._exchange
        return self._conclude(readings, len(inbox.data), now)

    def expire(self, now: float, *, quiet: bool = True) -> Outcome | None:
        """End the wait. On a line that is not quiet, a frame still arriving is kept."""
        if self._bulk and self._exchange:
            return self._end_bulk(self._bulk, self._exchange, now)
        readings = self._read(length := len(self._inbox.data), now)
        if not quiet and readings.undecided:
            readings = self._read(length := readings.unfinished_from, now)
        return self._conclude(readings, length, now)

    # Reading

    def _expected_at(self, now: float) -> Expected:
        debts, habits = self.late.possible(now), self._habits
        if not (debts or habits):
            return self._expected
        return self._expected._replace(
            late=tuple({debt.shape for debt in debts}),
            leads=habits.leads.usual,
            trails=habits.trails.usual,
            awaits_trail=bool(self._exchange and habits.awaits_trail(self._exchange.owner)),
        )

    def _read(self, length: int, now: float) -> Readings:
        inbox, asked = self._inbox, [debt.request for debt in self.late.possible(now)]
        if self._exchange:
            asked.append(self._exchange.request.data)
        evidence = Evidence(
            noisy=now - self._last_junk < LATE_REPLY_WINDOW,
            alarms_are_coming=now - self._last_alarm < _RECENT_ALARM,
            seams=inbox.seams,
            quiet_at=inbox.quiet_at,
            earlier=[self._replies[each][1] for each in asked if each in self._replies],
        )
        return read(inbox.data[:length], self._expected_at(now), evidence)

    def _holds_just_the_reply(self, now: float) -> bool:
        """On a clean line, and with no sign that it is an alarm and the reply's beginning."""
        data, (alarms, _, reply, *_) = self._inbox.data, self._expected
        if self._cautious or now - self._last_junk < _NOISE_MEMORY or self._habits:
            return False
        if not reply or not 0 < reply.match(data, 0) == len(data) or self._expected.sent_at:
            return False
        if any(debt.shape.match(data, 0) for debt in self.late.possible(now)):
            return False
        return not any(reply.match(data, each.stop) for each in alarms.find(data, 0, len(data)))

    def _after_haste(self, hasty: _Exchange, data: bytes, now: float) -> bytes:
        """If the last reply proves to have been the beginning of an alarm, that still counts."""
        self._hasty, pause, request = None, now - self._inbox.last_byte, hasty.request
        length = self._idle.alarms.match(hasty.heard + data, 0)
        if pause > self._timing.quiet_gap(now) or length <= len(hasty.heard):
            return data
        self._timing.paused(pause, now)
        self._owe(hasty, now)
        self._replies.pop(request.data, None)
        self._account(Reading(alarms={(hasty.heard + data)[:length]: 1}), now)
        return data[length - len(hasty.heard) :]

    def _take_decided(self, readings: Readings, now: float) -> None:
        """Hand out the alarms before a frame still arriving, unless the reply may be among them."""
        length = readings.unfinished_from if readings.undecided else len(self._inbox.data)
        if 0 < length < len(self._inbox.data):
            readings = self._read(length, now)
        if length and not readings.best.replies:
            self._inbox.take(length)
            if sent_at := self._expected.sent_at:
                self._expected = self._expected._replace(sent_at=max(0, sent_at - length))
            self._account(readings.best, now)

    def _conclude(self, readings: Readings, length: int, now: float) -> Outcome | None:
        best, exchange = readings.best, self._exchange
        self._account(best, now)
        if exchange and (frame := readings.reply):
            return self._end_with(frame, exchange, now, length)
        self._inbox.take(length)
        if exchange and len(best.replies) == 1:  # noise does not repeat itself; a reading does
            self._remember(exchange.request, *best.replies)
        return self._end_without(exchange, now, garbled=bool(best.replies)) if exchange else None

    def _account(self, reading: Reading, now: float) -> None:
        junk = reading.junk
        self.junk_bytes += len(junk) + reading.usual_strays
        if self._exchange:
            self._exchange.junk += len(junk)
            self._exchange.usual_strays += reading.usual_strays
        if junk:
            self.noise_bytes += len(junk)
            self._last_junk = self._last_trouble = now
            self._cautious = True
            self.strangers.heard_junk(junk, now)
        alarms = self._idle.alarms
        if alarms.may_be_in(junk) or any(alarms.find(late, 0, len(late)) for late in reading.late):
            self._on_gap(self._inbox.began, now)
        for frame in reading.late:
            if debt := self.late.pay(frame, now):
                self._timing.answered_late(now - debt.asked_at, now)
            else:
                self.strangers.heard_frame(frame, now)
        for frame, count in reading.alarms.items():
            self._last_alarm = now
            self._on_alarm(frame, count)

    # Ending an exchange

    def _end_with(
        self, frame: bytes, exchange: _Exchange, now: float, length: int = _BUFFER_LIMIT
    ) -> Outcome:
        inbox, timing, request = self._inbox, self._timing, exchange.request
        self._exchange, self._expected, self._cautious = None, self._idle, exchange.junk > 0
        if inbox.seams and inbox.data == frame and not exchange.junk:
            timing.paused(max(inbox.seams.values()), now)
        inbox.take(max(length, len(frame)))
        delay = inbox.last_byte - exchange.began - timing.on_the_wire(len(request.data + frame))
        self._remember(request, frame)
        if exchange.junk or self._habits:
            self._note_habits(exchange, frame, now)
        if now - self._last_trouble >= LATE_REPLY_WINDOW:
            outcome = Outcome(frame)
        elif self.strangers.could_have_sent(request, now):
            return Outcome(None, exchange.junk, garbled=True, withheld=True)
        else:
            asker = exchange.owner if delay <= timing.usual_delay + _PROMPT else None
            rivals = self._rivals(frame, asker, now)
            self.late.overtake(exchange.owner, frame, surely_its_own=not rivals)
            outcome = Outcome(frame, exchange.junk, rivals=rivals, doubtful=True)
        if not (outcome.rivals or request.takes or isinstance(request.reply, Bulk)):
            timing.answered(max(delay, 0.0), now)
        return outcome

    def _end_without(self, exchange: _Exchange, now: float, *, garbled: bool = False) -> Outcome:
        self._exchange, self._expected = None, self._idle
        self._owe(exchange, now)
        self._on_gap(exchange.began, now)
        withheld = garbled and self.strangers.share_the_line(now)
        garbled = garbled or exchange.junk > 0
        return Outcome(None, exchange.junk, garbled=garbled, withheld=withheld)

    def _end_bulk(self, bulk: Bulk, exchange: _Exchange, now: float) -> Outcome:
        data, echo, self._bulk = self._inbox.data, exchange.request.data, None
        length = len(data)
        data = data.replace(echo, b"", 1) if echo in data[:32] else data
        expected = self._expected_at(now)._replace(late=())
        frame, around = peel(data, bulk, expected)
        reading = read(around, expected).best
        if frame is None:
            self._inbox.take(length)
            self._account(reading if around else Reading(junk=data), now)
            return self._end_without(exchange, now)
        self._account(reading, now)
        if bulk.seconds:
            self._on_gap(exchange.began, now)
        self._inbox.take(length)
        return self._end_with(frame, exchange, now)

    def _owe(self, exchange: _Exchange, now: float) -> None:
        request = exchange.request
        if exchange.owner is not None and not isinstance(request.reply, Bulk):
            self.late.add(exchange.owner, request.data, request.reply, exchange.began, now)
        self._last_trouble, self._cautious = now, True

    def _remember(self, request: Request[object], frame: bytes) -> None:
        if not isinstance(request.reply, Bulk):
            if len(self._replies) >= _REPLIES_KEPT and request.data not in self._replies:
                del self._replies[next(iter(self._replies))]
            self._replies[request.data] = request, frame

    def _note_habits(self, exchange: _Exchange, frame: bytes, now: float) -> None:
        heard = exchange.heard.replace(exchange.request.data, b"", 1)
        if frame in heard and len(heard) == len(frame) + exchange.junk + exchange.usual_strays:
            self._habits.note(exchange.owner, heard, frame, now)

    def _rivals(self, frame: bytes, asker: object, now: float) -> int:
        alike = (UNFINISHED, len(frame))
        if rivals := sum(owed.match(frame, 0) in alike for owed in self.late.likely(now, asker)):
            return rivals
        # It could also be a shorter late reply, filled up by others or by noise.
        expected = self._expected_at(now)
        shorter = [each for each in expected.late if each.match(frame, 0) != len(frame)]
        if not any(owed.match(frame, 0) > 0 for owed in shorter):
            return 0
        noisy = now - self._last_junk < LATE_REPLY_WINDOW
        return int(noisy or not read(frame, expected._replace(late=shorter)).best.junk)
