"""Follows the running bridge for as long as a command runs, through every kind of outage."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from lab2mqtt.config.model import Config
from lab2mqtt.errors import OfflineError
from lab2mqtt.mqtt.connection.client import BrokerError
from lab2mqtt.mqtt.topics import BRIDGE
from lab2mqtt.tasks import wait_for_event

from .view import DeviceView, LabView
from .watch import BridgeWatch, watching

_ROLL_CALL_INTERVAL = 1.0
_LONGEST_SILENCE = 2.5
"""The broker itself takes much longer to notice a bridge that hangs, or whose cable is cut."""
_RETRY_PAUSE = 1.0
_NO_ANSWER = "the bridge does not answer"


@dataclass
class Feed:
    """The devices as they are now, whether they come from the bridge or from their ports."""

    lab: LabView
    changed: asyncio.Event = field(default_factory=asyncio.Event)
    find_outage: Callable[[], str | None] = lambda: None
    """Says why nothing is known at this moment, if so."""

    def device(self, name: str) -> DeviceView:
        """A device is offline during an outage, and also once it has been removed."""
        view = self.lab.bridge if name == BRIDGE else self.lab.devices.get(name, DeviceView())
        return replace(view, online=False) if self.find_outage() else view


@asynccontextmanager
async def following(config: Config) -> AsyncIterator[Feed]:
    """Raises NoBridgeError or BrokerError if the bridge cannot be reached at the beginning."""
    first: asyncio.Future[Feed] = asyncio.get_running_loop().create_future()
    task = asyncio.create_task(_follow(config, first), name="following the bridge")
    try:
        either: list[asyncio.Future[Any]] = [first, task]
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if task.done():
            task.result()
        yield first.result()
    finally:
        task.cancel()
        await asyncio.wait([task])
        if not task.cancelled():
            task.result()


async def _follow(config: Config, first: asyncio.Future[Feed]) -> None:
    changed = asyncio.Event()
    while True:
        try:
            async with watching(config, changed) as watch:
                if not first.done():
                    first.set_result(Feed(watch.lab, changed))
                await _call_the_roll(watch, first.result())
        except (OfflineError, BrokerError):
            if not first.done():
                raise
        await asyncio.sleep(_RETRY_PAUSE)


async def _call_the_roll(watch: BridgeWatch, feed: Feed) -> None:
    """Keep proving that the feed is current, and return once the connection is of no more use."""

    def find_outage() -> str | None:
        if watch.client.closed.is_set():
            return "lost the broker"
        if not watch.lab.bridge.online:
            return "the bridge is offline"
        # Unlike the loop's clock, the time of day also runs while this computer sleeps.
        return _NO_ANSWER if abs(time.time() - answered_at) > _LONGEST_SILENCE else None

    answered_at = time.time()
    feed.lab, feed.find_outage = watch.lab, find_outage
    try:
        while watch.lab.bridge.online:
            feed.changed.set()
            if not await watch.call_the_roll(_LONGEST_SILENCE):
                break
            answered_at = time.time()
            await wait_for_event(watch.client.closed, _ROLL_CALL_INTERVAL)
    finally:
        outage = find_outage() or _NO_ANSWER
        feed.find_outage = lambda: outage
        feed.changed.set()
