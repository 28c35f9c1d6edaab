"""A look at the broker before the bridge takes its place there."""

import asyncio
import secrets
from dataclasses import dataclass

from .client import Client, Message
from .options import MqttOptions
from .topics import ONLINE, Topics
from .visit import visiting

_ECHO_TIMEOUT = 3.0
_ANSWER_TIMEOUT = 1.5


@dataclass(frozen=True)
class BrokerFindings:
    retained: dict[str, bytes]
    """All that earlier runs left below this bridge's topics."""
    has_rival: bool
    """A running bridge answers to the same id."""
    is_muted: bool
    """The broker swallowed our message, as some do when their ACL refuses it."""


async def inspect_broker(options: MqttOptions, topics: Topics) -> BrokerFindings:
    token = secrets.token_hex(4)
    retained: dict[str, bytes] = {}
    echoed, answered = asyncio.Event(), asyncio.Event()
    signals = {topics.roll_call: echoed, topics.roll_call_answer: answered}

    def hear(message: Message) -> None:
        if message.retained:
            retained[message.topic] = message.payload
        elif message.topic in signals and message.payload == token.encode():
            signals[message.topic].set()

    async with visiting(options, topics, hear) as client:
        any_prefix = Topics(topics.bridge_id, "+")
        client.subscribe([topics.of("#"), topics.discovery("+"), any_prefix.discovery("+")])
        # The broker sends what it retains first, so our own message marks the end of that.
        client.publish(topics.roll_call, token.encode())
        await _wait_while_connected(client, echoed, _ECHO_TIMEOUT)
        if retained.get(topics.availability()) == ONLINE:
            await _wait_while_connected(client, answered, _ANSWER_TIMEOUT)
        if client.closed.is_set():
            raise client.failure(f"it hung up after the login; {acl_advice(topics)}")
    return BrokerFindings(retained, answered.is_set(), not echoed.is_set())


def acl_advice(topics: Topics) -> str:
    return f"does its ACL allow reading and writing {topics.of('#')}?"


async def _wait_while_connected(client: Client, event: asyncio.Event, seconds: float) -> None:
    waits = [asyncio.create_task(each.wait()) for each in (event, client.closed)]
    try:
        await asyncio.wait(waits, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for each in waits:
            each.cancel()
