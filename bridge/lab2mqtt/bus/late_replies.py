"""Remembers replies that did not come in time, since they may still come."""

from dataclasses import dataclass

from .shapes import Shape

LATE_REPLY_WINDOW = 2.0
"""How long after its time-out a reply is still reckoned with."""


@dataclass(slots=True)
class _Debt:
    expires: float
    overtaken: bool = False


class LateReplies:
    def __init__(self) -> None:
        self._debts: dict[tuple[object, Shape], _Debt] = {}

    def add(self, owner: object, shape: Shape, now: float) -> None:
        self._debts[owner, shape] = _Debt(now + LATE_REPLY_WINDOW)

    def overtake(self, owner: object) -> None:
        """A device answers in order, so a newer reply means its older ones are hardly coming."""
        for (debtor, _), debt in self._debts.items():
            if debtor is owner:
                debt.overtaken = True

    def possible(self, now: float) -> tuple[Shape, ...]:
        if not self._debts:
            return ()
        self._debts = {key: debt for key, debt in self._debts.items() if debt.expires > now}
        return tuple({shape for _, shape in self._debts})

    def likely(self, now: float) -> set[Shape]:
        return {
            shape
            for (_, shape), debt in self._debts.items()
            if debt.expires > now and not debt.overtaken
        }
