"""What each way to read some bytes costs. The cheapest is taken for the truth.

A byte of junk costs JUNK, and a frame nothing, unless it holds the pattern of an alarm. Then only
its other bytes speak for it, and each of them costs the sum of the suspicions against the frame.
At JUNK, the frame is no better than an alarm and noise, and a tie goes to the alarm: a reading can
be asked for again, and an alarm cannot. Above half of that, neither is believed.

A frame made of the end of a whole reply and the noise behind it costs as much as junk.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..shapes import AlarmFrames, Shape

JUNK = 10
SHORTEST_PAUSE = 0.0015
"""A pause of this many seconds parts two pieces of a frame, or a frame from noise."""

_NOISE = 2
"""The line has lately carried junk."""
_PAUSE = 3
"""Amid noise, for each seam in the frame that the line's way of splitting does not explain."""
_QUIET = 6
"""For each time that the line fell quiet within the frame."""
_OVERLAPS_REPLY = JUNK
"""It is a late one, and the awaited reply stands right behind its alarm."""
# The rest only add to one of the above: a clean, whole reply is never suspect.
_LATE = 1
_AFTER_LATE_REPLY = 2
"""The frame before it may well be the awaited reply, and then no other is due."""
_LITTLE_LIKE_LAST = 4
"""There is no earlier reply to compare it with, or it is only a little like one."""
_UNLIKE_LAST = 7
"""It is nothing like the last reply to its request."""
_FLOOD = 4
"""It holds several alarms, and alarms are coming."""


class Evidence(NamedTuple):
    """What is known about some bytes, besides their values. Places are offsets into them."""

    noisy: bool = False
    alarms_are_coming: bool = False
    pauses: Mapping[int, float] = {}
    quiet_offsets: Sequence[int] = ()
    last_replies: Sequence[bytes] = ()
    """The last reply to each request that is awaited or owed."""
    piece_length: int = 0
    """The length of the pieces in which a clean reply has just come, if it was split."""


class CostModel(NamedTuple):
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
        """Whether it begins within a reply that came in one piece, and goes on in dribbles."""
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
            # An adapter that splits frames splits an alarm too, and cuts each frame alike.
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
