"""The bridge's own connection, which sends nothing that the broker is known to refuse."""

import asyncio
import json
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from ..connection.client import BrokerError, Client, Message
from ..connection.options import MqttOptions
from ..topics import Topics
from .limits import BrokerLimits
from .warnings import BrokerWarnings

_MOST_UNVERIFIED = 32
_MOST_UNRETAINED = 64
MOST_UNACKNOWLEDGED = 100
"""In a flood, acknowledgements queue behind the commands, and each one awaited takes memory."""


class TrackingClient(Client):
    """The bridge's main connection. It withholds the messages that the broker is known to refuse.

    It also records what it has sent, so that a new refusal can be traced to its message.
    """

    def __init__(
        self,
        options: MqttOptions,
        topics: Topics,
        on_message: Callable[[Message], None],
        limits: BrokerLimits,
        warnings: BrokerWarnings,
    ) -> None:
        super().__init__(options, topics.node, on_message)
        self._topics, self._limits, self._warnings = topics, limits, warnings
        self.retained: dict[str, bytes] = {}
        """The latest payload of each retained topic, including those that were withheld."""
        self.unverified_topics: set[str] = set()
        """The retained topics that have not been read back yet."""
        self.verified_size = 0
        """The size of the largest message that is known to have reached the broker."""
        self.unverified_large: deque[Message] = deque(maxlen=_MOST_UNVERIFIED)
        self.needs_check = asyncio.Event()
        """Set when a topic or a size has to be verified."""
        self.last_unretained: tuple[str, float] | None = None
        """The topic of the last message that was not retained, and when it was first used."""
        self._first_used: dict[str, float] = {}
        self._was_flooded = False

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        limits = self._limits
        if limits.size and limits.size.refuses(topic, payload):
            self.report_too_large(Message(topic, payload, retain))
        elif topic not in limits.fatal:
            self._send(topic, payload, retain)
            if len(topic) + len(payload) > self.verified_size:
                self._note_size(Message(topic, payload, retain))
        if retain:
            if topic not in self.retained:
                self.unverified_topics.add(topic)
                self.needs_check.set()
            self.retained[topic] = payload
        elif topic != self._topics.probe:
            self._note_unretained(topic)

    def deliver(
        self, topic: str, payload: bytes, done: Callable[[bool], None], *, retain: bool = False
    ) -> None:
        super().deliver(topic, payload, done, retain=retain)
        if not retain:
            self._note_unretained(topic)

    def report_too_large(self, message: Message) -> None:
        """Warn that a message is too large. If it is a response, send an error in its place."""
        limit = self._limits.size
        assert limit
        text = self._warnings.too_large(message, limit)
        if message.topic.removeprefix(self._topics.base).split("/")[1:2] == ["response"]:
            error = BrokerError(f"the action has ended, but {text}").as_json()
            with suppress(ValueError, LookupError):
                response = {"id": json.loads(message.payload)["id"], "ok": False, "error": error}
                if not limit.refuses(message.topic, payload := json.dumps(response).encode()):
                    self._send(message.topic, payload, retain=False)

    def unverified(self) -> list[Message]:
        """The retained messages that have not been read back, in the order of sending."""
        unverified = self.unverified_topics
        return [Message(*each, True) for each in self.retained.items() if each[0] in unverified]

    def _send(self, topic: str, payload: bytes, retain: bool) -> None:
        if retain or not self.features.qos:
            super().publish(topic, payload, retain=retain)
        elif self.unacknowledged < MOST_UNACKNOWLEDGED:
            # At QoS 0, Aedes lets it overtake a retained state, which it then drops as a duplicate.
            super().deliver(topic, payload, self._repeat_states_after_flood)
        else:
            self._was_flooded = True
            super().publish(topic, payload)

    def _repeat_states_after_flood(self, is_acknowledged: bool) -> None:
        """Publish the states again, since the broker may have dropped some on their way out."""
        if self._was_flooded and is_acknowledged and not self.unacknowledged:
            self._was_flooded = False
            for topic, payload in list(self.retained.items()):
                if payload:
                    self.publish(topic, payload, retain=True)

    def _note_unretained(self, topic: str) -> None:
        """Record a topic with its first use: one that was accepted earlier causes no hang-up."""
        self.last_unretained = (topic, self._first_used.get(topic, self._loop.time()))
        if len(self._first_used) < _MOST_UNRETAINED:
            self._first_used[topic] = self.last_unretained[1]

    def _note_size(self, message: Message) -> None:
        if message.retained and not self.verified_size:
            return  # at first, the latest message of every topic is read back anyway
        self.unverified_large.append(message)
        self.needs_check.set()
