"""Decides what the bytes on one line mean. Does no I/O and reads no clock."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from typing import NamedTuple

from .late_replies import LATE_REPLY_WINDOW, LateReplies
from .readings import (
    AlarmFrames,
    Expected,
    Readings,
    is_plainly_an_alarm,
    is_plainly_the_reply,
    read,
)
from .shapes import UNFINISHED, Bulk, Fixed, Request, Shape

_BUFFER_LIMIT = 1024
_BULK_MARGIN = 8192
"""Room for alarms around a bulk reply."""
_RECENT_ALARM = 1.0
_LOOK_ALIKES_KEPT = 8
"""Junk does not repeat itself, so a reply that comes twice is one."""
_NOISE_MEMORY = 60.0
_STRAY_LEAD = 2
"""For so long after junk, a frame may turn out to be so many stray bytes and then the reply."""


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

    @property
    def maybe_late(self) -> bool:
        return self.rivals > 0


class Receiver:
    """Fed with bytes and with the passing of time, it hands out alarms and ends exchanges."""

    def __init__(self, on_alarm: Callable[[bytes, int], None]) -> None:
        self.late = LateReplies()
        self.junk_bytes = 0
        self.last_deaf = -math.inf
        """When an alarm may last have been lost: to junk, a collision or a long reply."""
        self._on_alarm = on_alarm
        self._expected = Expected(AlarmFrames())
        self._bulk: Bulk | None = None
        self._request = b""
        self._owner: object = None
        self._buffer = b""
        self._junk_at_request = 0
        self._since_pause = math.inf
        """How many bytes have come since the line last fell quiet in this exchange."""
        self._cautious = False
        self._look_alikes: deque[bytes] = deque(maxlen=_LOOK_ALIKES_KEPT)
        self._last_junk = self._last_trouble = self._last_alarm = -math.inf

    @property
    def pending(self) -> bool:
        """Whether bytes are waiting for more bytes, or for a quiet line, to be understood."""
        return bool(self._buffer)

    def listen_for(self, frames: list[bytes]) -> None:
        self._expected = self._expected._replace(alarms=AlarmFrames(frames))

    def begin(self, request: Request[object], owner: object, now: float) -> None:
        """A request with no owner is a search: nobody is likely to owe it a reply."""
        self._request, self._owner = request.data, owner
        if isinstance(request.reply, Bulk):
            self._settle(now, quiet=True)
            self._bulk = request.reply
        else:
            echo = Fixed(request.data, len(request.data))
            self._expected = Expected(
                self._expected.alarms, (), request.reply, echo, request.strays, len(self._buffer)
            )
        self._junk_at_request, self._since_pause = self.junk_bytes, math.inf

    def feed(self, data: bytes, now: float) -> Outcome | None:
        self._buffer += data
        self._since_pause += len(data)
        if self._bulk:
            overflowing = len(self._buffer) > self._bulk.longest + _BULK_MARGIN
            return self._end_bulk(self._bulk, now) if overflowing else None
        expected = self._expected_at(now)
        if is_plainly_an_alarm(self._buffer, expected):
            frame, self._buffer = self._buffer, b""
            self._account(0, {frame: 1}, now)
            return None
        noisy = now - self._last_junk < _NOISE_MEMORY
        if not (self._cautious or noisy) and is_plainly_the_reply(self._buffer, expected):
            frame, self._buffer = self._buffer, b""
            return self._end(frame, now)
        readings = read(self._buffer, expected)
        answered = readings.answered
        if answered is None or readings.unanswered.junk < answered.junk:
            self._take(self._decided(readings), readings, now)
        elif not self._cautious and readings.is_beyond_doubt(_STRAY_LEAD if noisy else 0):
            return self._conclude(readings, now)
        return self.expire(now, quiet=False) if len(self._buffer) > _BUFFER_LIMIT else None

    def fell_quiet(self, now: float) -> Outcome | None:
        if self._bulk:
            complete = len(self._buffer) >= self._bulk.shortest
            return self._end_bulk(self._bulk, now) if complete else None
        readings = read(self._buffer, self._expected_at(now))
        if self._expected.reply is None or readings.best.replies:
            return self._conclude(readings, now)
        # The rest of a reply may still come; if it does, the pause is a reason for care.
        self._cautious, self._since_pause = True, 0
        if self.late.possible(now):
            # A late reply gets no such patience, or noise could fill an alarm up to its length.
            self._take(self._decided(read(self._buffer, self._expected)), readings, now)
        return None

    def expire(self, now: float, *, quiet: bool) -> Outcome | None:
        """End the wait. On a line that is not quiet, a frame still arriving is kept."""
        if self._bulk:
            return self._end_bulk(self._bulk, now)
        return self._settle(now, quiet=quiet)

    def _expected_at(self, now: float) -> Expected:
        late = self.late.possible(now)
        return self._expected._replace(late=late) if late else self._expected

    def _settle(self, now: float, *, quiet: bool) -> Outcome | None:
        expected = self._expected_at(now)
        readings = read(self._buffer, expected)
        tail = b""
        if not quiet and readings.undecided:
            tail = self._buffer[readings.unfinished_from :]
            readings = read(self._buffer[: readings.unfinished_from], expected)
        outcome = self._conclude(readings, now)
        self._buffer = tail
        return outcome

    def _decided(self, readings: Readings) -> int:
        """How many bytes come before a frame that may still be arriving."""
        return readings.unfinished_from if readings.undecided else len(self._buffer)

    def _take(self, cut: int, readings: Readings, now: float) -> None:
        """Hand out the alarms in the first `cut` bytes, unless the reply may be among them."""
        if not cut:
            return
        if cut < len(self._buffer):
            readings = read(self._buffer[:cut], self._expected_at(now))
            if readings.best.replies:
                return
        self._buffer = self._buffer[cut:]
        if self._expected.sent_at:
            self._expected = self._expected._replace(sent_at=max(0, self._expected.sent_at - cut))
        self._account(readings.unanswered.junk, readings.unanswered.alarms, now)

    def _conclude(self, readings: Readings, now: float) -> Outcome | None:
        best, without_reply = readings.best, readings.unanswered
        data, self._buffer = self._buffer, b""
        frame, alarms = None, best.alarms
        if readings.answered and len(best.replies) == 1:
            (frame,), alarms = best.replies, readings.answered.alarms
            if without_reply.alarm_count > readings.answered.alarm_count:
                frame, alarms = self._judge_look_alike(frame, data, readings, now)
        self._account(best.junk, alarms, now)
        if self._expected.reply is None:
            return None
        return self._end(frame, now, garbled=bool(best.replies))

    def _judge_look_alike(
        self, frame: bytes, data: bytes, readings: Readings, now: float
    ) -> tuple[bytes | None, Mapping[bytes, int]]:
        """The reply and alarms to believe, when the reply holds the pattern of an alarm.

        Alarms, junk, and what a collision or a power cut left of a frame can add up to its length.
        """
        best, without_reply = readings.best, readings.unanswered
        if without_reply.junk == best.junk:  # alarms and late replies explain it just as well
            return None, without_reply.alarms
        is_familiar = frame in self._look_alikes
        self._look_alikes.append(frame)
        start, pause = data.rfind(frame), len(data) - self._since_pause
        if start < pause < start + len(frame):
            broke_off = self._expected.alarms.match(data, int(pause)) > 0
            return None, (without_reply if broke_off else best).alarms
        if best.junk or now - self._last_junk < LATE_REPLY_WINDOW:
            if without_reply.alarm_count > 1:
                return None, best.alarms or without_reply.alarms
            if not is_familiar or now - self._last_alarm < _RECENT_ALARM:
                return None, best.alarms
        return frame, best.alarms

    def _account(self, junk: int, alarms: Mapping[bytes, int], now: float) -> None:
        if junk:
            self.junk_bytes += junk
            self.last_deaf = self._last_junk = self._last_trouble = now
            self._cautious = True
        for frame, count in alarms.items():
            self._last_alarm = now
            self._on_alarm(frame, count)

    def _end(self, frame: bytes | None, now: float, *, garbled: bool = False) -> Outcome:
        shape: Shape | None = self._expected.reply
        self._expected = Expected(self._expected.alarms)
        junk = self.junk_bytes - self._junk_at_request
        if frame is None:
            if shape and self._owner is not None:
                self.late.add(self._owner, shape, now)
            self.last_deaf = self._last_trouble = now
            self._cautious = True
            return Outcome(None, junk, garbled=garbled or junk > 0)
        self._cautious = junk > 0
        if now - self._last_trouble >= LATE_REPLY_WINDOW:
            return Outcome(frame)
        alike = (UNFINISHED, len(frame))
        rivals = sum(owed.match(frame, 0) in alike for owed in self.late.likely(now))
        rivals = rivals or int(self._is_pieced(frame, now))
        if not rivals:
            self.late.overtake(self._owner)
        return Outcome(frame, junk, rivals=rivals, doubtful=True)

    def _is_pieced(self, frame: bytes, now: float) -> bool:
        """Whether it could be a shorter late reply, filled up by others or by noise."""
        shorter = [owed for owed in self.late.possible(now) if owed.match(frame, 0) != len(frame)]
        if not any(owed.match(frame, 0) > 0 for owed in shorter):
            return False
        noisy = now - self._last_junk < LATE_REPLY_WINDOW
        return noisy or not read(frame, Expected(self._expected.alarms, shorter)).unanswered.junk

    def _end_bulk(self, bulk: Bulk, now: float) -> Outcome:
        """Peel the echo and alarms off both ends until what is left has a valid length."""
        data, self._buffer, self._bulk = self._buffer, b"", None
        data = data.replace(self._request, b"", 1) if self._request in data[:32] else data
        if bulk.seconds:
            self.last_deaf = now
        alarms = self._expected.alarms
        starts, ends = [0], [len(data)]
        while (length := alarms.match(data, starts[-1])) > 0:
            starts.append(starts[-1] + length)
        while ends[-1] >= alarms.longest and alarms.match(data, ends[-1] - alarms.longest) > 0:
            ends.append(ends[-1] - alarms.longest)
        frame, around = None, data if starts[-1] == len(data) else b""
        if len(data) - starts[-1] >= bulk.shortest - alarms.longest:
            for start, end in ((start, end) for start in starts[::-1] for end in ends):
                if start and end - start == bulk.shortest >= bulk.longest - alarms.longest:
                    continue  # as likely a longer form of the reply, which begins like an alarm
                if end - start <= bulk.longest and bulk.fits(data[start:end]):
                    frame, around = data[start:end], data[:start] + data[end:]
                    break
        junk = 0 if frame else len(data) - len(around)
        self._account(junk, read(around, Expected(alarms)).unanswered.alarms, now)
        return self._end(frame, now)
