"""Finds out which messages a broker refuses, by trying them on temporary connections.

MQTT 3.1.1 has no way to refuse a message, so a broker either drops it or hangs up. A message or
subscription on which the broker hangs up is called *fatal*.
"""

import asyncio
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from ..connection.client import ANSWER_TIMEOUT, BrokerError, Client, Message, temporary_client
from ..connection.options import BrokerFeatures, MqttOptions
from ..topics import BRIDGE, Topics

_LENGTH_BITS = 7
_TOKEN_LENGTH = 4


def packet_size(topic: str, payload: bytes) -> int:
    """The size of the whole packet at QoS 0."""
    rest = 2 + len(topic.encode()) + len(payload)
    return 1 + -(-rest.bit_length() // _LENGTH_BITS) + rest


def largest(messages: Iterable[Message]) -> Message | None:
    return max(messages, key=lambda each: each.size, default=None)


class SizeLimit(NamedTuple):
    """The size of the largest message that a broker accepts."""

    max_bytes: int
    of_packet: bool
    """Whether the limit is on the whole packet, rather than on the payload."""

    def size_of(self, topic: str, payload: bytes) -> int:
        return packet_size(topic, payload) if self.of_packet else len(payload)

    def refuses(self, topic: str, payload: bytes) -> bool:
        return self.size_of(topic, payload) > self.max_bytes


@dataclass
class BrokerLimits:
    """What the broker is known to refuse. It lasts from one connection to the next."""

    size: SizeLimit | None = None
    fatal: dict[str, Message] = field(default_factory=dict)
    """By topic, the messages on which the broker hangs up, whatever their size."""

    def is_too_large(self, message: Message) -> bool:
        return self.size is not None and self.size.refuses(message.topic, message.payload)

    def refuses(self, message: Message) -> bool:
        return message.topic in self.fatal or self.is_too_large(message)


class LimitFinder:
    """Tries messages and subscriptions on temporary connections, to see which the broker refuses.

    Its methods raise BrokerError if the broker cannot be reached.
    """

    def __init__(self, options: MqttOptions, topics: Topics, features: BrokerFeatures) -> None:
        self._options, self._topics, self._features = options, topics, features
        self._test_topic = topics.of(BRIDGE, "probe")

    async def fatal_subscriptions(self, filters: Iterable[str]) -> list[str]:
        return [each for each in filters if await self._is_fatal(partial(_join, each))]

    async def grants_any(self, filters: Iterable[str]) -> bool:
        for each in filters:
            async with self._connect() as client:
                if not await client.join([each]) and not client.closed.is_set():
                    return True
        return False

    async def fatal_messages(self, messages: Iterable[Message]) -> dict[str, Message]:
        """Return the fatal ones by topic. All are really published, so must be safe to repeat."""
        untried, fatal = list(messages)[::-1], {}
        while untried:
            async with self._connect() as client:
                while untried and not client.closed.is_set():
                    await _confirm(message := untried.pop(), client)
                hung_up = client.closed.is_set()
            if hung_up and await self._is_fatal(partial(_confirm, message)):
                fatal[message.topic] = message
        return fatal

    async def accepts(self, message: Message) -> bool:
        """Publish over MQTT 5, which reports refusals. A broker without MQTT 5 gives False."""
        with suppress(BrokerError):
            async with self._connect(mqtt5=True) as client:
                return await _confirm(message, client)
        return False

    async def size_limit(self, message: Message) -> SizeLimit | None:
        """Measure the broker's limit with filler messages, if this message is over it."""
        longer_topic = max(0, len(message.topic.encode()) - len(self._test_topic))
        fits, too_large = _TOKEN_LENGTH + 1, len(message.payload) + longer_topic
        # The large size must fail twice, as once may be chance, and a small one must pass.
        for length, passes in ((too_large, False), (too_large, False), (fits, True)):
            if too_large <= fits or await self._size_passes(length) != passes:
                return None
        while too_large - fits > 1:
            middle = (fits + too_large) // 2
            if await self._size_passes(middle):
                fits = middle
            else:
                too_large = middle
        if await self._size_passes(fits, f"{self._test_topic}_longer"):
            return SizeLimit(fits, of_packet=False)
        return SizeLimit(packet_size(self._test_topic, bytes(fits)), of_packet=True)

    async def still_holds(self, limit: SizeLimit) -> bool:
        overhead = limit.size_of(self._test_topic, bytes(limit.max_bytes)) - limit.max_bytes
        return not await self._size_passes(limit.max_bytes - overhead + 2)

    async def _size_passes(self, length: int, topic: str | None = None) -> bool:
        """Return False if the broker hangs up on this length, or drops it but not a short one."""
        topic, filler = topic or self._test_topic, b"." * length
        token = secrets.token_hex(_TOKEN_LENGTH // 2).encode()  # an older one may be replayed
        received, ended = list[bytes](), asyncio.Event()

        def on_message(message: Message) -> None:
            received.append(message.payload)
            if message.payload == token:
                ended.set()

        async with self._connect(on_message) as client:
            await client.join([topic])
            client.publish(topic, filler)
            client.publish(topic, token)
            await client.wait_for(ended, ANSWER_TIMEOUT)
            return not client.closed.is_set() and (filler in received or not ended.is_set())

    async def _is_fatal(self, attempt: Callable[[Client], Awaitable[object]]) -> bool:
        async with self._connect() as client:
            await attempt(client)
            return client.closed.is_set()

    @asynccontextmanager
    async def _connect(
        self, on_message: Callable[[Message], None] = lambda _: None, *, mqtt5: bool = False
    ) -> AsyncIterator[Client]:
        async with temporary_client(self._options, self._topics, on_message, mqtt5=mqtt5) as client:
            client.features = self._features
            yield client


async def _join(topic_filter: str, client: Client) -> None:
    await client.join([topic_filter])


async def _confirm(message: Message, client: Client) -> bool:
    taken = await client.publish_confirmed(message.topic, message.payload, retain=message.retained)
    await client.round_trip(message.topic)  # Mosquitto may acknowledge, and then hang up
    return taken
