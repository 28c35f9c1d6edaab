"""Reads the devices on their ports, in place of a bridge."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Collection, Mapping, Sequence
from contextlib import asynccontextmanager, nullcontext
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache, partial

from lab2mqtt.bus.transport.port_names import parse_gateway
from lab2mqtt.config.lines import LinePlan
from lab2mqtt.config.model import Config
from lab2mqtt.devices.profile import DeviceOptions
from lab2mqtt.errors import BridgeError, ConflictError
from lab2mqtt.mqtt.publishing.device_publisher import encode
from lab2mqtt.mqtt.topics import BRIDGE, Topics
from lab2mqtt.presence import Presence
from lab2mqtt.service.after_crash import bridge_answers, switch_off_after_crash
from lab2mqtt.service.calling import passive_devices, wait_for_first_contact
from lab2mqtt.service.running_devices import RunningDevices, unknown_device
from lab2mqtt.service.unconfirmed_offs import UnconfirmedOffs
from lab2mqtt.state_sink import StateSink
from lab2mqtt.store import Store
from lab2mqtt.tasks import Tasks
from lab2mqtt.watcher_link import wait_for_last_run

from ..common import warn
from .feed import Feed
from .typed import OUTPUT
from .view import LabView, printable
from .watch import ViewSink

_REFRESH_INTERVAL = 0.5


class _Sink(ViewSink):
    """Shows each new event once, but takes none, so that the store keeps them for the bridge."""

    def __init__(self, feed: Feed, device: str) -> None:
        super().__init__(feed.lab.view_of(device), feed.changed)
        self._events, self._device = feed.lab.events, device
        self._began = datetime.now(UTC).isoformat("T", "milliseconds")
        self._shown_until: dict[str, str] = {}

    def event(self, key: str, event: Mapping[str, object], done: Callable[[bool], None]) -> None:
        # An event that is not taken comes again, so only a later time marks a new one.
        if (time := str(event["time"])) > self._shown_until.get(key, self._began):
            self._shown_until[key] = time
            self._events.append((self._device, key, encode(event).decode()))
            self.changed.set()
        done(False)


@asynccontextmanager
async def reading_ports(
    config: Config, names: Collection[str], repeat_interval: float | None = None
) -> AsyncIterator[Feed]:
    """Send the owed offs, and then read the named devices, or all. Nothing else is written.

    With `repeat_interval`, even a reading within its dead band is shown that often. Raises
    ConflictError while a bridge runs, and at the end BridgeError if a load may still be on.
    """
    if BRIDGE in names:
        raise BridgeError("with --direct there is no bridge to show; name a device")
    await asyncio.to_thread(wait_for_last_run, config.data_dir, config.id)
    logging.disable(logging.NOTSET)  # the log says which loads are switched off
    still_on = await switch_off_after_crash(config, was_killed=False)
    logging.disable(logging.WARNING)
    for device, cause in still_on.items():
        warn(printable(f"{device} may still be on: {cause}"))
    feed = Feed(LabView(Topics(config.id, config.mqtt.discovery_prefix)))
    store, presence, tasks = Store(config.data_dir, config.id), Presence(), Tasks()
    presence.broker_connected()  # drivers report only while somebody listens
    async with passive_devices(config, store, partial(_Sink, feed), presence) as running:
        if store.failure:
            warn(store.failure)
        store.on_failure = cache(warn)  # a save that fails is tried again and again
        # An off may go to any port, and must not disturb the devices that are there now.
        plans = await _choose_lines(running, names, every_line=bool(still_on))
        devices = _Devices(running, plans, feed, repeat_interval)
        offs = UnconfirmedOffs(running, StateSink(), lambda: None)
        try:
            devices.refresh()
            tasks.spawn("sending owed offs", offs.run(nullcontext, lambda _: False))
            await wait_for_first_contact(running)
            devices.refresh()
            tasks.spawn("refreshing the devices", devices.keep_refreshing())
            yield feed
        finally:
            await tasks.close()
        if left_on := [device for device in still_on if offs.warnings(device)]:
            raise BridgeError(f"{', '.join(left_on)} may still be on; check it, or cut its power")


async def _choose_lines(
    running: RunningDevices, names: Collection[str], *, every_line: bool
) -> list[LinePlan]:
    plans = running.plan_start(warn)
    known = [each.id for plan in plans for each in plan.devices]
    for name in names:
        if name not in known:
            raise unknown_device(name, known)
    if names and not every_line:
        plans = [plan for plan in plans if any(each.id in names for each in plan.devices)]
    # A bridge with another data folder locks its local ports, but a gateway may accept both.
    if any(parse_gateway(plan.name) for plan in plans) and await bridge_answers(running.config):
        raise ConflictError(
            f"a bridge with the id {running.config.id} is already running; leave out --direct"
        )
    return plans


class _Devices:
    """Starts the devices of some lines, and keeps their problems in the feed.

    A dimmer that is still owed an off starts only once that off has been confirmed.
    """

    def __init__(
        self,
        running: RunningDevices,
        plans: Sequence[LinePlan],
        feed: Feed,
        repeat_interval: float | None,
    ) -> None:
        self._running, self._feed, self._repeat_interval = running, feed, repeat_interval
        lines = [(running.lines.open(plan.name, plan.baud_rate), plan.devices) for plan in plans]
        self._all = [(options, line) for line, devices in lines for options in devices]
        self._started: set[str] = set()

    async def keep_refreshing(self) -> None:
        while True:
            await asyncio.sleep(_REFRESH_INTERVAL)
            self.refresh()

    def refresh(self) -> None:
        entries = {}
        for options, line in self._all:
            name, connection = options.id, line.connection
            if name not in self._started and not self._is_owed_off(options, connection.baud_rate):
                self._started.add(name)
                interval = self._repeat_interval or options.repeat_interval
                self._running.start(replace(options, repeat_interval=interval), line)
            runner, view = self._running.runners.get(name), self._feed.lab.view_of(name)
            if not runner:  # with no driver to declare them, only the output is known
                view.states.setdefault(OUTPUT, "None")
            entries[name] = {
                **{key: getattr(options, key) for key in ("type", "name", "port", "address")},
                "config": (runner.driver.options if runner else options).as_keys(),
                "problems": sorted(runner.driver.problems) if runner else [],
            }
            cause = "no usable answer" if connection.opened.is_set() else connection.problem
            view.offline_cause = None if view.online else cause
        self._feed.lab.on_info({"devices": entries})
        self._feed.changed.set()

    def _is_owed_off(self, options: DeviceOptions, baud_rate: int) -> bool:
        places = (each.place for each in self._running.ledger.abandoned)
        return any(each.is_at(options) and each.baud_rate == baud_rate for each in places)
