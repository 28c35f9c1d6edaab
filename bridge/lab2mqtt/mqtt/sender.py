"""The bridge's own connection, which sends nothing that the broker is known to refuse."""

import asyncio
import json
from array import array
from bisect import bisect_left, insort
from collections import deque
from collections.abc import Callable, Container
from contextlib import suppress

from .broker_warnings import BrokerWarnings
from .client import BrokerError, Client, Message
from .limits import Limits
from .options import MqttOptions
from .retained_payloads import RetainedPayloads
from .topics import Topics

_MOST_UNPROVEN = 32
_MOST_PASSING = 64


class _Fingerprints:
    """A set of topics in 8 bytes each. Were two to share a hash, one would go unchecked."""

    def __init__(self) -> None:
        self._hashes = array("q")

    def __contains__(self, topic: str) -> bool:
        place = bisect_left(self._hashes, hash(topic))
        return hash(topic) in self._hashes[place : place + 1]

    def add(self, topic: str) -> None:
        if topic not in self:
            insort(self._hashes, hash(topic))


class Sender(Client):
    """It notes what it has sent, so that a refusal can be traced to its message."""

    def __init__(
        self,
        options: MqttOptions,
        topics: Topics,
        on_message: Callable[[Message], None],
        limits: Limits,
        warnings: BrokerWarnings,
    ) -> None:
        super().__init__(options, topics.node, on_message)
        self._topics, self._limits, self._warnings = topics, limits, warnings
        self.retained = RetainedPayloads()
        """The latest payloads of the topics that are unproven, refused or withheld."""
        self._proven = _Fingerprints()
        self.unproven_topics: set[str] = set()
        """The retained topics that have not been read back yet."""
        self.proven_size = 0
        """The largest topic and payload, together, that has come through."""
        self.unproven_sizes: deque[Message] = deque(maxlen=_MOST_UNPROVEN)
        self.has_news = asyncio.Event()
        """Set when a topic or a size is unproven."""
        self.last_passing: tuple[str, float] | None = None
        """The topic of the last message that was not retained, and when it was first used."""
        self._first_used: dict[str, float] = {}

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        limits, is_large = self._limits, len(topic) + len(payload) > self.proven_size
        if limits.size and limits.size.bars(topic, payload):
            self.give_up(Message(topic, payload, retain))
        elif topic not in limits.fatal:
            self._send(topic, payload, retain)
            if is_large:
                self._note_size(Message(topic, payload, retain))
        if retain:
            if is_large or topic in self.retained or topic not in self._proven:
                self._keep(topic, payload)
        elif topic != self._topics.probe:
            self._note_passing(topic)

    def deliver(
        self, topic: str, payload: bytes, done: Callable[[bool], None], *, retain: bool = False
    ) -> None:
        super().deliver(topic, payload, done, retain=retain)
        if not retain:
            self._note_passing(topic)

    def give_up(self, message: Message) -> None:
        """Say that it is too large. Whoever waits for it as a response is told so too."""
        limit = self._limits.size
        assert limit
        text = self._warnings.too_large(message, limit)
        if message.topic.removeprefix(self._topics.base).split("/")[1:2] == ["response"]:
            error = BrokerError(f"the action has ended, but {text}").as_json()
            with suppress(ValueError, LookupError):
                response = {"id": json.loads(message.payload)["id"], "ok": False, "error": error}
                if not limit.bars(message.topic, payload := json.dumps(response).encode()):
                    self._send(message.topic, payload, retain=False)

    def unproven(self) -> RetainedPayloads:
        """The retained messages that have not been read back."""
        return self.retained.of(self.unproven_topics)

    def forget_all_but(self, troubled: Container[str]) -> None:
        """Let go of the payloads that have come through."""
        needed = {
            each.topic
            for each in self.retained.messages()
            if each.topic in troubled
            or each.topic in self.unproven_topics
            or len(each.topic) + len(each.payload) > self.proven_size
        }
        for topic in self.retained.keys() - needed:
            self._proven.add(topic)
        self.retained = self.retained.of(needed)

    def _keep(self, topic: str, payload: bytes) -> None:
        if topic not in self.retained:
            self.unproven_topics.add(topic)
            self.has_news.set()
        self.retained.keep(topic, payload, deflated=not topic.startswith(self._topics.base))

    def _send(self, topic: str, payload: bytes, retain: bool) -> None:
        if retain or not self.features.qos:
            super().publish(topic, payload, retain=retain)
        else:
            # At QoS 0, Aedes lets it overtake a retained state, which it then drops as a duplicate.
            super().deliver(topic, payload, lambda _: None)

    def _note_passing(self, topic: str) -> None:
        """A topic that the broker has taken before is not to blame if it hangs up now."""
        self.last_passing = (topic, self._first_used.get(topic, self._loop.time()))
        if len(self._first_used) < _MOST_PASSING:
            self._first_used[topic] = self.last_passing[1]

    def _note_size(self, message: Message) -> None:
        if message.retained and not self.proven_size:
            return  # nothing is proven yet, and so the latest of each topic is read back
        self.unproven_sizes.append(message)
        self.has_news.set()
