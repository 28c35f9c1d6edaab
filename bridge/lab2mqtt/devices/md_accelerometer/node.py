"""A sensor's address, which may differ from the configured one after a move."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from itertools import cycle

import voluptuous as vol

from lab2mqtt.bus.line import is_answered
from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.link import Link
from lab2mqtt.errors import ConflictError, NoReplyError, RefusedError
from lab2mqtt.store import StoreSection

from .profile import ADDRESSES
from .protocol import AccelerometerRequests, Command

_ADDRESS = vol.All(int, vol.In(ADDRESSES))
_STORED = {
    vol.Required("configured"): _ADDRESS,
    vol.Required("current"): _ADDRESS,
    "other": _ADDRESS,
}
_LONGEST_BUSY_TIME = 4.0
_LOG = logging.getLogger(__name__)


def current_address(configured: int, storage: StoreSection) -> int:
    """A move counts only while the configuration still names the address it began from."""
    stored: dict[str, int] = storage.get("address", _STORED, {})
    if configured == stored.get("current"):
        # The configuration has caught up, so the old address would now mean another sensor.
        storage.set("address", stored | {"configured": configured}, within=0)
    return stored["current"] if configured == stored.get("configured") else configured


class Node:
    def __init__(
        self,
        address: int,
        link: Link,
        storage: StoreSection,
        claim: Callable[[int], AbstractContextManager[None]],
        on_move: Callable[[int, int], None],
    ) -> None:
        self._link, self._storage = link, storage
        self._claim, self._on_move = claim, on_move
        if self._stored().get("current") != address:
            storage.set("address", None, within=0)
        self._other = self._stored().get("other")
        """Where the sensor may be instead, as long as a move is not known to be saved."""
        self.requests = AccelerometerRequests(address)

    @property
    def is_unsaved(self) -> bool:
        return self._other is not None

    def echo(self) -> Request[bool]:
        return self.requests.echo()

    async def probe(self) -> None:
        try:
            await self._link.probe(self.echo())
        except NoReplyError as silence:
            if (other := self._other) is None:
                raise
            try:
                with self._claim(other):
                    await self._link.probe(AccelerometerRequests(other).echo())
                    _LOG.warning("A sensor is at address %d, not %d", other, self.requests.node)
                    self._adopt(other)
            except ConflictError:
                raise silence from None

    async def send_flash_command(self, command: Command) -> None:
        """For a harmless order that uses the flash: it may be deaf before or after it answers."""
        await self._link.ask_with_retries(self.requests.command(command))
        await self.find(self.requests.node)

    async def find(self, *addresses: int) -> int:
        """The first of these at which the sensor answers, once it is no longer deaf."""
        clock = asyncio.get_running_loop().time
        deadline = clock() + _LONGEST_BUSY_TIME
        for address in cycle(addresses):
            with suppress(NoReplyError):
                await self._link.probe(AccelerometerRequests(address).echo())
                return address
            if clock() > deadline:
                break
        places = " or ".join(map(str, addresses))
        raise NoReplyError(f"the sensor no longer answers at address {places}")

    async def move(self, target: int, request: Request[bool]) -> None:
        """Send an order that gives the sensor this address, and follow it there."""
        link, origin = self._link, self.requests.node
        with self._claim(target):
            if await is_answered(link.line, AccelerometerRequests(target).echo(), link):
                message = f"address {target} is in use on {link.line.name}"
                raise ConflictError(message, field="address")
            # Written first, so that a crash in the middle cannot lose the sensor.
            await self._storage.commit(address=self._record(target))
            self._other = target
            for _ in range(link.attempts):
                if await self._has_moved(target, request):
                    self._adopt(target)
                    return
        self.mark_saved()
        raise RefusedError(f"the sensor stays at address {origin}")

    async def _has_moved(self, target: int, request: Request[bool]) -> bool:
        origin, acknowledged = self.requests.node, False
        with suppress(NoReplyError):
            acknowledged = await self._link.ask(request)
        found = await self.find(target, origin)
        if found == origin and acknowledged:  # it may keep its address until the new one is saved
            with suppress(NoReplyError):
                await self._link.ask(self.requests.command(Command.SAVE))
            found = await self.find(target, origin)
        return found == target

    def mark_saved(self) -> None:
        """The sensor has saved its address."""
        if self._other is not None:
            self._other = None
            self._storage.set("address", self._record(None), within=0)

    def _adopt(self, address: int) -> None:
        origin = self.requests.node
        self._storage.set("address", self._record(origin) | {"current": address}, within=0)
        self._other, self.requests = origin, AccelerometerRequests(address)
        self._on_move(origin, address)

    def _stored(self) -> dict[str, int]:
        stored: dict[str, int] = self._storage.get("address", _STORED, {})
        return stored

    def _record(self, other: int | None) -> dict[str, int]:
        current = self.requests.node
        record = {"configured": self._stored().get("configured", current), "current": current}
        return record if other is None else record | {"other": other}
