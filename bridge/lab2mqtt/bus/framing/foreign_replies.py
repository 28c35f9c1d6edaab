"""Notices replies that nobody here asked for. Does no I/O and reads no clock.

A gateway may hand each reply to all its clients, and no reply says whose it is.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable

from ..shapes import AlarmFrames, Bulk, Request
from .costs import SEAM
from .parser import Expected, parse

_SHORTEST = 4
"""Noise and damaged alarms too easily look like a shorter frame."""
_SEAMS_OF_NOISE = 2
"""An adapter may cut a frame in two, but noise dribbles in."""
_LONGEST_RUN = 256
_END_OF_A_RUN = 0.02
_ENOUGH = 3
_SHARED_WITHIN = 60.0
_CROWDED_WITHIN = 2.0


class ForeignReplies:
    def __init__(self, answered: Callable[[], Iterable[Request[object]]]) -> None:
        """`answered` gives the requests whose replies are known on this line."""
        self._answered = answered
        self._heard: deque[tuple[float, bytes]] = deque(maxlen=8 * _ENOUGH)
        self._run = b""
        self._run_grew = -math.inf
        self._run_seams = 0

    def __bool__(self) -> bool:
        return bool(self._heard)

    def heard_frame(self, frame: bytes, seams: float, now: float) -> None:
        if len(frame) >= _SHORTEST and seams < _SEAMS_OF_NOISE:
            self._heard.append((now, frame))

    def heard_junk(self, junk: bytes, now: float) -> None:
        self._end_run(now)
        self._run_seams = self._run_seams + (now - self._run_grew > SEAM) if self._run else 0
        self._run, self._run_grew = self._run + junk, now

    def share_the_line(self, now: float) -> bool:
        return len(self._since(now, _SHARED_WITHIN)) >= _ENOUGH

    def could_have_sent(self, request: Request[object], now: float) -> bool:
        """Whether replies like this request's are coming so often that none can be trusted."""
        if isinstance(shape := request.reply, Bulk):
            return False
        frames = self._since(now, _CROWDED_WITHIN)
        return sum(shape.match(frame, 0) == len(frame) for frame in frames) >= _ENOUGH

    def _since(self, now: float, seconds: float) -> list[bytes]:
        self._end_run(now)
        while self._heard and now - self._heard[0][0] >= _SHARED_WITHIN:
            self._heard.popleft()
        return [frame for time, frame in self._heard if now - time < seconds]

    def _end_run(self, now: float) -> None:
        """Junk counts only if a whole run of it is nothing but replies."""
        goes_on = now - self._run_grew < _END_OF_A_RUN and len(self._run) < _LONGEST_RUN
        if goes_on or not self._run:
            return
        run, self._run = self._run[:_LONGEST_RUN], b""
        requests = list(self._answered())
        shapes = {each.reply for each in requests if not isinstance(each.reply, Bulk)}
        strays = {shape for each in requests for shape in each.strays}
        if any(shape.match(run, 0) > 0 for shape in strays):
            return
        parsed = parse(run, Expected(AlarmFrames(), tuple(shapes))).best
        if len(parsed.junk) < (1 if len(run) < _LONGEST_RUN else _LONGEST_RUN // 8):
            for frame in parsed.late:
                self.heard_frame(frame, self._run_seams / len(parsed.late), self._run_grew)
