"""The costs by which the parser chooses between several parses of the same bytes.

Rules alone cannot choose: `40 00 3C` may be an alarm, or the start of a reading that noise has
completed or a pause has split. Costs let several weak signs add up. The numbers were tuned in long
chaos runs, and `scripts/benchmark look_alikes` measures them.

A byte of junk costs JUNK. A frame costs nothing, unless it contains an alarm's bytes. Then each of
its other bytes costs the sum of the suspicions below. From JUNK a byte, the alarm wins, because a
reading can be requested again and an alarm cannot. Between half of JUNK and JUNK, neither counts.

A frame that is made of the end of a whole reply and the noise after it costs as much as junk.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..shapes import AlarmFrames, Shape

JUNK = 10
SHORTEST_PAUSE = 0.0015
"""A delay of more than this many seconds between two bytes counts as a pause."""

_NOISE = 2
"""The line has recently carried junk."""
_PAUSE = 3
"""On a noisy line, for each pause in the frame that the adapter's splitting does not explain."""
_QUIET = 6
"""For each time that the line fell quiet within the frame."""
_OVERLAPS_REPLY = JUNK
"""The frame would be a late reply, and the awaited reply comes right after the alarm in it."""
# The rest count only on top of one of the above, so a clean, whole reply costs nothing.
_LATE = 1
"""The frame would be a late reply."""
_AFTER_LATE_REPLY = 2
"""The frame follows a late reply. That one may be the awaited reply, and then no other is due."""
_LITTLE_LIKE_LAST = 4
"""The frame is only a little like the last reply to its request, or there was none."""
_UNLIKE_LAST = 7
"""The frame is nothing like the last reply to its request."""
_FLOOD = 4
"""The frame contains several alarms, and the line has just carried an alarm."""


class Evidence(NamedTuple):
    """What is known about the received bytes besides their values: their timing, and the past."""

    noisy: bool = False
    alarms_are_coming: bool = False
    pauses: Mapping[int, float] = {}
    """The seconds of each pause, by the offset of the byte after it."""
    quiet_offsets: Sequence[int] = ()
    last_replies: Sequence[bytes] = ()
    """The last reply to the current request, and to each request whose reply is missing."""
    piece_length: int = 0
    """If a clean reply has just arrived in pieces, the length of the first; otherwise 0."""


class CostModel(NamedTuple):
    """Computes what it costs to take a part of `data` for a reply. Higher means less likely."""

    data: bytes
    alarms: AlarmFrames
    awaited: Shape | None
    evidence: Evidence

    def frame_cost(self, start: int, end: int, *, late: bool, after_late: bool = False) -> int:
        if self._begins_inside_reply(start, end):
            return JUNK * (end - start)
        alarms = self.alarms.find(self.data, start, end)
        if not alarms:
            return 0
        others = [at for at in range(start, end) if not any(at in alarm for alarm in alarms)]
        if not (suspicion := self._disturbance_suspicion(range(start, end), alarms, late=late)):
            return 0
        suspicion += _LATE * late + _AFTER_LATE_REPLY * after_late
        suspicion += _FLOOD * (self.evidence.alarms_are_coming and len(alarms) > 1)
        similar_bytes = [
            sum((self.data[at] - earlier[at - start] + 1) % 256 <= 2 for at in others)
            for earlier in self.evidence.last_replies
            if len(earlier) == end - start
        ]
        if not similar_bytes:
            suspicion += _LITTLE_LIKE_LAST
        elif 2 * max(similar_bytes) < len(others):
            suspicion += _LITTLE_LIKE_LAST if max(similar_bytes) else _UNLIKE_LAST
        else:  # noise hardly ever looks like the last reading
            suspicion = min(suspicion, JUNK - 1)
        return suspicion * len(others)

    def _begins_inside_reply(self, start: int, end: int) -> bool:
        """Whether the frame begins inside an unsplit reply, and has several pauses after that."""
        pauses, awaited = self.evidence.pauses, self.awaited
        if not awaited or len(inner := [at for at in pauses if start < at < end]) <= 1:
            return False
        piece_began = max((at for at in pauses if at <= start), default=0)
        return any(
            start < at + awaited.match(self.data, at) <= inner[0]
            for at in range(piece_began, start)
        )

    def _disturbance_suspicion(self, frame: range, alarms: Sequence[range], *, late: bool) -> int:
        evidence, within = self.evidence, frame[1:]
        suspicion = _QUIET * sum(at in within for at in evidence.quiet_offsets)
        if evidence.noisy:
            pauses = [
                at for at in evidence.pauses if at in within and at not in evidence.quiet_offsets
            ]
            # An adapter that splits frames also splits alarms, and cuts every frame the same way.
            in_alarms = sum(at in alarm[1:] for at in pauses for alarm in alarms)
            usual = (
                sum(at in frame[:: evidence.piece_length] for at in pauses)
                if evidence.piece_length
                else 0
            )
            suspicion += _NOISE + _PAUSE * max(0, len(pauses) - max(3 * in_alarms, usual))
        if late and self.awaited:
            behind = alarms[0].stop
            if 0 < self.awaited.match(self.data, behind) <= frame.stop - behind:
                suspicion += _OVERLAPS_REPLY
        return suspicion
