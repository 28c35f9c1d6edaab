"""Remembers replies that did not come in time, since they may still come."""

from dataclasses import dataclass

from .shapes import Shape

LATE_REPLY_WINDOW = 2.0
"""How long after its time-out a reply is still reckoned with."""


@dataclass(slots=True)
class _Debt:
    owner: object
    shape: Shape
    expires: float
    overtaken: bool = False


class LateReplies:
    def __init__(self) -> None:
        self._debts: list[_Debt] = []

    def add(self, owner: object, shape: Shape, now: float) -> None:
        self._debts = [*self._open(now), _Debt(owner, shape, now + LATE_REPLY_WINDOW)]

    def overtake(self, owner: object) -> None:
        """A device answers in order, so a newer reply means its older ones are hardly coming."""
        for debt in self._debts:
            if debt.owner is owner:
                debt.overtaken = True

    def possible(self, now: float) -> tuple[Shape, ...]:
        if not self._debts:
            return ()
        self._debts = self._open(now)
        return tuple({debt.shape for debt in self._debts})

    def likely(self, now: float) -> list[Shape]:
        """One for each reply."""
        return [debt.shape for debt in self._open(now) if not debt.overtaken]

    def _open(self, now: float) -> list[_Debt]:
        return [debt for debt in self._debts if debt.expires > now]
