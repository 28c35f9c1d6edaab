"""The dimmer's store-every-write flag: off, but for single writes that should last."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from lab2mqtt.devices.link import Link
from lab2mqtt.errors import BridgeError, NoReplyError

from .protocol import Requests
from .wear import Wear


class Storing:
    def __init__(self, link: Link, requests: Requests) -> None:
        self._link, self._requests = link, requests

    async def read(self) -> bool:
        return await self._link.read(self._requests.is_storing(), expected=False)

    async def set(self, storing: bool) -> None:
        """The caller has put this write on the account."""
        order, check = self._requests.set_storing(storing), self._requests.is_storing()
        await self._link.write(order, check, storing, "storing flag", refusals=1)

    async def write_again(self, key: str, code: int, wear: Wear) -> None:
        """Store a setting that is in effect already, while the flag is on.

        It takes an acknowledgement, since reading back cannot show that it was stored, and a
        reading, since it may have been misheard. One repeat costs this cell no more than the
        flag's cell pays anyway.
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
        """The caller has put two flag writes on the account."""
        try:
            await self.set(True)
            yield
        except BridgeError:
            with suppress(BridgeError):
                await self.set(False)
            raise
        await self.set(False)
