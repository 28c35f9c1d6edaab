"""Remembers replies that did not come in time, since they may still come."""

import math
from dataclasses import dataclass

from ..shapes import UNFINISHED, Shape

LATE_REPLY_WINDOW = 2.0
"""How long after its time-out a reply is still reckoned with."""
_LATENESS_MEMORY = 600.0


@dataclass
class Debt:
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
        self._debts: list[Debt] = []
        self._last_paid = -math.inf

    def add(self, owner: object, request: bytes, shape: Shape, asked_at: float, now: float) -> None:
        debt = Debt(owner, request, shape, asked_at, now + LATE_REPLY_WINDOW)
        self._debts = [*self.possible(now), debt]

    def overtake(self, owner: object, frame: bytes, *, surely_its_own: bool) -> None:
        for debt in self._debts:
            if debt.owner is owner:
                if debt.shape.match(frame, 0) == UNFINISHED:
                    debt.probably_overtaken = True
                elif surely_its_own:
                    debt.overtaken = True

    def pay(self, frame: bytes, now: float) -> Debt | None:
        """The newest debt that this frame settles. It stays open, as the frame may be noise."""
        for debt in reversed(self.possible(now)):
            if not debt.paid and debt.shape.match(frame, 0) == len(frame):
                debt.paid, self._last_paid = True, now
                return debt
        return None

    def possible(self, now: float) -> list[Debt]:
        if self._debts and self._debts[0].expires <= now:
            self._debts = [debt for debt in self._debts if debt.expires > now]
        return self._debts

    def likely(self, now: float, asker: object = None) -> list[Shape]:
        """One for each reply. Without an `asker`, those that are probably overtaken count too.

        They also do for another device, on a line where replies have really come late.
        """
        punctual = asker is not None and now - self._last_paid > _LATENESS_MEMORY
        return [
            debt.shape
            for debt in self.possible(now)
            if not debt.overtaken
            and not (debt.probably_overtaken and (punctual or debt.owner is asker))
        ]
