"""Puts the bridge together, runs it, and takes it apart in a safe order."""

import asyncio
import logging
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

from lab2mqtt import __version__
from lab2mqtt.bus.transport.connection import Tap
from lab2mqtt.config.model import Config
from lab2mqtt.devices.life_cycle import Ending
from lab2mqtt.health.condition import Condition
from lab2mqtt.health.probe import answering
from lab2mqtt.health.systemd import Systemd
from lab2mqtt.mqtt.commands import Commands
from lab2mqtt.mqtt.publishing.publisher import Publisher
from lab2mqtt.mqtt.session import FindBroker, Session
from lab2mqtt.mqtt.topics import Topics
from lab2mqtt.presence import Audience
from lab2mqtt.store import Store
from lab2mqtt.tasks import Tasks, stop_signal

from .after_crash import note_outputs
from .bridge_actions import Administration
from .last_run import remembered_audience
from .reloading import ReadConfig
from .running_devices import RunningDevices
from .status import Status

_LOG = logging.getLogger(__name__)


@dataclass(frozen=True)
class LaunchOptions:
    """What the command that starts the bridge adds to the configuration."""

    tap: Tap | None = None
    health_socket: Path | None = None
    find_broker: FindBroker | None = None
    read_config: ReadConfig | None = None


async def run_bridge(config: Config, launch: LaunchOptions) -> None:
    """Run until a signal says to stop. Raises BridgeError if the bridge cannot run at all."""
    stop = stop_signal()
    store = Store(config.data_dir, config.id)
    store.open()
    try:
        with remembered_audience(store) as audience:
            bridge, path = _Bridge(config, store, audience, launch), launch.health_socket
            async with answering(path, bridge.condition) if path else nullcontext():
                await bridge.run(stop)
    finally:
        await store.close()


class _Bridge:
    def __init__(
        self, config: Config, store: Store, audience: Audience, launch: LaunchOptions
    ) -> None:
        publisher = Publisher(Topics(config.id, config.mqtt.discovery_prefix))
        self._channel, self._audience, self._store = publisher.bridge, audience, store
        self._running = RunningDevices(
            config, store, audience, publisher.open_channel, tap=launch.tap
        )
        self._status = Status(self._running, store, self._channel)
        self._administration = Administration(
            self._running, publisher, self._status, launch.read_config
        )
        self._commands = Commands(publisher, self._administration)
        self._session = Session(
            config.mqtt, publisher, audience, self._commands.hear, launch.find_broker
        )
        self._running.on_change = self._devices_changed
        store.on_trouble = self._channel.show_error
        if store.trouble:
            store.on_trouble(store.trouble)

    def _devices_changed(self) -> None:
        self._status.show_info()
        note_outputs(self._running.drivers(), self._store)

    def condition(self) -> Condition:
        online = [each.link.online for each in self._running.drivers()]
        return Condition(self._audience.connected, sum(online), len(online))

    async def run(self, stop: asyncio.Event) -> None:
        plans = self._running.plan_start(self._channel.warn)
        count = sum(len(plan.devices) for plan in plans)
        _LOG.info("lab2mqtt %s starts with %d device%s", __version__, count, "s" * (count != 1))
        # The audience first has news once the broker has been asked for a twin, or is away.
        self._running.lines.may_use_gateways.clear()
        self._audience.watch(self._running.lines.may_use_gateways.set)
        self._running.start_all(plans)
        self._devices_changed()
        watchers, systemd = Tasks(), Systemd()
        watchers.spawn("watching the lines", self._status.run())
        watchers.spawn("reporting to systemd", systemd.report(self.condition))
        session = asyncio.create_task(self._session.run(), name="talking to the broker")
        stopping = asyncio.create_task(stop.wait(), name="waiting for a signal")
        self._channel.availability(True)
        try:
            await asyncio.wait([session, stopping], return_when=asyncio.FIRST_COMPLETED)
        finally:
            # If a twin is running, the devices are in its hands: no failsafe may fire.
            has_twin = session.done()
            if not has_twin:
                self._running.lines.may_use_gateways.set()
            systemd.stopping()
            await self._administration.wind_down(Ending.TWIN if has_twin else Ending.STOP)
            await self._commands.close()
            await watchers.close()
            for task in (stopping, session):
                task.cancel()
            await asyncio.wait([stopping, session])
        if has_twin:
            session.result()
        _LOG.info("Stopped")
