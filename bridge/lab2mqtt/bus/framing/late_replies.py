"""Remembers replies that did not come in time, since they may still come."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from ..shapes import UNFINISHED, Shape

LATE_REPLY_WINDOW = 2.0
"""For how many seconds after its time-out a reply is still expected."""
_LATENESS_MEMORY = 600.0


@dataclass
class MissingReply:
    """A reply that has timed out, and may still arrive until it `expires`."""

    owner: object
    request: bytes
    shape: Shape
    asked_at: float
    expires: float
    superseded: bool = False
    """The device has answered a newer request. It answers in order, so this one will not come."""
    probably_superseded: bool = False
    """The device seems to have answered a newer request, but that may be this reply's start."""
    arrived: bool = False


class LateReplies:
    """The missing replies of one line. They are kept so that none is taken for a newer reply."""

    def __init__(self) -> None:
        self._missing: deque[MissingReply] = deque()
        self._last_arrival = -math.inf

    def add(self, owner: object, request: bytes, shape: Shape, asked_at: float, now: float) -> None:
        self._forget_expired(now)
        self._missing.append(MissingReply(owner, request, shape, asked_at, now + LATE_REPLY_WINDOW))

    def supersede(self, owner: object, frame: bytes, *, is_certain: bool) -> None:
        """Note that `owner` has got `frame` as the reply to a newer request."""
        for missing in self._missing:
            if missing.owner is owner:
                if missing.shape.match(frame, 0) == UNFINISHED:
                    missing.probably_superseded = True
                elif is_certain:
                    missing.superseded = True

    def record_arrival(self, frame: bytes, now: float) -> MissingReply | None:
        """Mark the newest missing reply that fits this frame as arrived, and return it.

        It is still expected afterwards, because the frame may have been noise.
        """
        for missing in reversed(self.possible(now)):
            if not missing.arrived and missing.shape.match(frame, 0) == len(frame):
                missing.arrived, self._last_arrival = True, now
                return missing
        return None

    def possible(self, now: float) -> Sequence[MissingReply]:
        self._forget_expired(now)
        return self._missing

    def likely(self, now: float, asker: object = None) -> list[Shape]:
        """Return the shape of each missing reply that is still likely to come.

        One that is probably superseded is left out if `asker` is its owner, and for any other asker
        if no reply has recently come late. Without an `asker`, it counts.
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
