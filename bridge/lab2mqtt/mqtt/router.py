"""Routes the messages that one connection receives, and checks that commands can arrive."""

import asyncio
import logging
import math
import secrets
from collections.abc import Callable, Sequence

from lab2mqtt.presence import Presence

from .broker_check.inspection import BrokerFindings
from .broker_check.warnings import BrokerWarnings
from .connection.client import ANSWER_TIMEOUT, Client, Message
from .deletions import DeletionWatch
from .publishing.publisher import Publisher
from .sensor_topics import SensorSubscriptions
from .topics import OFFLINE, ONLINE

_REPLAY_TIMEOUT = 5.0
_REPLAY_QUIET = 0.5
_MOST_QUIET_WAITS = 10
_PROBE_INTERVAL = 10.0
_PROBE_TIMEOUT = 5.0
_FLOOD = 250
"""If this many messages come while a probe is awaited, it may be queued behind them, or dropped."""
_MOST_PROBES_IN_A_FLOOD = 12
_LOG = logging.getLogger(__name__)


class MessageRouter:
    """Passes live commands to `on_command`, and Home Assistant's birth and will to the presence.

    It ignores commands that are retained or replayed, and all that come before the publisher has
    the connection. It also answers roll calls, and sends itself probes to see that commands can
    arrive. Messages from the discovery topics go to `deletions`, and readings to `sensors`.
    """

    def __init__(
        self,
        publisher: Publisher,
        presence: Presence,
        status_topics: Sequence[str],
        on_command: Callable[[Message], None],
        sensors: SensorSubscriptions,
    ) -> None:
        self._publisher, self._presence, self._on_command = publisher, presence, on_command
        self._topics, self._status_topics = publisher.topics, status_topics
        self._token: bytes | None = None
        self._echoed, self._marker_came = asyncio.Event(), asyncio.Event()
        self._replayed: set[str] = set()
        self._received, self._commanded_at = 0, -math.inf
        self.deletions, self.sensors = DeletionWatch(publisher), sensors
        topics = self._topics
        control_topics = (*status_topics, topics.roll_call, topics.availability())
        self.filters = [topics.commands, topics.requests, *control_topics, topics.marker]
        self.filters += (each for each in sensors.topics if each not in self.filters)
        self._control_topics = {*control_topics, topics.marker, topics.probe}
        """The topics whose messages are neither commands nor requests."""

    async def wait_out_replay(self, client: Client, found: BrokerFindings) -> None:
        """After subscribing, wait for old messages that the broker may send late and unmarked."""
        if not found.drops_messages:
            await self._probe(client, ANSWER_TIMEOUT)
        if found.marks_replays:
            return
        if found.kept_marker or (found.features.retain and not found.drops_messages):
            await client.wait_for(self._marker_came, _REPLAY_TIMEOUT)
        for _ in range(_MOST_QUIET_WAITS):
            count = len(self._replayed)
            await asyncio.sleep(_REPLAY_QUIET)
            if count == len(self._replayed):
                break

    def report_reachable(self) -> None:
        """Notify the presence that commands can arrive, if the last probe has come back."""
        if self._echoed.is_set():
            self._presence.command_path_works()

    async def keep_probing(self, client: Client, warnings: BrokerWarnings) -> None:
        """Probe at intervals, because an ACL can change or a broker stall during a connection."""
        clock = asyncio.get_running_loop().time
        ever_echoed = echoed = self._echoed.is_set() or await self._probe(client, ANSWER_TIMEOUT)
        while True:
            if not echoed and not client.closed.is_set():
                warnings.messages_dropped()
            await asyncio.sleep(_PROBE_INTERVAL)
            began, echoed_before = clock(), echoed
            echoed = await self._probe_despite_flood(client)
            if echoed and not echoed_before:
                _LOG.info("The broker passes on this bridge's messages again")
                self._publisher.republish()
            # An ACL may bar probes but pass commands, so a loss counts only if probes once passed.
            if ever_echoed and not echoed and not client.closed.is_set():
                self._presence.command_path_failed(max(began, self._commanded_at))
            ever_echoed |= echoed

    def on_message(self, message: Message) -> None:
        topics, (topic, payload, retained) = self._topics, message
        client = self._publisher.client
        self._received += 1
        if self.deletions.is_discovery(topic):
            self.deletions.on_discovery(topic, payload)
        elif client and not retained and topic not in self._control_topics:
            self._on_live_message(message)
        elif topic == topics.probe:
            self._on_probe(payload)
        elif topic == topics.marker:
            self._marker_came.set()
        elif retained:  # an old command, or a status that says little about the present
            if payload == OFFLINE and topic in self._status_topics:
                self._presence.retained_will_seen()
        elif not client:
            self._replayed.add(topic)
            _LOG.debug("Ignored %r, which may have been waiting on the broker", topic)
        elif topic in self._status_topics:
            self._on_home_assistant_status(payload)
        elif topic == topics.roll_call:
            client.publish(topics.roll_call_answer, payload[:64])
        elif payload != ONLINE:  # the bridge's availability: the late will of an earlier connection
            self._publisher.bridge.availability(True)

    def _on_live_message(self, message: Message) -> None:
        if message.topic in self.sensors.topics:
            self.sensors.on_message(message.topic, message.payload)
            return
        if message.topic.endswith("/set"):
            self._commanded_at = asyncio.get_running_loop().time()
            self._presence.command_received()
        self._on_command(message)

    def _on_probe(self, token: bytes) -> None:
        if token == self._token:
            self._echoed.set()
            if self._publisher.client:
                self.report_reachable()

    def _on_home_assistant_status(self, status: bytes) -> None:
        if status == ONLINE:
            self._publisher.republish()
            self._presence.home_assistant_online()
        elif status == OFFLINE:
            self._presence.home_assistant_offline()

    async def _probe_despite_flood(self, client: Client) -> bool:
        for _ in range(_MOST_PROBES_IN_A_FLOOD):
            before = self._received
            if await self._probe(client, _PROBE_TIMEOUT):
                return True
            if self._received - before < _FLOOD:
                break
        return False

    async def _probe(self, client: Client, seconds: float) -> bool:
        self._token = secrets.token_hex(4).encode()
        self._echoed.clear()
        client.publish(self._topics.probe, self._token)
        return await client.wait_for(self._echoed, seconds)
