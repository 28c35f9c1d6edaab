"""Good manners on the user's own broker: take nobody's id, and leave nothing behind."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from lab2mqtt.demo.lifetime import FOLDER_PREFIX
from lab2mqtt.errors import ConflictError
from lab2mqtt.mqtt.broker_check.inspection import inspect_broker
from lab2mqtt.mqtt.connection.client import BrokerError, temporary_client
from lab2mqtt.mqtt.connection.options import MqttOptions
from lab2mqtt.mqtt.topics import BRIDGE, Topics


@asynccontextmanager
async def as_guest(options: MqttOptions, topics: Topics) -> AsyncIterator[None]:
    await _clear(options, topics)  # a demo that was killed has left its last values
    try:
        yield
    finally:
        try:
            await _clear(options, topics)
        except BrokerError as error:
            raise BrokerError(
                f"{error}\nThe demo's devices may still be on that broker. To remove them, "
                "run the demo again and stop it, or delete them in Home Assistant."
            ) from None


async def _clear(options: MqttOptions, topics: Topics) -> None:
    found = await inspect_broker(options, topics)
    # Only a demo has its ports in such a folder. A real bridge may be stopped just for now.
    info = found.retained.get(topics.of(BRIDGE, "info"))
    if found.has_duplicate or (info and FOLDER_PREFIX.encode() not in info):
        raise ConflictError(
            f"another bridge uses the id {topics.bridge_id} on this broker; "
            "choose another with --id"
        )
    outcomes: asyncio.Queue[bool] = asyncio.Queue()
    async with temporary_client(options, topics, lambda _: None) as client:
        # Discovery first, so that no entity is left to complain of an empty state.
        for topic in sorted(found.retained, key=lambda topic: topic.startswith(topics.base)):
            client.deliver(topic, b"", outcomes.put_nowait, retain=True)
        for _ in found.retained:
            if not await outcomes.get():
                raise BrokerError(f"lost the broker {options.host}:{options.port}")
