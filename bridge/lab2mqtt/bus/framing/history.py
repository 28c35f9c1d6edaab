"""What a line has lately carried, and so how far a reply can be trusted. Does no I/O."""

import math
from collections.abc import Mapping

from ..shapes import UNFINISHED, Bulk, Request
from ..timing import Timing
from .costs import Evidence
from .exchange import Exchange, Outcome, ReceiveBuffer
from .foreign_replies import ForeignReplies
from .late_replies import LATE_REPLY_WINDOW, LateReplies
from .padding import PaddingBytes
from .parser import Expected, Parse, parse

_RECENT_ALARM = 1.0
_NOISE_MEMORY = 60.0
_REPLIES_KEPT = 1024
_PROMPT = 0.01
"""A reply within so much of the usual delay is hardly an older one that happened to come then."""


class LineHistory:
    def __init__(self, timing: Timing) -> None:
        self.late = LateReplies()
        self.foreign_replies = ForeignReplies(
            lambda: (request for request, _ in self._replies.values())
        )
        self.cautious = False
        """After trouble, replies wait for a quiet line until one exchange is clean."""
        self._timing, self._padding = timing, PaddingBytes()
        self._replies: dict[bytes, tuple[Request[object], bytes]] = {}
        self._last_junk = self._last_trouble = self._last_alarm = -math.inf
        self._piece, self._last_split = 0, -math.inf

    def has_had_noise(self, now: float) -> bool:
        return now - self._last_junk < _NOISE_MEMORY

    def widen(self, expected: Expected, exchange: Exchange | None, now: float) -> Expected:
        """Add the replies that are owed, and the stray bytes that are usual."""
        missing_replies, padding = self.late.possible(now), self._padding
        if not (missing_replies or padding):
            return expected
        return expected._replace(
            late=tuple({missing.shape for missing in missing_replies}),
            leads=padding.leads.usual,
            trails=padding.trails.usual,
            awaits_trail=bool(exchange and padding.awaits_trail(exchange.owner)),
        )

    def evidence(self, buffer: ReceiveBuffer, exchange: Exchange | None, now: float) -> Evidence:
        asked = {missing.request for missing in self.late.possible(now)}
        if exchange:
            asked.add(exchange.request.data)
        return Evidence(
            noisy=self._is_noisy(now),
            alarms_are_coming=now - self._last_alarm < _RECENT_ALARM,
            seams=buffer.seams,
            quiet_at=buffer.quiet_at,
            earlier=[self._replies[each][1] for each in asked if each in self._replies],
            piece=self._piece if now - self._last_split < LATE_REPLY_WINDOW else 0,
        )

    def heard(self, parsed: Parse, seams: int, now: float) -> None:
        if parsed.junk:
            self._last_junk = self._last_trouble = now
            self.cautious = True
            self.foreign_replies.heard_junk(parsed.junk, now)
        if parsed.alarms:
            self._last_alarm = now
        for frame in parsed.late:
            if missing := self.late.pay(frame, now):
                self._timing.answered_late(now - missing.asked_at, now)
            else:
                self.foreign_replies.heard_frame(frame, seams / len(parsed.late), now)

    def came_split(self, seams: Mapping[int, float], now: float) -> None:
        """A clean reply had these pauses in it."""
        self._timing.paused(max(seams.values()), now)
        self._piece, self._last_split = min(seams), now

    def remember(self, request: Request[object], frame: bytes) -> None:
        if not isinstance(request.reply, Bulk):
            if len(self._replies) >= _REPLIES_KEPT and request.data not in self._replies:
                del self._replies[next(iter(self._replies))]
            self._replies[request.data] = request, frame

    def answered(
        self, exchange: Exchange, frame: bytes, idle: Expected, came_at: float, now: float
    ) -> Outcome:
        request, owner = exchange.request, exchange.owner
        self.cautious = exchange.junk > 0
        self.remember(request, frame)
        if exchange.junk or self._padding:
            self._note_padding(exchange, frame, now)
        if now - self._last_trouble >= LATE_REPLY_WINDOW:
            return Outcome(frame)
        if self.foreign_replies.could_have_sent(request, now):
            return Outcome(None, exchange.junk, garbled=True, withheld=True)
        delay = came_at - exchange.began - self._timing.on_the_wire(len(request.data + frame))
        owed = self.late.likely(now, owner if delay <= self._timing.usual_delay + _PROMPT else None)
        rivals = sum(shape.match(frame, 0) in (UNFINISHED, len(frame)) for shape in owed)
        rivals = rivals or int(self._is_pieced(frame, idle, now))
        self.late.overtake(owner, frame, surely_its_own=not rivals)
        return Outcome(frame, exchange.junk, rivals=rivals, doubtful=True)

    def unanswered(self, exchange: Exchange, now: float, *, ambiguous: bool = False) -> Outcome:
        """`ambiguous`: a reply came, but cannot be told from another frame."""
        request = exchange.request
        if exchange.owner is not None and not isinstance(request.reply, Bulk):
            self.late.add(exchange.owner, request.data, request.reply, exchange.began, now)
        self._last_trouble, self.cautious = now, True
        withheld = ambiguous and self.foreign_replies.share_the_line(now)
        return Outcome(None, exchange.junk, ambiguous or exchange.junk > 0, withheld=withheld)

    def _is_noisy(self, now: float) -> bool:
        return now - self._last_junk < LATE_REPLY_WINDOW

    def _note_padding(self, exchange: Exchange, frame: bytes, now: float) -> None:
        heard = exchange.heard.replace(exchange.request.data, b"", 1)
        if frame in heard and len(heard) == len(frame) + exchange.junk + exchange.usual_strays:
            self._padding.note(exchange.owner, heard, frame, now)

    def _is_pieced(self, frame: bytes, idle: Expected, now: float) -> bool:
        """Whether it could be a shorter late reply, filled up by others or by noise."""
        expected = self.widen(idle, None, now)
        shorter = [owed for owed in expected.late if owed.match(frame, 0) != len(frame)]
        if not any(owed.match(frame, 0) > 0 for owed in shorter):
            return False
        return self._is_noisy(now) or not parse(frame, expected._replace(late=shorter)).best.junk
