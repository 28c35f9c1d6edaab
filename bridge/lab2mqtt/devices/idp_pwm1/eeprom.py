"""The dimmer's EEPROM: the autosave mode that writes to it, and the count of those writes."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import voluptuous as vol

from lab2mqtt.devices.link import Link
from lab2mqtt.devices.write_count import TIMES, WriteCount, of_the_last_day, times_now
from lab2mqtt.errors import BridgeError, NoReplyError
from lab2mqtt.state_sink import StateSink
from lab2mqtt.store import StoreSection

from .protocol import DimmerRequests

DAILY_WRITES = 30
"""This is the limit for any one cell. At that pace 100,000 writes last nine years."""
_KEPT = {vol.Required("total"): int, vol.Required("recent"): TIMES}


class EepromWear:
    """Counts the writes to the dimmer's EEPROM in the store, and knows what the day still allows.

    Saving any value switches autosave on and off, so that cell wears first, and the limit is on it.
    """

    def __init__(self, storage: StoreSection, sink: StateSink) -> None:
        self._storage = storage
        kept = storage.get("eeprom", _KEPT, {"total": 0, "recent": []})
        self._count = WriteCount(sink, kept["total"], self._remember)
        self._recent: list[float] = kept["recent"]
        self._for_levels: list[float] = storage.get("eeprom_for_levels", TIMES, self._recent)
        """Those of the recent writes that levels caused, and not restarts or settings."""
        self._booked = 0

    def room(self) -> int:
        """How many more writes of autosave the last 24 hours allow."""
        self._recent = of_the_last_day(self._recent)
        return DAILY_WRITES - len(self._recent)

    def room_among_levels(self) -> int:
        """The room, if only the writes that levels caused are counted."""
        self._for_levels = of_the_last_day(self._for_levels)
        return DAILY_WRITES - len(self._for_levels)

    def charge_to_levels(self, autosave: int) -> None:
        """Note that a level causes so many of the coming writes of autosave."""
        self._for_levels = [*of_the_last_day(self._for_levels), *times_now(autosave)]
        self._remember()

    def add(self, *, autosave: int = 0, other: int = 0) -> None:
        self.room()
        self._recent = [*self._recent, *times_now(autosave)][-2 * DAILY_WRITES :]
        self._booked = max(self._booked - autosave, 0)
        self._count.add(autosave + other)

    def book(self, autosave: int) -> None:
        """Count so many coming writes of autosave in the store, until they happen or are 0."""
        if autosave != self._booked:
            self._booked = autosave
            self._remember()

    def start(self) -> None:
        self._count.start()

    def _remember(self) -> None:
        recent = [*self._recent, *times_now(self._booked)]
        self._storage.set("eeprom", {"total": self._count.total, "recent": recent})
        self._storage.set("eeprom_for_levels", self._for_levels)


class Autosave:
    """Reads and switches the mode in which the dimmer saves every write in its EEPROM.

    The mode is kept off, except for single writes that should outlast a power cut.
    """

    def __init__(self, link: Link, requests: DimmerRequests) -> None:
        self._link, self._requests = link, requests

    async def read(self) -> bool:
        return await self._link.read(self._requests.read_autosave(), expected=False)

    async def set(self, on: bool) -> None:
        """The caller must have counted this write."""
        write, check = self._requests.set_autosave(on), self._requests.read_autosave()
        await self._link.write(write, check, on, "storing flag", refusals=1)

    async def write_again(self, key: str, code: int, wear: EepromWear) -> None:
        """Save a setting that is in effect already, while autosave is on.

        It takes an acknowledgement, since reading back cannot show that it was saved, and a
        reading, since it may have been misheard. One repeat costs this cell no more than the
        cell of autosave pays anyway.
        """
        for _ in range(2):
            wear.add(other=1)
            with suppress(NoReplyError):
                accepted = await self._link.ask(self._requests.write(key, code))
                if accepted and await self._link.read(self._requests.read(key), code) == code:
                    return
        raise NoReplyError(f"the dimmer did not confirm storing its {key}")

    @asynccontextmanager
    async def switched_on(self) -> AsyncIterator[None]:
        """The caller must have counted two writes of autosave."""
        try:
            await self.set(True)
            yield
        except BridgeError:
            with suppress(BridgeError):
                await self.set(False)
            raise
        await self.set(False)
