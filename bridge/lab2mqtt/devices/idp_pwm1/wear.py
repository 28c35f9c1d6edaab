"""The account of EEPROM writes, which outlives the bridge."""

import math
import time

import voluptuous as vol

from lab2mqtt.outlet import Outlet
from lab2mqtt.store import Memory

DAILY_WRITES = 30
"""To any one cell. At that pace 100,000 writes last nine years."""
_DAY = 24 * 3600
_TIMES = [vol.Any(int, float)]
_KEPT = {vol.Required("total"): int, vol.Required("recent"): _TIMES}


class Wear:
    """Each stored value costs two writes of the flag, so the flag's cell is the one to watch."""

    def __init__(self, memory: Memory, outlet: Outlet) -> None:
        self._memory, self._outlet = memory, outlet
        kept = memory.get("eeprom", _KEPT, {"total": 0, "recent": []})
        self._total: int = kept["total"]
        self._recent: list[float] = kept["recent"]
        self._for_levels: list[float] = memory.get("eeprom_for_levels", _TIMES, self._recent)
        """Those of the recent writes that levels caused, and not restarts or settings."""
        self._booked = 0

    def room(self) -> int:
        """How many more flag writes the last 24 hours allow."""
        self._recent = _of_the_last_day(self._recent)
        return DAILY_WRITES - len(self._recent)

    def room_among_levels(self) -> int:
        """The room, if only the writes that levels caused are counted."""
        self._for_levels = _of_the_last_day(self._for_levels)
        return DAILY_WRITES - len(self._for_levels)

    def charge_to_levels(self, flag: int) -> None:
        """Note that a level causes so many of the coming flag writes."""
        self._for_levels = [*_of_the_last_day(self._for_levels), *_now(flag)]
        self._remember()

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
        self._memory.set("eeprom_for_levels", self._for_levels)


def _of_the_last_day(times: list[float]) -> list[float]:
    now = time.time()
    # A clock that was set back must not keep writes on the account for more than a day.
    return [min(when, now + 1) for when in times if when > now - _DAY]


def _now(times: int) -> list[int]:
    return [math.ceil(time.time())] * times
