"""A look at the broker before the bridge takes its place there."""

import asyncio
import secrets
from dataclasses import dataclass, replace

from ..connection.client import (
    ANSWER_TIMEOUT,
    BrokerError,
    BrokerFeatures,
    Client,
    Message,
    temporary_client,
)
from ..connection.options import MqttOptions
from ..topics import MARKER, ONLINE, Topics
from .limits import LimitFinder

_RIVAL_TIMEOUT = 1.5
_QUIET = 0.03
"""With nothing old for this long and a round trip, the broker has sent all that it retains."""
_MOST_ROUNDS = 20
_SETTLING = 0.1
_LESS_AND_LESS = (
    BrokerFeatures(),
    BrokerFeatures(qos=0),
    BrokerFeatures(retain=False),
    BrokerFeatures(False, 0),
)


@dataclass(frozen=True)
class BrokerFindings:
    retained: dict[str, bytes]
    """All that earlier runs left below this bridge's topics."""
    has_duplicate: bool
    """A running bridge answers to the same id."""
    is_muted: bool
    """The broker swallowed our message, as some do when their ACL refuses it."""
    replays_unflagged: bool
    """It sends old messages to a new subscriber as if they were live."""
    kept_marker: bool
    features: BrokerFeatures


class _HungUpError(BrokerError):
    """The broker took the login, and then ended the connection."""


async def inspect_broker(
    options: MqttOptions, topics: Topics, *, patience: float = 0
) -> BrokerFindings:
    """Leaves nothing behind. With `patience`, it waits that long for a slow broker or rival."""
    return await _inspect(options, topics, None, patience)


async def inspect_for_bridge(options: MqttOptions, topics: Topics) -> BrokerFindings:
    """Look at the broker, and find out what it offers by leaving the marker on it."""
    *richer, poorest = _LESS_AND_LESS
    for features in richer:
        for _ in range(2):  # once may be chance
            try:
                return await _inspect(options, topics, features)
            except _HungUpError:
                continue
    return await _inspect(options, topics, poorest)


def acl_advice(*topics: str) -> str:
    return f"does its ACL allow reading and writing {' and '.join(topics)}?"


async def _inspect(
    options: MqttOptions, topics: Topics, marking: BrokerFeatures | None, patience: float = 0
) -> BrokerFindings:
    any_prefix = replace(topics, discovery_prefix="+")
    filters = [topics.discovery("+"), any_prefix.discovery("+"), topics.of("#")]
    settling = 0.0
    while True:
        look = _Inspection(topics, marking, patience)
        async with temporary_client(options, topics, look.hear) as client:
            await look.take(client, filters, settling)
            if not client.closed.is_set():
                found = look.findings()
                if settling or not (marking and found.replays_unflagged):
                    return found
                # Aedes acknowledges before it delivers, so the marker may merely have been slow.
                settling = _SETTLING
                continue
        finder = LimitFinder(options, topics, client.features)
        if not look.has_subscribed or not (fatal := await finder.fatal_subscriptions(filters)):
            break
        if not (filters := [each for each in filters if each not in fatal]):
            break
    reason = f"it hung up after the login; {acl_advice(topics.of('#'))}"
    raise _HungUpError(str(client.failure(reason)))


class _Inspection:
    def __init__(self, topics: Topics, marking: BrokerFeatures | None, patience: float) -> None:
        self._topics, self._marking, self._patience = topics, marking, patience
        self._token = secrets.token_hex(4).encode()
        self._bait = secrets.token_hex(4).encode()
        self._retained: dict[str, bytes] = {}
        self._unflagged: dict[str, bytes] = {}
        self._echoed, self._answered, self._marked = (asyncio.Event() for _ in range(3))
        self._was_baited = self._is_muted = self.has_subscribed = False

    def hear(self, message: Message) -> None:
        topics, (topic, payload, flagged) = self._topics, message
        if topic == topics.marker and payload:
            self._marked.set()
        if flagged:
            self._retained[topic] = payload
        elif (topic, payload) == (topics.roll_call, self._token):
            self._echoed.set()
        elif (topic, payload) == (topics.roll_call_answer, self._token):
            self._answered.set()
        elif (topic, payload) == (topics.roll_call, self._bait):
            self._was_baited = True
        elif topic not in (topics.roll_call, topics.roll_call_answer):
            self._unflagged[topic] = payload

    async def take(self, client: Client, filters: list[str], settling: float) -> None:
        topics, clock = self._topics, asyncio.get_running_loop().time
        if self._marking:
            client.publish(topics.roll_call, self._bait)  # only a replay can bring it back
            client.features = self._marking
            await client.confirm(topics.marker, MARKER.encode(), retain=True)
            if settling:
                await client.round_trip(topics.marker)
                await asyncio.sleep(settling)
                await client.round_trip(topics.marker)
        if client.closed.is_set():
            return
        began, self.has_subscribed = clock(), True
        await client.join(filters)
        self._is_muted = not await self._call_roll(client)
        if self._marking and not self._is_muted:
            await client.wait_for(self._marked, ANSWER_TIMEOUT)
        await client.wait_for(self._answered, self._patience)
        # Some brokers, such as Aedes, let live messages overtake the retained ones.
        quiet = min(max(_QUIET, clock() - began), 1) if self._marked.is_set() else _QUIET
        for _ in range(0 if self._is_muted else _MOST_ROUNDS):
            count = len(self._retained) + len(self._unflagged)
            await asyncio.sleep(quiet)
            if not await self._call_roll(client) or self._answered.is_set():
                break
            if count == len(self._retained) + len(self._unflagged):
                break
        if self._left().get(topics.availability()) == ONLINE:
            await client.wait_for(self._answered, _RIVAL_TIMEOUT)

    def findings(self) -> BrokerFindings:
        return BrokerFindings(
            self._left(),
            self._answered.is_set(),
            self._is_muted,
            self._replays,
            self._marked.is_set(),
            self._marking or BrokerFeatures(),
        )

    @property
    def _replays(self) -> bool:
        # Only a running bridge sends the marker live, and then it is retained as well.
        marker = self._topics.marker
        return self._was_baited or (marker in self._unflagged and marker not in self._retained)

    def _left(self) -> dict[str, bytes]:
        left = (self._unflagged if self._replays else {}) | self._retained
        return {topic: payload for topic, payload in left.items() if payload}

    async def _call_roll(self, client: Client) -> bool:
        self._echoed.clear()
        client.publish(self._topics.roll_call, self._token)
        return await client.wait_for(self._echoed, ANSWER_TIMEOUT)
