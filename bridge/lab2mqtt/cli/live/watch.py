"""Keeps a view of devices up to date: from the broker, or from a driver in this process."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from functools import partial

from lab2mqtt.config.model import Config
from lab2mqtt.entities import LAST_ERROR
from lab2mqtt.errors import BridgeError, OfflineError
from lab2mqtt.mqtt.connection.client import Client, Message, temporary_client
from lab2mqtt.mqtt.publishing import discovery
from lab2mqtt.mqtt.publishing.device_publisher import encode
from lab2mqtt.mqtt.topics import BRIDGE, Topics
from lab2mqtt.service.calling import call_through_bridge, connect_to_bridge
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
    _answers: dict[bytes, asyncio.Event]

    def device(self, name: str) -> DeviceView:
        return self.lab.device(name)

    async def call_the_roll(self, seconds: float) -> bool:
        """Say whether the bridge answers. If so, all that it has published before has come too."""
        self._answers[token := secrets.token_hex(8).encode()] = answered = asyncio.Event()
        self.client.publish(self.topics.roll_call, token)
        try:
            return await self.client.wait_for(answered, seconds)
        finally:
            del self._answers[token]


@asynccontextmanager
async def watching(
    config: Config, changed: asyncio.Event | None = None, *, needs_states: bool = True
) -> AsyncIterator[BridgeWatch]:
    """Follow the running bridge, once its states are in. Raises NoBridgeError or BrokerError.

    Without `needs_states` it is enough to know the devices, and which of them are online.
    """
    topics, changed = Topics(config.id, config.mqtt.discovery_prefix), changed or asyncio.Event()
    lab, retained = LabView(topics), asyncio.Event()
    answers: dict[bytes, asyncio.Event] = {}

    def on_message(message: Message) -> None:
        if message.topic == topics.roll_call_answer and message.payload in answers:
            answers[message.payload].set()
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
        await _wait_for_states(retained, lambda: True)
        if not lab.is_complete:
            await _ask_for_states(config, lab, retained, needs_states=needs_states)
        if not lab.is_complete:
            raise OfflineError(
                "the bridge answers, but the broker does not hand out its states; "
                f"it must retain messages, and allow reading {topics.of('#')}"
            )
        lab.events.clear()
        closing = asyncio.create_task(client.closed.wait())
        closing.add_done_callback(lambda _: changed.set())
        try:
            yield BridgeWatch(client, topics, lab, changed, answers)
        finally:
            closing.cancel()


async def _wait_for_states(retained: asyncio.Event, is_done: Callable[[], bool]) -> None:
    """Wait for a pause, but not for ever: a broker may mark live messages as retained too."""
    with suppress(TimeoutError):
        async with asyncio.timeout(_RETAINED_TIMEOUT):
            while True:
                retained.clear()
                if not await wait_for_event(retained, _RETAINED_QUIET) and is_done():
                    return


async def _ask_for_states(
    config: Config, lab: LabView, retained: asyncio.Event, *, needs_states: bool
) -> None:
    """Get from the bridge itself what the broker has not retained, or is slow to hand out."""
    ask = partial(call_through_bridge, config, BRIDGE, arguments={}, timeout=_RETAINED_TIMEOUT)
    try:
        await ask("republish")
    except BridgeError:  # the bridge that runs may be older than this command
        may_come = needs_states
    else:
        may_come = True
    if may_come:
        await _wait_for_states(retained, lambda: lab.is_complete)
    if not (lab.is_complete or needs_states):
        found = await ask("diagnostics")
        lab.on_info(found)
        for name, is_online in {BRIDGE: True, **found["online"]}.items():
            lab.view_of(name).online = is_online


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
        if message not in self.warnings:
            self.warnings.append(message)
        self.state(LAST_ERROR.key, message)
