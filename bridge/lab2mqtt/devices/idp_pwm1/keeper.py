"""Decides which level the dimmer comes back with after a power cut, and spares its EEPROM."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

import voluptuous as vol

from lab2mqtt.devices.driver import Driver
from lab2mqtt.errors import BridgeError, StorageError
from lab2mqtt.logs import TroubleLog
from lab2mqtt.tasks import wait_for_event

from .storing import Storing
from .wear import Wear

STANDING_TIME = 10.0
"""A level is stored once it has stood for this long."""
_FLAG_WRITES = 2
_ROOM_FOR_A_LEVEL = 3 * _FLAG_WRITES
"""The level itself, the 0 that may follow it, and restarts of the dimmer."""
_RETRY_PAUSE = 10.0
_UNSETTLED = -1
"""A write was cut short, so not even a flag that is on tells what is stored."""
_LOG = logging.getLogger(__name__)


class Keeper:
    """Only the present level can be stored, since storing it means writing it again."""

    def __init__(
        self, driver: Driver, storing: Storing, wear: Wear, write: Callable[[int], Awaitable[None]]
    ) -> None:
        self._driver, self._storing, self._wear, self._write = driver, storing, wear, write
        self._clock = asyncio.get_running_loop().time
        self._keeps_levels = driver.options.extra["power_on"] == "previous"
        place = f"{driver.options.port} {driver.options.address}"
        if driver.memory.get("stored_at", str, place) != place:  # it may be another dimmer now
            driver.memory.set("stored_level", None)
        driver.memory.set("stored_at", place)
        self._stored: int | None = driver.memory.get(
            "stored_level", vol.All(int, vol.Range(-1, 255))
        )
        self._level: int | None = None
        self._since = 0.0
        self._commanded = False
        self._changed = asyncio.Event()
        self._storing_now = asyncio.Lock()
        self._unsafe = TroubleLog(_LOG)

    @property
    def stored(self) -> int | None:
        return None if self._stored == _UNSETTLED else self._stored

    def level_is(self, level: int | None, *, commanded: bool = False) -> None:
        """None while the level is moving or unknown."""
        if level != self._level:
            self._level, self._since = level, self._clock()
        elif not commanded:
            return
        self._commanded |= commanded
        self._changed.set()
        if level and self._stored != 0 and not self._keeps_levels:
            self._unsafe.report(
                f"{self._driver.id} may come back on after a power cut: switch it off once, "
                "so that power_on: off takes effect"
            )

    def look_again(self) -> None:
        self._changed.set()

    def found_storing(self, level: int) -> None:
        """With the flag on, the present level came from the EEPROM or went into it."""
        if self._stored != _UNSETTLED:
            self._remember(level)

    def found_unasked(self, level: int) -> None:
        if level != self._stored and self._stored != _UNSETTLED:
            self._remember(None)

    async def run(self) -> None:
        while True:
            self._changed.clear()
            wait = self._wait()
            if wait is None or wait > 0:
                await wait_for_event(self._changed, wait)
            elif not await self.store_if_due():
                await asyncio.sleep(_RETRY_PAUSE)

    async def store_if_due(self) -> bool:
        """Returns False after a failure."""
        try:
            async with self._storing_now:
                if self._level is not None and self._wait() == 0:
                    await self._store(self._level)
        except BridgeError as error:
            _LOG.debug("%s could not store its level: %s", self._driver.id, error)
            return False
        return True

    def _wait(self) -> float | None:
        """The seconds until the level is to be stored, or None if it is not."""
        level, room = self._level, self._wear.room()
        if room >= _ROOM_FOR_A_LEVEL:
            self._driver.flag_problem("eeprom_budget_spent", None)
        spent = "eeprom_budget_spent" in self._driver.problems
        later = max(self._wear.seconds_until_more_room(), 1)
        if level is None or not self._is_worth_storing(level):
            return later if spent else None
        if level == 0:
            # The room for this 0 was set aside when the level before it was stored.
            return 0 if room >= _FLAG_WRITES or self.stored else later
        standing = self._since + STANDING_TIME - self._clock()
        if standing > 0 or room >= _ROOM_FOR_A_LEVEL:
            return max(standing, 0)
        self._driver.flag_problem(
            "eeprom_budget_spent",
            "its level changes too often to store each; for now only off is stored",
        )
        return later

    def _is_worth_storing(self, level: int) -> bool:
        if level == self._stored or not self._driver.link.online:
            return False
        if not self._keeps_levels:
            return level == 0
        return self._commanded or self._stored is not None

    async def _store(self, level: int) -> None:
        # The account and the doubt reach the disk first, so that no crash can hide a write.
        with self._wear.booked(flag=_FLAG_WRITES, other=1) as booking:
            try:
                await self._driver.memory.commit(stored_level=_UNSETTLED)
            except StorageError:
                if level:
                    raise
            try:
                async with self._driver.link.command():
                    if self._level == level:
                        booking.used = True
                        self._stored = _UNSETTLED
                        async with self._storing.switched_on():
                            await self._write(level)
                            self._stored = level
            finally:
                self._remember(self._stored)

    def _remember(self, stored: int | None) -> None:
        self._stored = stored
        self._driver.memory.set("stored_level", stored)
        self._changed.set()
