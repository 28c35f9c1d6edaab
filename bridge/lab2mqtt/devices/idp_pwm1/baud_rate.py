"""Moves one dimmer to its line's baud rate, or all dimmers of a line and its port to another."""

import logging
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AsyncExitStack, suppress
from weakref import WeakSet

import voluptuous as vol

from lab2mqtt.bus.line import Line, is_answered
from lab2mqtt.bus.transport.port_names import has_fixed_baud_rate
from lab2mqtt.devices.driver import Driver
from lab2mqtt.devices.life_cycle import LifeCycle
from lab2mqtt.devices.link import Link
from lab2mqtt.errors import BridgeError, BusyError, ConflictError, NoReplyError
from lab2mqtt.store import StoreSection

from .eeprom import Autosave, EepromWear
from .profile import ADDRESSES, PROFILE
from .protocol import DimmerRequests
from .search import at_rate

_LOG = logging.getLogger(__name__)
_moving: WeakSet[Line] = WeakSet()


class BaudRateSwitch:
    """Changes one dimmer's baud rate.

    Until the whole line has changed, it stores the other rate, at which the dimmer may be left.
    """

    def __init__(
        self,
        device_id: str,
        link: Link,
        life_cycle: LifeCycle,
        storage: StoreSection,
        requests: DimmerRequests,
        wear: EepromWear,
    ) -> None:
        self.id, self.link, self.life_cycle = device_id, link, life_cycle
        self._storage, self._requests, self._wear = storage, requests, wear
        self.stray_rate: int | None = storage.get("stray_rate", vol.In(PROFILE.baud_rates))

    async def begin(self, rate: int) -> None:
        await self._storage.commit(stray_rate=rate)
        self.stray_rate = rate

    def finish(self) -> None:
        self.stray_rate = None
        self._storage.set("stray_rate", None)

    async def send_rate(self, rate: int, link: Link) -> None:
        """The reply comes at the old rate, and only the new rate can confirm it."""
        self._wear.add(autosave=2, other=1)
        await Autosave(link, self._requests).set(True)
        with suppress(NoReplyError):
            await link.ask(self._requests.set_baud_rate(rate))

    async def confirm_rate(self, link: Link) -> None:
        await link.ask_with_retries(self._requests.versions())
        await Autosave(link, self._requests).set(False)

    async def recover(self, link: Link) -> None:
        """Look for the dimmer at the other rate, and bring it back to the line's."""
        async with at_rate(link, self.stray_rate or link.line.connection.baud_rate) as line_rate:
            await link.probe(self._requests.versions())
            await self.send_rate(line_rate, link)
        async with link.uninterruptible():
            await self.confirm_rate(link)
        self.finish()
        _LOG.info("%s is back at %d baud", self.id, line_rate)

    async def take_over(self, rate: int) -> None:
        """Switch off a new dimmer that answers at this rate, and give it the line's rate.

        The off comes first and is saved, since a new dimmer starts at full power.
        """
        link, requests = self.link, self._requests
        autosave = Autosave(link, requests)
        async with at_rate(link, rate) as line_rate:
            self._wear.add(autosave=2, other=1 + (rate != line_rate))
            off, check = requests.write("level", 0), requests.read("level")
            await link.write(off, check, 0, "level", refusals=1)
            await autosave.set(True)
            await autosave.write_again("level", 0, self._wear)
            if rate != line_rate:
                with suppress(NoReplyError):
                    await link.ask(requests.set_baud_rate(line_rate))
        await self.confirm_rate(link)
        self.finish()


async def move_line(
    link: Link,
    neighbours: Sequence[Driver],
    switches: Sequence[BaudRateSwitch],
    rate: int,
    remember: Callable[[int], Awaitable[None]],
) -> None:
    """`link` is that of the dimmer that was asked."""
    line = link.line
    if line in _moving:
        raise BusyError(f"the baud rate of {line.name} is being changed already")
    _moving.add(line)
    try:
        await _require_all_can_follow(line, neighbours, rate)
        async with AsyncExitStack() as held:
            for switch in switches:
                switch.life_cycle.require_open()
                held.enter_context(switch.life_cycle.working())
                switch.life_cycle.protect()
                await held.enter_async_context(switch.link.command())
            for switch in switches:
                await switch.begin(rate)
            await held.enter_async_context(line.reserved(link))
            await _move(link, switches, rate, remember)
    finally:
        _moving.discard(line)


async def _require_all_can_follow(line: Line, neighbours: Sequence[Driver], rate: int) -> None:
    if has_fixed_baud_rate(line.name):
        raise ConflictError("the bridge cannot change the baud rate of a socket:// gateway")
    for each in neighbours:
        if rate not in each.profile.baud_rates:
            raise ConflictError(f"{each.id} on the same line cannot run at {rate} baud")
        if not each.link.online:
            raise ConflictError(
                f"{each.id} on the same line is offline, so it would stay at the old baud rate"
            )
    known = {each.options.address for each in neighbours if each.profile is PROFILE}
    for address in ADDRESSES:
        if address not in known and await is_answered(
            line, DimmerRequests(address).versions(), line
        ):
            raise ConflictError(
                f"the dimmer at address {address} is not configured, "
                "so it would stay at the old baud rate"
            )


async def _move(
    link: Link,
    switches: Sequence[BaudRateSwitch],
    rate: int,
    remember: Callable[[int], Awaitable[None]],
) -> None:
    line = link.line
    old_rate = line.connection.baud_rate
    switch = switches[0]
    try:
        for switch in switches:
            await switch.send_rate(rate, link)
        await line.set_baud_rate(rate)
        for switch in switches:
            await switch.confirm_rate(link)
        await remember(rate)
    except BridgeError as error:
        cause = f"{switch.id} did not follow" if isinstance(error, NoReplyError) else error
        with suppress(BridgeError):
            await line.set_baud_rate(old_rate)
        lost = [each.id for each in switches if not await _return_to_old_rate(each, link)]
        outcome = f"; the bridge keeps looking for {', '.join(lost)} at both rates" if lost else ""
        raise type(error)(f"{cause}; the line stays at {old_rate} baud{outcome}") from error
    else:
        for switch in switches:
            switch.finish()
    finally:
        for switch in switches:
            switch.link.request_resync()


async def _return_to_old_rate(switch: BaudRateSwitch, link: Link) -> bool:
    with suppress(BridgeError):
        await switch.confirm_rate(link)
        switch.finish()
        return True
    with suppress(BridgeError):
        await switch.recover(link)
        return True
    return False
