"""Reaches one sensor at its address, which may differ from the configured one after a move."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from itertools import cycle

import voluptuous as vol

from lab2mqtt.bus.framing.late_replies import LATE_REPLY_WINDOW
from lab2mqtt.bus.line import SEARCH_TIMEOUT, is_answered
from lab2mqtt.bus.scheduling import Priority
from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.driver import DriverContext
from lab2mqtt.devices.link import Link
from lab2mqtt.devices.unreadable import UnreadableValues
from lab2mqtt.errors import ConflictError, NoReplyError, RefusedError
from lab2mqtt.store import StoreSection

from .profile import ADDRESSES
from .protocol import VECTOR_REPLY, AccelerometerRequests, Command, Vector

_ADDRESS = vol.All(int, vol.In(ADDRESSES))
_STORED = {vol.Required(key): _ADDRESS for key in ("configured", "current")} | {"other": _ADDRESS}
_LONGEST_BUSY_TIME = 4.0
"""A sensor that writes its flash may ignore all requests for this long."""
_LOG = logging.getLogger(__name__)


def current_address(configured: int, storage: StoreSection) -> int:
    """A move counts only while the configuration still names the address that it began from."""
    stored = _stored(storage)
    if configured == stored.get("current"):
        # The configuration has caught up, so the old address would now mean another sensor.
        storage.set("address", stored | {"configured": configured}, within=0)
    return stored["current"] if configured == stored.get("configured") else configured


class Node:
    """One sensor on a line: its link, the requests for its address, and its unreadable values.

    It can move the sensor to another address, and then calls `on_move` with the old and the new.
    """

    def __init__(
        self,
        address: int,
        link: Link,
        unreadable: UnreadableValues,
        context: DriverContext,
        on_move: Callable[[int, int], None],
    ) -> None:
        self.link, self.unreadable = link, unreadable
        self.address, self.requests = address, AccelerometerRequests(address)
        self._storage, self._claim, self._on_move = context.storage, context.claim_address, on_move
        if _stored(self._storage).get("current") != address:
            self._storage.set("address", None, within=0)
        self.other_address = _stored(self._storage).get("other")
        """Where the sensor may be instead, as long as a move is not known to be saved."""

    async def echo(self) -> None:
        await self.link.probe(self.requests.echo())

    async def probe(self) -> None:
        """Check that the sensor answers. After a move that was not saved, try both addresses."""
        try:
            await self.echo()
        except NoReplyError as silence:
            if (other := self.other_address) is None:
                raise
            try:
                with self._claim(other):
                    await self.link.probe(AccelerometerRequests(other).echo())
                    _LOG.warning(
                        "A sensor answers at address %d, not %d, so the bridge uses that address",
                        other,
                        self.address,
                    )
                    self._follow(other)
            except ConflictError:
                raise silence from None

    async def send_flash_command(self, command: Command) -> None:
        """Send a command that is harmless to repeat, and wait until the sensor answers again."""
        await self.link.ask_with_retries(self.requests.command(command))
        await self.find(self.address)

    async def find(self, *addresses: int) -> int:
        """Return the first of these addresses at which the sensor answers once it is not busy."""
        clock = asyncio.get_running_loop().time
        deadline = clock() + _LONGEST_BUSY_TIME
        for address in cycle(addresses):
            with suppress(NoReplyError):
                await self.link.probe(AccelerometerRequests(address).echo())
                return address
            if clock() > deadline:
                break
        tried = " or ".join(map(str, addresses))
        raise NoReplyError(f"the sensor no longer answers at address {tried}")

    async def move(self, target: int, request: Request[bool]) -> None:
        """Send a request that gives the sensor this address, and follow it there."""
        link = self.link
        with self._claim(target):
            if await is_answered(link.line, AccelerometerRequests(target).echo(), link):
                message = f"address {target} is in use on {link.line.name}"
                raise ConflictError(message, field="address")
            # It is stored first, so that a crash in the middle cannot lose the sensor.
            await self._storage.commit(address=self._record(other=target))
            self.other_address = target
            if await self._send_move(self.address, target, request):
                self._follow(target)
                return
        self.mark_saved()
        raise RefusedError(
            f"the sensor did not take the new address, and stays at address {self.address}"
        )

    async def fetch(self, origin: int) -> None:
        """Move a new sensor from that address to this one. The caller must have it saved."""
        with self._claim(origin):
            if await is_answered(self.link.line, self.requests.echo(), self.link):
                return  # it is here already, perhaps from an earlier try
            await self._require_one_sensor_at(origin)
            request = AccelerometerRequests(origin).move_to(self.address)
            if not await self._send_move(origin, self.address, request):
                raise RefusedError(
                    f"the new sensor did not take the address, and stays at address {origin}"
                )

    async def _require_one_sensor_at(self, address: int) -> None:
        """Two sensors at one address would both move, and their replies garble each other."""
        link, line, requests = self.link, self.link.line, AccelerometerRequests(address)
        if not await is_answered(line, requests.echo(), link):
            raise NoReplyError(
                f"No sensor answers at address {address} on {line.name}. Check the new sensor's "
                "power and cable. If it has been used before, give its from_address."
            )
        # Until then, a second sensor's reply would pass for a late one of the old sensor.
        await asyncio.sleep(LATE_REPLY_WINDOW)
        for _ in range(link.attempts):
            async with line.reserved(link):
                junk = line.junk_bytes
                request = requests.vector(Vector.MEAN)
                outcome = await line.exchange(request, link, Priority.COMMAND, line.timeout)
                await asyncio.sleep(SEARCH_TIMEOUT)
            if outcome.frame and line.junk_bytes - junk < VECTOR_REPLY.longest:
                return
        raise ConflictError(
            f"More than one sensor seems to answer at address {address}, since its replies are "
            "garbled. Connect the new sensors one at a time."
        )

    def mark_saved(self) -> None:
        """Note that the sensor has its present address in its flash."""
        if self.other_address is not None:
            self.other_address = None
            self._storage.set("address", self._record(), within=0)

    async def _send_move(self, origin: int, target: int, request: Request[bool]) -> bool:
        """Tell whether the sensor has gone from `origin` to `target`."""
        for _ in range(self.link.attempts):
            acknowledged = False
            with suppress(NoReplyError):
                acknowledged = await self.link.ask(request)
            found = await self.find(target, origin)
            if found == origin and acknowledged:  # it may keep its address until that is saved
                with suppress(NoReplyError):
                    await self.link.ask(AccelerometerRequests(origin).command(Command.SAVE))
                found = await self.find(target, origin)
            if found == target:
                return True
        return False

    def _follow(self, address: int) -> None:
        origin = self.other_address = self.address
        self._storage.set("address", self._record(current=address, other=origin), within=0)
        self.address, self.requests = address, AccelerometerRequests(address)
        self._on_move(origin, address)

    def _record(self, **changes: int) -> dict[str, int]:
        configured = _stored(self._storage).get("configured", self.address)
        return {"configured": configured, "current": self.address, **changes}


def _stored(storage: StoreSection) -> dict[str, int]:
    return dict(storage.get("address", _STORED, {}))
