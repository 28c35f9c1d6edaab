"""Keeps a view of devices up to date: from the broker, or from a driver in this process."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from lab2mqtt.config.model import Config
from lab2mqtt.entities import LAST_ERROR
from lab2mqtt.errors import BridgeError, OfflineError
from lab2mqtt.mqtt.connection.client import Client, Message, temporary_client
from lab2mqtt.mqtt.publishing import discovery
from lab2mqtt.mqtt.publishing.device_publisher import encode
from lab2mqtt.mqtt.topics import BRIDGE, Topics
from lab2mqtt.service.calling import connect_to_bridge
from lab2mqtt.service.running_devices import unknown_device
from lab2mqtt.state_sink import Description, State, StateSink
from lab2mqtt.tasks import wait_for_event

from .view import DeviceView, LabView, objects_in

_RETAINED_TIMEOUT = 5.0
_RETAINED_QUIET = 0.15
"""Some brokers deliver what they retain after later messages, so only a pause marks its end."""


@dataclass(frozen=True)
class BridgeWatch:
    """A connection to the broker, and the view of a running bridge that it keeps up to date."""

    client: Client
    topics: Topics
    lab: LabView
    changed: asyncio.Event
    """Set by each message, and by the loss of the broker."""

    def device(self, name: str) -> DeviceView:
        if name == BRIDGE:
            return self.lab.bridge
        if name not in self.lab.devices:
            raise unknown_device(name, self.lab.devices)
        return self.lab.devices[name]


@asynccontextmanager
async def watching(config: Config) -> AsyncIterator[BridgeWatch]:
    """Follow the running bridge, once its states are in. Raises NoBridgeError or BrokerError."""
    topics = Topics(config.id, config.mqtt.discovery_prefix)
    lab, changed, retained = LabView(topics), asyncio.Event(), asyncio.Event()

    def on_message(message: Message) -> None:
        lab.on_message(message)
        changed.set()
        if message.retained:
            retained.set()

    # Discovery has a connection of its own, since a broker that bars it may hang up.
    async with (
        connect_to_bridge(config, [topics.of("+", "+")], on_message) as client,
        temporary_client(config.mqtt, topics, on_message) as discovery_client,
    ):
        await discovery_client.join([topics.discovery("+")])
        clock = asyncio.get_running_loop().time
        deadline = clock() + _RETAINED_TIMEOUT
        retained.set()  # wait at least once, since not every broker marks retained messages
        while retained.is_set() or not lab.is_complete:
            if clock() > deadline:
                if lab.is_complete:  # a broker may mark live messages as retained too
                    break
                raise OfflineError(
                    "the bridge answers, but the broker does not hand out its states; "
                    f"it must retain messages, and allow reading {topics.of('#')}"
                )
            retained.clear()
            await wait_for_event(retained, _RETAINED_QUIET)
        lab.events.clear()
        closing = asyncio.create_task(client.closed.wait())
        closing.add_done_callback(lambda _: changed.set())
        try:
            yield BridgeWatch(client, topics, lab, changed)
        finally:
            closing.cancel()


@dataclass
class ViewSink(StateSink):
    """Takes what a driver in this process publishes, and keeps it in a DeviceView."""

    view: DeviceView = field(default_factory=DeviceView)
    changed: asyncio.Event = field(default_factory=asyncio.Event)
    warnings: list[str] = field(default_factory=list)

    def describe(self, description: Description) -> None:
        announcement = discovery.announce(Topics("", ""), "device", description)
        self.view.components = objects_in(announcement, "components")

    def availability(self, online: bool) -> None:
        self.view.online = online
        self.changed.set()

    def state(self, key: str, state: State) -> None:
        self.view.states[key] = encode(state).decode(errors="replace")
        self.changed.set()

    def error(self, key: str, error: BridgeError) -> None:
        self.view.errors[key] = str(error)
        self.changed.set()

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        self.state(LAST_ERROR.key, message)
