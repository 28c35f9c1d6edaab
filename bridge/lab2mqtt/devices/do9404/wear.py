"""Counts the writes to a regulator's EEPROM, and notices a parameter that gets too many."""

from collections.abc import Callable

import voluptuous as vol

from lab2mqtt.devices.write_count import TIMES, WriteCount, of_the_last_day, times_now
from lab2mqtt.state_sink import StateSink
from lab2mqtt.store import StoreSection

from .labels import Labels, label_of

MOST_A_DAY = 200
"""More writes than this of one parameter in 24 hours raise the problem."""
CALM_A_DAY = 150
"""The problem ends at this count, so that a pace near the limit does not keep raising it."""
_KEY = "parameter_writes"
_KEPT = {vol.Required("total"): int, vol.Required("recent"): {str: TIMES}}


class RegulatorWear:
    """Keeps the total of writes, and the times of each parameter's recent ones, in the store.

    It raises and ends the problem `frequent_writes`, and never holds a write back.
    """

    def __init__(
        self,
        storage: StoreSection,
        sink: StateSink,
        labels: Labels,
        set_problem: Callable[[str, str | None], None],
    ) -> None:
        self._storage, self._labels, self._set_problem = storage, labels, set_problem
        kept = storage.get(_KEY, _KEPT, {"total": 0, "recent": {}})
        self._count = WriteCount(sink, kept["total"], self._remember)
        self._recent: dict[str, list[float]] = kept["recent"]
        self._is_raised = False

    def start(self) -> None:
        self._count.start()

    def add(self, key: str) -> None:
        times = [*self._recent.get(key, ()), *times_now(1)]
        self._recent = self._recent | {key: times[-MOST_A_DAY - 1 :]}
        self.check()
        self._count.add(1)

    def check(self) -> None:
        """Let old writes expire. That alone is no reason to save the store."""
        recent = {key: of_the_last_day(times) for key, times in self._recent.items()}
        self._recent = {key: times for key, times in recent.items() if times}
        limit = CALM_A_DAY if self._is_raised else MOST_A_DAY
        worn = next((key for key, times in recent.items() if len(times) > limit), None)
        self._is_raised = worn is not None
        self._set_problem("frequent_writes", worn and self._explanation(worn))

    def _explanation(self, key: str) -> str:
        return (
            f"The instrument's memory is being worn out: {label_of(key, self._labels)} was written "
            f"over {MOST_A_DAY} times in a day. Look for an automation that keeps changing it or "
            "the target, and have it do so less often."
        )

    def _remember(self) -> None:
        self._storage.set(_KEY, {"total": self._count.total, "recent": self._recent})
