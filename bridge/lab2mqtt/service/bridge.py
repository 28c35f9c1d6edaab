"""Puts the bridge together, runs it, and takes it apart in a safe order."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from lab2mqtt import __version__
from lab2mqtt.bus.transport.connection import Tap
from lab2mqtt.config.model import Config
from lab2mqtt.devices.life_cycle import StopReason
from lab2mqtt.devices.registry import LOAD_FAILURES
from lab2mqtt.health import Health, Systemd, answering
from lab2mqtt.mqtt.commands import Commands
from lab2mqtt.mqtt.publishing.publisher import Publisher
from lab2mqtt.mqtt.session import FindBroker, Session
from lab2mqtt.mqtt.topics import SEQUENCE, Topics
from lab2mqtt.presence import Presence
from lab2mqtt.store import Store
from lab2mqtt.tasks import Tasks, stop_signal

from .bridge_actions import BridgeActions
from .last_run import remembered_presence
from .reloading import ReadConfig
from .running_devices import RunningDevices
from .status import BridgeStatus

_STORE = "store"
_LOG = logging.getLogger(__name__)


@dataclass(frozen=True)
class LaunchOptions:
    """What the command that starts the bridge adds to the configuration."""

    tap: Tap | None = None
    health_socket: Path | None = None
    find_broker: FindBroker | None = None
    read_config: ReadConfig | None = None
    notify_systemd: Callable[[str], None] = lambda _: None


async def run_bridge(config: Config, launch: LaunchOptions) -> None:
    """Run until a signal says to stop. Raises BridgeError if the bridge cannot run at all."""
    stop = stop_signal()
    store = Store(config.data_dir, config.id)
    store.open()
    try:
        with remembered_presence(store) as presence:
            bridge, path = _Bridge(config, store, presence, launch), launch.health_socket
            async with answering(path, bridge.health) if path else nullcontext():
                await bridge.run(stop)
    finally:
        await store.close()


class _Bridge:
    """Connects the running devices, the broker session and the bridge's own actions."""

    def __init__(
        self, config: Config, store: Store, presence: Presence, launch: LaunchOptions
    ) -> None:
        publisher = Publisher(Topics(config.id, config.mqtt.discovery_prefix), store.is_older_than)
        self._device_publisher, self._presence = publisher.bridge, presence
        self._running = RunningDevices(
            config, store, presence, publisher.open_device, tap=launch.tap
        )
        self._status = BridgeStatus(self._running, store, self._device_publisher)
        self._actions = BridgeActions(self._running, publisher, self._status, launch.read_config)
        self._commands = Commands(publisher, self._actions)
        self._systemd = Systemd(launch.notify_systemd)
        self._session = Session(
            config.mqtt,
            publisher,
            presence,
            self._commands.on_message,
            self._running.topics,
            launch.find_broker,
        )
        self._running.on_change = self._status.show_info
        self._report_load_failures()
        store.on_saved = partial(self._show_saved, store)
        store.on_failure = partial(self._device_publisher.show_error, condition=_STORE)
        if store.failure:
            store.on_failure(store.failure)

    def _show_saved(self, store: Store) -> None:
        self._device_publisher.state(SEQUENCE, store.saved_sequence)
        self._device_publisher.show_error(None, _STORE)

    def _report_load_failures(self) -> None:
        if messages := [each.message for each in LOAD_FAILURES]:
            for message in messages:
                _LOG.warning("%s", message)
            self._device_publisher.show_error("; ".join(messages), "drivers")

    def health(self) -> Health:
        online = [each.link.online for each in self._running.drivers()]
        return Health(self._presence.connected, sum(online), len(online))

    async def run(self, stop: asyncio.Event) -> None:
        plans = self._running.plan_start(self._device_publisher.warn)
        count = sum(len(plan.devices) for plan in plans)
        _LOG.info("lab2mqtt %s starts with %d device%s", __version__, count, "s" * (count != 1))
        # Presence first changes once the broker has been checked for a duplicate, or is down.
        self._running.lines.may_use_gateways.clear()
        self._presence.watch(self._running.lines.may_use_gateways.set)
        self._running.start_all(plans)
        self._status.show_info()
        monitors, systemd = Tasks(), self._systemd
        monitors.spawn("watching the lines", self._status.run())
        monitors.spawn("sending owed offs", self._actions.send_owed_offs())
        monitors.spawn("reporting to systemd", systemd.report(self.health))
        session = asyncio.create_task(self._session.run(), name="talking to the broker")
        stopping = asyncio.create_task(stop.wait(), name="waiting for a signal")
        self._device_publisher.availability(True)
        try:
            await asyncio.wait([session, stopping], return_when=asyncio.FIRST_COMPLETED)
        finally:
            # If a duplicate is running, it controls the devices, so no failsafe may fire.
            has_duplicate = session.done()
            if not has_duplicate:
                self._running.lines.may_use_gateways.set()
            systemd.stopping()
            await self._actions.wind_down(
                StopReason.DUPLICATE if has_duplicate else StopReason.STOP
            )
            await self._commands.close()
            await monitors.close()
            for task in (stopping, session):
                task.cancel()
            await asyncio.wait([stopping, session])
        if has_duplicate:
            session.result()
        _LOG.info("Stopped")
