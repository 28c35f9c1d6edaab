"""Decides when a value that was read counts. Does no I/O.

No protocol here has a checksum, so a well-formed reply may still hold a flipped bit, or answer an
earlier request. A value that is no surprise counts at once, and any other once two reads agree.
"""

import operator
from collections.abc import Callable
from typing import Generic, TypeVar

from lab2mqtt.bus.framing.exchange import Outcome

_MOST_READS = 6
_CLEAN = Outcome(None)

T = TypeVar("T")


class ReadVerifier(Generic[T]):
    """Takes the replies to one request in turn, and says when one of them can be relied on."""

    def __init__(
        self, plausible: Callable[[T], bool], agree: Callable[[T, T], bool] = operator.eq
    ) -> None:
        self._plausible, self._agree = plausible, agree
        self._earlier_values: list[T] = []
        self._reads = 0
        self._late_candidates = 0

    @property
    def has_given_up(self) -> bool:
        return self._reads >= _MOST_READS + self._late_candidates

    def accepts(self, value: T, outcome: Outcome = _CLEAN) -> bool:
        """More replies must agree than may be late, so that at least one is the device's own."""
        self._reads += 1
        self._late_candidates = max(self._late_candidates, outcome.late_candidates)
        if not self._late_candidates and self._plausible(value):
            return True
        agreeing = 1 + sum(self._agree(earlier, value) for earlier in self._earlier_values)
        # On a disturbed line, the first reply may be another device's: the line was not reserved.
        if self._reads > 1 or not outcome.doubtful:
            self._earlier_values.append(value)
        return agreeing > max(1, self._late_candidates)
