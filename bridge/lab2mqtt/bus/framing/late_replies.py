"""Remembers replies that did not come in time, since they may still come."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from ..shapes import UNFINISHED, Shape

LATE_REPLY_WINDOW = 2.0
"""How long after its time-out a reply is still reckoned with."""
_LATENESS_MEMORY = 600.0


@dataclass
class MissingReply:
    owner: object
    request: bytes
    shape: Shape
    asked_at: float
    expires: float
    superseded: bool = False
    """Its device has since answered a newer request, and a device answers in order."""
    probably_superseded: bool = False
    """That newer answer could also be the beginning of this reply."""
    arrived: bool = False


class LateReplies:
    def __init__(self) -> None:
        self._missing: deque[MissingReply] = deque()
        self._last_arrival = -math.inf

    def add(self, owner: object, request: bytes, shape: Shape, asked_at: float, now: float) -> None:
        self._forget_expired(now)
        self._missing.append(MissingReply(owner, request, shape, asked_at, now + LATE_REPLY_WINDOW))

    def supersede(self, owner: object, frame: bytes, *, is_certain: bool) -> None:
        for missing in self._missing:
            if missing.owner is owner:
                if missing.shape.match(frame, 0) == UNFINISHED:
                    missing.probably_superseded = True
                elif is_certain:
                    missing.superseded = True

    def record_arrival(self, frame: bytes, now: float) -> MissingReply | None:
        """The newest debt that this frame settles. It stays open, as the frame may be noise."""
        for missing in reversed(self.possible(now)):
            if not missing.arrived and missing.shape.match(frame, 0) == len(frame):
                missing.arrived, self._last_arrival = True, now
                return missing
        return None

    def possible(self, now: float) -> Sequence[MissingReply]:
        self._forget_expired(now)
        return self._missing

    def likely(self, now: float, asker: object = None) -> list[Shape]:
        """One for each reply. Without an `asker`, those that are probably overtaken count too.

        They also do for another device, on a line where replies have really come late.
        """
        none_came_late = asker is not None and now - self._last_arrival > _LATENESS_MEMORY
        return [
            missing.shape
            for missing in self.possible(now)
            if not missing.superseded
            and not (missing.probably_superseded and (none_came_late or missing.owner is asker))
        ]

    def _forget_expired(self, now: float) -> None:
        while self._missing and self._missing[0].expires <= now:
            self._missing.popleft()
