"""A sensor's address, which may differ from the configured one after a move."""

import logging
from collections.abc import Callable, Container
from contextlib import suppress

import voluptuous as vol

from lab2mqtt.bus.search import is_answered
from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.link import Link
from lab2mqtt.errors import ConflictError, NoReplyError, RefusedError
from lab2mqtt.store import Memory

from .profile import ADDRESSES
from .protocol import Order, Requests

_ADDRESS = vol.All(int, vol.In(ADDRESSES))
_KEPT = {
    vol.Required("configured"): _ADDRESS,
    vol.Required("current"): _ADDRESS,
    "other": _ADDRESS,
}
_LOG = logging.getLogger(__name__)


def recall(configured: int, memory: Memory) -> dict[str, int]:
    """A move counts only while the configuration still names the address it began from."""
    kept: dict[str, int] = memory.get("address", _KEPT, {})
    if configured in (kept.get("configured"), kept.get("current")):
        return kept
    return {"configured": configured, "current": configured}


class Node:
    def __init__(
        self,
        configured: int,
        link: Link,
        memory: Memory,
        taken: Callable[[], Container[int]],
        on_move: Callable[[int, int], None],
    ) -> None:
        self._link, self._memory = link, memory
        self._taken, self._on_move = taken, on_move
        kept = recall(configured, memory)
        self._configured = kept["configured"]
        self._other = kept.get("other")
        """Where the sensor may be instead, as long as a move is not known to be saved."""
        self.requests = Requests(kept["current"])

    async def probe(self) -> None:
        try:
            await self._link.probe(self.requests.order(Order.ECHO))
        except NoReplyError:
            other = self._other
            if other is None or other in self._taken():
                raise
            await self._link.probe(Requests(other).order(Order.ECHO))
            _LOG.warning("A sensor was found at address %d, not %d", other, self.requests.node)
            self._adopt(other)

    async def move(self, target: int, order: Request[bool]) -> None:
        """Send an order that gives the sensor this address, and follow it there."""
        link, origin = self._link, self.requests.node
        echo = Requests(target).order(Order.ECHO)
        if target in self._taken() or await is_answered(link.line, echo, link):
            raise ConflictError(f"address {target} is in use on {link.line.name}", field="address")
        # Written first, so that a crash in the middle cannot lose the sensor.
        await self._memory.commit(address=self._record(target))
        self._other = target
        for _ in range(link.attempts):
            with suppress(NoReplyError):
                await link.ask(order)
                await self._save_if_unmoved()
            with suppress(NoReplyError):
                await link.insist(echo)
                self._adopt(target)
                return
            await link.insist(Requests(origin).order(Order.ECHO))
        self.settled()
        raise RefusedError(f"the sensor stays at address {origin}")

    async def _save_if_unmoved(self) -> None:
        """A sensor may keep its address until the new one is saved. One that moved is deaf."""
        await self._link.ask(self.requests.order(Order.SAVE))

    def settled(self) -> None:
        """The sensor has saved its address."""
        if self._other is not None:
            self._other = None
            self._memory.set("address", self._record(None), within=0)

    def _adopt(self, address: int) -> None:
        self._other, self.requests = self.requests.node, Requests(address)
        self._memory.set("address", self._record(self._other), within=0)
        self._on_move(self._other, address)

    def _record(self, other: int | None) -> dict[str, int]:
        record = {"configured": self._configured, "current": self.requests.node}
        return record if other is None else record | {"other": other}
