"""Inspects the broker on a temporary connection, before the bridge connects with its own id."""

import asyncio
import secrets
from contextlib import suppress
from dataclasses import dataclass, replace

from ..connection.client import ANSWER_TIMEOUT, BrokerError, Client, Message, temporary_client
from ..connection.options import BrokerFeatures, MqttOptions
from ..topics import MARKER, ONLINE, Topics
from .limits import LimitFinder

_DUPLICATE_TIMEOUT = 1.5
_QUIET = 0.03
"""If no old message comes for this long plus a round trip, the broker has sent all it retains."""
_MOST_ROUNDS = 20
_MARKER_WAIT = 0.1
_FEATURE_SETS = (
    BrokerFeatures(),
    BrokerFeatures(qos=0),
    BrokerFeatures(retain=False),
    BrokerFeatures(False, 0),
)


@dataclass(frozen=True)
class BrokerFindings:
    """What an inspection has found on the broker, and how that broker behaves."""

    retained: dict[str, bytes]
    """The messages that earlier runs have left on this bridge's topics."""
    has_duplicate: bool
    """Another bridge with the same id is running."""
    drops_messages: bool
    """The broker did not pass our test message on, as happens when an ACL refuses it."""
    replays_as_live: bool
    """The broker sends old messages to a new subscriber without marking them as retained."""
    kept_marker: bool
    """The retained marker message came back after subscribing."""
    features: BrokerFeatures

    @property
    def marks_replays(self) -> bool:
        """Whether the broker has been seen to mark an old message as retained."""
        return self.kept_marker and not self.replays_as_live


class _HungUpError(BrokerError):
    """The broker took the login, and then ended the connection."""


async def inspect_for_bridge(options: MqttOptions, topics: Topics) -> BrokerFindings:
    """Inspect the broker, and publish the marker to find out if it allows retain and QoS 1."""
    *others, fewest = _FEATURE_SETS
    for features in others:
        for _ in range(2):  # a single hang-up may be chance
            with suppress(_HungUpError):
                return await inspect_broker(options, topics, features)
    return await inspect_broker(options, topics, fewest)


def acl_advice(*topics: str) -> str:
    return f"does its ACL allow reading and writing {' and '.join(topics)}?"


async def inspect_broker(
    options: MqttOptions,
    topics: Topics,
    marker_features: BrokerFeatures | None = None,
    extra_wait: float = 0,
) -> BrokerFindings:
    """Run an inspection, and repeat it without the subscriptions on which the broker hangs up.

    Without `marker_features` it leaves no message. `extra_wait` allows for a slow broker or
    duplicate.
    """
    any_prefix = replace(topics, discovery_prefix="+")
    filters = [topics.discovery("+"), any_prefix.discovery("+"), topics.of("#")]
    marker_wait = 0.0
    while True:
        inspection = _Inspection(topics, marker_features, extra_wait)
        async with temporary_client(options, topics, inspection.on_message) as client:
            await inspection.run(client, filters, marker_wait)
            if not client.closed.is_set():
                found = inspection.findings()
                if marker_wait or not (marker_features and found.replays_as_live):
                    return found
                # Aedes acknowledges before it delivers, so the marker may merely have been slow.
                marker_wait = _MARKER_WAIT
                continue
        finder = LimitFinder(options, topics, client.features)
        fatal = await finder.fatal_subscriptions(filters) if inspection.has_subscribed else []
        filters = [each for each in filters if each not in fatal]
        if not (fatal and filters):
            break
    reason = f"it hung up after the login; {acl_advice(topics.of('#'))}"
    raise _HungUpError(str(client.connect_error(reason)))


class _Inspection:
    """One attempt to inspect the broker. It publishes the marker only with `marker_features`."""

    def __init__(
        self, topics: Topics, marker_features: BrokerFeatures | None, extra_wait: float
    ) -> None:
        self._topics, self._marker_features, self._extra_wait = topics, marker_features, extra_wait
        self._token = secrets.token_hex(4).encode()
        self._replay_token = secrets.token_hex(4).encode()
        self._retained: dict[str, bytes] = {}
        self._unretained: dict[str, bytes] = {}
        self._echoed, self._marker_came = asyncio.Event(), asyncio.Event()
        self._duplicate_answered = asyncio.Event()
        self._replay_token_came = self._drops_messages = self.has_subscribed = False

    def on_message(self, message: Message) -> None:
        topics, (topic, payload, retained) = self._topics, message
        if topic == topics.marker and payload:
            self._marker_came.set()
        if retained:
            self._retained[topic] = payload
        elif (topic, payload) == (topics.roll_call, self._token):
            self._echoed.set()
        elif (topic, payload) == (topics.roll_call_answer, self._token):
            self._duplicate_answered.set()
        elif (topic, payload) == (topics.roll_call, self._replay_token):
            self._replay_token_came = True
        elif topic not in (topics.roll_call, topics.roll_call_answer):
            self._unretained[topic] = payload

    async def run(self, client: Client, filters: list[str], marker_wait: float) -> None:
        topics, clock = self._topics, asyncio.get_running_loop().time
        if self._marker_features:
            client.publish(topics.roll_call, self._replay_token)  # only a replay can bring it back
            client.features = self._marker_features
            await client.publish_confirmed(topics.marker, MARKER.encode(), retain=True)
            if marker_wait:
                await client.round_trip(topics.marker)
                await asyncio.sleep(marker_wait)
                await client.round_trip(topics.marker)
        if client.closed.is_set():
            return
        began, self.has_subscribed = clock(), True
        await client.join(filters)
        self._drops_messages = not await self._roll_call(client)
        if self._marker_features and not self._drops_messages:
            await client.wait_for(self._marker_came, ANSWER_TIMEOUT)
        await client.wait_for(self._duplicate_answered, self._extra_wait)
        # Some brokers, such as Aedes, let live messages overtake the retained ones.
        quiet = min(max(_QUIET, clock() - began), 1) if self._marker_came.is_set() else _QUIET
        for _ in range(0 if self._drops_messages else _MOST_ROUNDS):
            count = len(self._retained) + len(self._unretained)
            await asyncio.sleep(quiet)
            if not await self._roll_call(client) or self._duplicate_answered.is_set():
                break
            if count == len(self._retained) + len(self._unretained):
                break
        if self._leftovers().get(topics.availability()) == ONLINE:
            await client.wait_for(self._duplicate_answered, _DUPLICATE_TIMEOUT)

    def findings(self) -> BrokerFindings:
        return BrokerFindings(
            self._leftovers(),
            self._duplicate_answered.is_set(),
            self._drops_messages,
            self._replays,
            self._marker_came.is_set(),
            self._marker_features or BrokerFeatures(),
        )

    @property
    def _replays(self) -> bool:
        # Only a running bridge sends the marker live, and then it is retained as well.
        marker = self._topics.marker
        return self._replay_token_came or (
            marker in self._unretained and marker not in self._retained
        )

    def _leftovers(self) -> dict[str, bytes]:
        leftovers = (self._unretained if self._replays else {}) | self._retained
        return {topic: payload for topic, payload in leftovers.items() if payload}

    async def _roll_call(self, client: Client) -> bool:
        """Ask any duplicate to answer, and return whether the broker passed the question on."""
        self._echoed.clear()
        client.publish(self._topics.roll_call, self._token)
        return await client.wait_for(self._echoed, ANSWER_TIMEOUT)
