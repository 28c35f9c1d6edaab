"""The dimmer's store-every-write flag: off, but for single writes that should last."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from lab2mqtt.bus.shapes import Request
from lab2mqtt.devices.link import Link
from lab2mqtt.errors import BridgeError, NoReplyError

from .protocol import Requests
from .wear import Wear


class Storing:
    def __init__(self, link: Link, requests: Requests, wear: Wear) -> None:
        self._link, self._requests, self._wear = link, requests, wear
        self.may_be_on = True

    async def read(self) -> bool:
        self.may_be_on = await self._link.read(self._requests.is_storing(), expected=False)
        return self.may_be_on

    async def switch_off(self) -> None:
        self._wear.add(flag=1)
        await self.set(False)

    async def set(self, storing: bool) -> None:
        """The caller has put this write on the account."""
        self.may_be_on = True
        order, check = self._requests.set_storing(storing), self._requests.is_storing()
        await self._link.write(order, check, storing, "storing flag", refusals=1)
        self.may_be_on = storing

    async def write_again(self, order: Request[bool], what: str) -> None:
        """Store a value that is in effect already.

        Reading back cannot show that it was stored, so only an acknowledgement counts. One
        repeat costs this cell no more than the flag's cell pays anyway.
        """
        for attempt in range(2):
            if attempt:
                self._wear.add(other=1)
            with suppress(NoReplyError):
                if await self._link.ask(order):
                    return
        raise NoReplyError(f"the dimmer did not confirm storing its {what}, which is in effect")

    @asynccontextmanager
    async def switched_on(self) -> AsyncIterator[None]:
        """The caller has put two flag writes on the account."""
        try:
            await self.set(True)
            yield
        except BridgeError:
            with suppress(BridgeError):
                await self.set(False)
            raise
        await self.set(False)
