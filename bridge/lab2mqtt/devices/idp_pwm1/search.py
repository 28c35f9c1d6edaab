"""Looks for a silent dimmer at other baud rates than its line's."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager
from enum import Enum, auto

from lab2mqtt.bus.scheduling import Priority
from lab2mqtt.bus.transport.port_names import has_fixed_baud_rate
from lab2mqtt.devices.link import Link
from lab2mqtt.errors import NoReplyError
from lab2mqtt.state_sink import StateSink

from .profile import PROFILE
from .protocol import DimmerRequests

_FACTORY_RATE = PROFILE.baud_rates[0]
_FIRST_SEARCH, _SEARCH_PERIOD = 2, 8
"""The search follows the second silence, and then every eighth."""
_WRONG_RATE = "wrong_baud_rate"


class LineUse(Enum):
    """What is known of the devices on a line, which decides whether its rate may be changed."""

    IN_USE = auto()
    """A device has answered at its rate, or one that is no dimmer depends on that rate."""
    SILENT = auto()
    """No dimmer has answered since the start, but the data folder knows one."""
    NEW = auto()
    """No dimmer has ever answered, as on a computer that has only the configuration file."""


class RateSearch:
    """Looks at the other baud rates for a dimmer that has not answered since the start.

    A new line follows the dimmer, unless the user has given it a rate. Otherwise the user is told.
    """

    def __init__(
        self,
        link: Link,
        address: int,
        sink: StateSink,
        remember: Callable[[int], Awaitable[None]],
    ) -> None:
        self.has_answered = False
        self._link, self._address = link, address
        self._sink, self._remember = sink, remember
        self._silences = 0
        self._advice = "if it has another baud rate, use the action adopt"

    def on_answered(self) -> None:
        if not self.has_answered:
            self.has_answered = True
            self._sink.warn_while(_WRONG_RATE, None)

    async def after_silence(self, silence: NoReplyError, use: Callable[[], LineUse]) -> None:
        """Return if the line has followed the dimmer. Otherwise raise, with advice if it helps."""
        line = self._link.line
        if self.has_answered or has_fixed_baud_rate(line.name):
            raise silence
        self._silences += 1
        if self._silences % _SEARCH_PERIOD == _FIRST_SEARCH:
            for rate in PROFILE.baud_rates:
                if await self._try(rate, use):
                    return
        raise type(silence)(f"{silence}; {self._advice}")

    async def _try(self, rate: int, use: Callable[[], LineUse]) -> bool:
        link, line = self._link, self._link.line
        if use() is LineUse.IN_USE:
            return False
        async with line.reserved(link), link.uninterruptible():
            line_rate = line.connection.baud_rate
            # Another dimmer may have been found while this one waited for the line.
            if use() is LineUse.IN_USE or rate == line_rate:
                return False
            if not await find_rate(link, self._address, [rate]):
                return False
            if use() is not LineUse.NEW or line_rate != _FACTORY_RATE:
                self._advice = (
                    f"the dimmer answers at {rate} baud, but its line runs at {line_rate}. Set "
                    f"baud_rate: {rate} for its port in the file, or use the action adopt"
                )
                self._sink.warn_while(_WRONG_RATE, self._advice)
                return False
            await line.set_baud_rate(rate)
            self.has_answered = True
        self._sink.warn(f"the dimmer was found at {rate} baud, so {line.name} uses that rate now")
        await self._remember(rate)
        return True


@asynccontextmanager
async def at_rate(link: Link, rate: int) -> AsyncIterator[int]:
    """Reserve the line, and run it at this rate for a moment. The block gets the usual rate."""
    line = link.line
    async with line.reserved(link), link.uninterruptible():
        line_rate = line.connection.baud_rate
        async with line.running_at(rate):
            yield line_rate


async def find_rate(link: Link, address: int, rates: Iterable[int]) -> int | None:
    """Return the first of these rates at which the address answers. Nothing is written."""
    for rate in rates:
        async with at_rate(link, rate):
            if await _answers(link, address):
                return rate
    return None


async def find_new_dimmer(link: Link, address: int, other_address: int | None) -> int:
    """Return the rate of the dimmer at `address`. If there is none, raise and say what to do."""
    line = link.line
    is_fixed = has_fixed_baud_rate(line.name)
    rates = [line.connection.baud_rate]
    rates += [each for each in PROFILE.baud_rates if each not in rates and not is_fixed]
    if rate := await find_rate(link, address, rates):
        return rate
    message = f"No dimmer answers at address {address} on {line.name}."
    if other_address is not None and await find_rate(link, other_address, rates):
        raise NoReplyError(
            f"{message} One answers at address {other_address}, and may be at full power. If it "
            f"is the new one, set its DIP switch to {address}."
        )
    message += f" Check the new dimmer's power and cable, and set its DIP switch to {address}."
    if is_fixed:
        message += f" A new dimmer needs the gateway to be set to {_FACTORY_RATE} baud."
    raise NoReplyError(message)


async def _answers(link: Link, address: int) -> bool:
    """Two whole replies must come, since a late reply or the noise of a wrong rate can make one."""
    request, replies = DimmerRequests(address).read("level"), 0
    for _ in range(4):
        outcome = await link.line.exchange(request, link, Priority.COMMAND, link.line.timeout)
        if outcome.frame is None and not outcome.garbled:
            return False
        replies += outcome.frame is not None
        if replies == 2:
            return True
    return False
