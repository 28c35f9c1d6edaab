"""The account of EEPROM writes, which outlives the bridge."""

import math
import time

import voluptuous as vol

from lab2mqtt.outlet import Outlet
from lab2mqtt.store import Memory

DAILY_WRITES = 30
"""To any one cell. At that pace 100,000 writes last nine years."""
_DAY = 24 * 3600
_KEPT = {vol.Required("total"): int, vol.Required("recent"): [vol.Any(int, float)]}


class Wear:
    """Each stored value costs two writes of the flag, so the flag's cell is the one to watch."""

    def __init__(self, memory: Memory, outlet: Outlet) -> None:
        self._memory, self._outlet = memory, outlet
        kept = memory.get("eeprom", _KEPT, {"total": 0, "recent": []})
        self._total: int = kept["total"]
        self._recent: list[float] = kept["recent"]
        self._booked = 0

    def room(self) -> int:
        """How many more flag writes the last 24 hours allow."""
        now = time.time()
        # A clock that was set back must not keep writes on the account for more than a day.
        self._recent = [min(when, now + 1) for when in self._recent if when > now - _DAY]
        return DAILY_WRITES - len(self._recent)

    def add(self, *, flag: int = 0, other: int = 0) -> None:
        self.room()
        self._recent = [*self._recent, *_now(flag)][-2 * DAILY_WRITES :]
        self._total += flag + other
        self._booked = max(self._booked - flag, 0)
        self._remember()
        self.show()

    def book(self, flag: int) -> None:
        """Keep so many coming flag writes on the stored account, until they happen or are 0."""
        if flag != self._booked:
            self._booked = flag
            self._remember()

    def show(self) -> None:
        self._outlet.state("eeprom_writes", self._total)

    def _remember(self) -> None:
        recent = [*self._recent, *_now(self._booked)]
        self._memory.set("eeprom", {"total": self._total, "recent": recent})


def _now(times: int) -> list[int]:
    return [math.ceil(time.time())] * times
