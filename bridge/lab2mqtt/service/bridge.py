"""Puts the bridge together, runs it, and takes it apart in a safe order."""

import asyncio
import logging

from lab2mqtt import __version__
from lab2mqtt.audience import Audience
from lab2mqtt.bus.connection import Tap
from lab2mqtt.config.model import Config
from lab2mqtt.mqtt.commands import Commands
from lab2mqtt.mqtt.publisher import Publisher
from lab2mqtt.mqtt.session import Session
from lab2mqtt.mqtt.topics import Topics
from lab2mqtt.store import Store

from .administration import Administration
from .roster import Roster
from .status import Status

_REQUEST_GRACE = 5.0
"""How long a stop waits for requests under way, so that no change is left half made."""
_LOG = logging.getLogger(__name__)


async def run_bridge(config: Config, stop: asyncio.Event, tap: Tap | None = None) -> None:
    """Run until `stop` is set. Raises BridgeError if the bridge cannot run at all."""
    store = Store(config.data_dir, config.id)
    store.open()
    memory = store.memory("bridge", "state")
    crashed = memory.get("running", bool, False)
    memory.set("running", True, within=0)
    try:
        await _Bridge(config, store, Audience(after_outage=crashed), tap).run(stop)
    finally:
        memory.set("running", None)
        await store.close()


class _Bridge:
    def __init__(self, config: Config, store: Store, audience: Audience, tap: Tap | None) -> None:
        publisher = Publisher(Topics(config.id, config.mqtt.discovery_prefix))
        self._channel = publisher.bridge
        self._roster = Roster(config, store, audience, publisher.open_channel, tap=tap)
        self._status = Status(self._roster, store, self._channel)
        self._commands = Commands(publisher, Administration(self._roster, publisher, self._status))
        self._session = Session(config.mqtt, publisher, audience, self._commands.hear)
        self._roster.on_change = self._status.show_info
        store.on_trouble = self._channel.show_error
        if store.trouble:
            store.on_trouble(store.trouble)

    async def run(self, stop: asyncio.Event) -> None:
        plans = self._roster.plan_start(self._channel.warn)
        count = sum(len(plan.devices) for plan in plans)
        _LOG.info("lab2mqtt %s starts with %d device%s", __version__, count, "s" * (count != 1))
        self._roster.start_all(plans)
        self._status.show_info()
        status = asyncio.create_task(self._status.run(), name="watching the lines")
        session = asyncio.create_task(self._session.run(), name="talking to the broker")
        stopping = asyncio.create_task(stop.wait(), name="waiting for a signal")
        self._channel.availability(True)
        try:
            await asyncio.wait([session, stopping], return_when=asyncio.FIRST_COMPLETED)
        finally:
            # If a twin is running, the devices are in its hands: no failsafe may fire.
            has_twin = session.done()
            self._commands.refuse_more()
            await self._commands.close(_REQUEST_GRACE)
            await self._roster.stop_all(leaving=not has_twin)
            for task in (status, stopping, session):
                task.cancel()
            await asyncio.wait([status, stopping, session])
        if has_twin:
            session.result()
        _LOG.info("Stopped")
