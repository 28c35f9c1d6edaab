"""Judges replies by what their line has recently carried. Does no I/O and reads no clock."""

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
_PROMPT_MARGIN = 0.01
"""A reply that comes within this much of the usual delay is unlikely to be a late one."""


class LineHistory:
    """Remembers one line's recent junk, alarms, replies, missing replies and padding.

    From those it tells the parser what to expect, and works out how far each reply can be trusted.
    """

    def __init__(self, timing: Timing) -> None:
        self.late_replies = LateReplies()
        self.foreign_replies = ForeignReplies(
            lambda: (request for request, _ in self._last_replies.values())
        )
        self.cautious = False
        """True from junk or a lost reply until a clean exchange. Replies then wait for quiet."""
        self._timing, self._padding = timing, PaddingBytes()
        self._last_replies: dict[bytes, tuple[Request[object], bytes]] = {}
        self._last_junk = self._last_fault = self._last_alarm = -math.inf
        self._piece_length, self._last_split = 0, -math.inf

    def has_had_noise(self, now: float) -> bool:
        return now - self._last_junk < _NOISE_MEMORY

    def extend(self, expected: Expected, exchange: Exchange | None, now: float) -> Expected:
        """Add the shapes of the missing replies, and the known padding, to `expected`."""
        missing_replies, padding = self.late_replies.possible(now), self._padding
        if not (missing_replies or padding):
            return expected
        return expected._replace(
            late=tuple({missing.shape for missing in missing_replies}),
            leading=padding.leading.known,
            trailing=padding.trailing.known,
            expects_trailing=bool(exchange and padding.expects_trailing(exchange.owner)),
        )

    def evidence(self, buffer: ReceiveBuffer, exchange: Exchange | None, now: float) -> Evidence:
        asked = {missing.request for missing in self.late_replies.possible(now)}
        if exchange:
            asked.add(exchange.request.data)
        return Evidence(
            noisy=self._is_noisy(now),
            alarms_are_coming=now - self._last_alarm < _RECENT_ALARM,
            pauses=buffer.pauses,
            quiet_offsets=buffer.quiet_offsets,
            last_replies=[
                self._last_replies[each][1] for each in asked if each in self._last_replies
            ],
            piece_length=self._piece_length if now - self._last_split < LATE_REPLY_WINDOW else 0,
        )

    def record(self, parsed: Parse, pauses: int, now: float, *, in_burst: bool) -> None:
        if parsed.junk:
            self._last_junk = self._last_fault = now
            self.cautious = True
            if not in_burst:  # the samples of a damaged burst look like another client's replies
                self.foreign_replies.record_junk(parsed.junk, now)
        if parsed.alarms:
            self._last_alarm = now
        for frame in parsed.late:
            if missing := self.late_replies.record_arrival(frame, now):
                self._timing.record_late_reply(now - missing.asked_at, now)
            else:
                self.foreign_replies.record_frame(frame, pauses / len(parsed.late), now)

    def record_split(self, pauses: Mapping[int, float], now: float) -> None:
        """Learn how the adapter splits frames, from the pauses in a clean reply."""
        self._timing.record_pause(max(pauses.values()), now)
        self._piece_length, self._last_split = min(pauses), now

    def remember_reply(self, request: Request[object], frame: bytes) -> None:
        if not isinstance(request.reply, Bulk):
            if len(self._last_replies) >= _REPLIES_KEPT and request.data not in self._last_replies:
                del self._last_replies[next(iter(self._last_replies))]
            self._last_replies[request.data] = request, frame

    def end_with_reply(
        self, exchange: Exchange, frame: bytes, idle: Expected, came_at: float, now: float
    ) -> Outcome:
        request, owner = exchange.request, exchange.owner
        self.cautious = exchange.junk > 0
        self.remember_reply(request, frame)
        if exchange.junk or self._padding:
            self._learn_padding(exchange, frame, now)
        if now - self._last_fault >= LATE_REPLY_WINDOW:
            return Outcome(frame)
        if self.foreign_replies.could_be_foreign(request, now):
            return Outcome(None, exchange.junk, garbled=True, withheld=True)
        delay = came_at - exchange.began - self._timing.on_the_wire(len(request.data + frame))
        is_prompt = delay <= self._timing.usual_delay + _PROMPT_MARGIN
        late_shapes = self.late_replies.likely(now, owner if is_prompt else None)
        late_candidates = sum(
            shape.match(frame, 0) in (UNFINISHED, len(frame)) for shape in late_shapes
        )
        late_candidates = late_candidates or int(self._could_be_joined(frame, idle, now))
        self.late_replies.supersede(owner, frame, is_certain=not late_candidates)
        return Outcome(frame, exchange.junk, late_candidates=late_candidates, doubtful=True)

    def end_without_reply(
        self, exchange: Exchange, now: float, *, ambiguous: bool = False
    ) -> Outcome:
        """`ambiguous` means that a reply came, but it cannot be told from another frame."""
        request = exchange.request
        if exchange.owner is not None and not isinstance(request.reply, Bulk):
            self.late_replies.add(exchange.owner, request.data, request.reply, exchange.began, now)
        self._last_fault, self.cautious = now, True
        withheld = ambiguous and self.foreign_replies.is_line_shared(now)
        return Outcome(None, exchange.junk, ambiguous or exchange.junk > 0, withheld=withheld)

    def _is_noisy(self, now: float) -> bool:
        return now - self._last_junk < LATE_REPLY_WINDOW

    def _learn_padding(self, exchange: Exchange, frame: bytes, now: float) -> None:
        received = exchange.received.replace(exchange.request.data, b"", 1)
        extra = exchange.junk + exchange.padding_bytes
        if frame in received and len(received) == len(frame) + extra:
            self._padding.learn(exchange.owner, received, frame, now)

    def _could_be_joined(self, frame: bytes, idle: Expected, now: float) -> bool:
        """Whether the frame could be a shorter late reply, followed by other ones or by noise."""
        expected = self.extend(idle, None, now)
        shorter = [shape for shape in expected.late if shape.match(frame, 0) != len(frame)]
        if not any(shape.match(frame, 0) > 0 for shape in shorter):
            return False
        return self._is_noisy(now) or not parse(frame, expected._replace(late=shorter)).best.junk
