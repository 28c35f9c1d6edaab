"""A short stay on the broker that disturbs no running bridge."""

import secrets
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from .client import Client, Message
from .options import MqttOptions
from .topics import Topics


@asynccontextmanager
async def visiting(
    options: MqttOptions, topics: Topics, hear: Callable[[Message], None]
) -> AsyncIterator[Client]:
    """It has a client id of its own, and no will. Raises BrokerError."""
    client = Client(options, f"{topics.node}-{secrets.token_hex(4)}", hear)
    try:
        await client.connect()
        yield client
    finally:
        await client.say_goodbye()
