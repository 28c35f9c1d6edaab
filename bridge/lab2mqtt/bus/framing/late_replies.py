"""Remembers replies that did not come in time, since they may still come."""

import math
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
    overtaken: bool = False
    """Its device has since answered a newer request, and a device answers in order."""
    probably_overtaken: bool = False
    """That newer answer could also be the beginning of this reply."""
    paid: bool = False


class LateReplies:
    def __init__(self) -> None:
        self._missing_replies: list[MissingReply] = []
        self._last_paid = -math.inf

    def add(self, owner: object, request: bytes, shape: Shape, asked_at: float, now: float) -> None:
        missing = MissingReply(owner, request, shape, asked_at, now + LATE_REPLY_WINDOW)
        self._missing_replies = [*self.possible(now), missing]

    def overtake(self, owner: object, frame: bytes, *, surely_its_own: bool) -> None:
        for missing in self._missing_replies:
            if missing.owner is owner:
                if missing.shape.match(frame, 0) == UNFINISHED:
                    missing.probably_overtaken = True
                elif surely_its_own:
                    missing.overtaken = True

    def pay(self, frame: bytes, now: float) -> MissingReply | None:
        """The newest debt that this frame settles. It stays open, as the frame may be noise."""
        for missing in reversed(self.possible(now)):
            if not missing.paid and missing.shape.match(frame, 0) == len(frame):
                missing.paid, self._last_paid = True, now
                return missing
        return None

    def possible(self, now: float) -> list[MissingReply]:
        if self._missing_replies and self._missing_replies[0].expires <= now:
            self._missing_replies = [
                missing for missing in self._missing_replies if missing.expires > now
            ]
        return self._missing_replies

    def likely(self, now: float, asker: object = None) -> list[Shape]:
        """One for each reply. Without an `asker`, those that are probably overtaken count too.

        They also do for another device, on a line where replies have really come late.
        """
        punctual = asker is not None and now - self._last_paid > _LATENESS_MEMORY
        return [
            missing.shape
            for missing in self.possible(now)
            if not missing.overtaken
            and not (missing.probably_overtaken and (punctual or missing.owner is asker))
        ]
