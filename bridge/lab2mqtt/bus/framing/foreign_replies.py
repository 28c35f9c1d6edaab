"""Detects replies that this bridge did not request. Does no I/O and reads no clock."""

import math
from collections import deque
from collections.abc import Callable, Iterable

from ..shapes import AlarmFrames, Bulk, Request
from .costs import SHORTEST_PAUSE
from .parser import Expected, parse

_SHORTEST_FRAME = 4
"""Noise and damaged alarms too easily look like a shorter frame."""
_PAUSES_OF_NOISE = 2
"""An adapter may cut a frame in two, but bytes with this many pauses are probably noise."""
_LONGEST_RUN = 256
_RUN_ENDS_AFTER = 0.02
_FRAMES_NEEDED = 3
_SHARED_WITHIN = 60.0
_WITHHELD_WITHIN = 2.0


class ForeignReplies:
    """Counts the replies that this bridge did not request, to detect another client on the line.

    A gateway may pass each reply to all its clients, and no reply says whom it is for. A *run* is
    junk that arrives with no long break; it is searched for replies when it ends.
    """

    def __init__(self, known_requests: Callable[[], Iterable[Request[object]]]) -> None:
        """`known_requests` gives the requests that have been answered on this line."""
        self._known_requests = known_requests
        self._frames: deque[tuple[float, bytes]] = deque(maxlen=8 * _FRAMES_NEEDED)
        self._run = b""
        self._run_grew_at = -math.inf
        self._run_pauses = 0

    def __bool__(self) -> bool:
        return bool(self._frames)

    def record_frame(self, frame: bytes, pauses: float, now: float) -> None:
        if len(frame) >= _SHORTEST_FRAME and pauses < _PAUSES_OF_NOISE:
            self._frames.append((now, frame))

    def record_junk(self, junk: bytes, now: float) -> None:
        self._end_run(now)
        self._run_pauses = (
            self._run_pauses + (now - self._run_grew_at > SHORTEST_PAUSE) if self._run else 0
        )
        self._run, self._run_grew_at = self._run + junk, now

    def is_line_shared(self, now: float) -> bool:
        return len(self._frames_within(now, _SHARED_WITHIN)) >= _FRAMES_NEEDED

    def could_be_foreign(self, request: Request[object], now: float) -> bool:
        """Whether foreign replies of this request's shape are too frequent to trust any."""
        if isinstance(shape := request.reply, Bulk):
            return False
        frames = self._frames_within(now, _WITHHELD_WITHIN)
        return sum(shape.match(frame, 0) == len(frame) for frame in frames) >= _FRAMES_NEEDED

    def _frames_within(self, now: float, seconds: float) -> list[bytes]:
        self._end_run(now)
        while self._frames and now - self._frames[0][0] >= _SHARED_WITHIN:
            self._frames.popleft()
        return [frame for time, frame in self._frames if now - time < seconds]

    def _end_run(self, now: float) -> None:
        """If the run of junk is over and consists of replies alone, record those."""
        continues = now - self._run_grew_at < _RUN_ENDS_AFTER and len(self._run) < _LONGEST_RUN
        if continues or not self._run:
            return
        run, self._run = self._run[:_LONGEST_RUN], b""
        requests = list(self._known_requests())
        shapes = {each.reply for each in requests if not isinstance(each.reply, Bulk)}
        ignored = {shape for each in requests for shape in each.ignored}
        if any(shape.match(run, 0) > 0 for shape in ignored):
            return
        parsed = parse(run, Expected(AlarmFrames(), tuple(shapes))).best
        if len(parsed.junk) < (1 if len(run) < _LONGEST_RUN else _LONGEST_RUN // 8):
            for frame in parsed.late:
                self.record_frame(frame, self._run_pauses / len(parsed.late), self._run_grew_at)
