"""A short stay on the broker that disturbs no running bridge."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from .client import Client, Message
from .options import MqttOptions
from .topics import Topics


@asynccontextmanager
async def visiting(
    options: MqttOptions, topics: Topics, hear: Callable[[Message], None], *, mqtt5: bool = False
) -> AsyncIterator[Client]:
    """It has a client id of its own, and no will. Raises BrokerError."""
    client = Client(options, topics.node, hear, unique=True, mqtt5=mqtt5)
    try:
        await client.connect()
        yield client
    finally:
        await client.say_goodbye()
