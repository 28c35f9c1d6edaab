"""Subscribes to the topics from which thermostats take their readings."""

import asyncio
from collections.abc import Callable

from lab2mqtt.hub import Hub

from .broker_check.inspection import BrokerFindings
from .connection.client import Client

_REPLAY_TIME = 1.0


class SensorSubscriptions:
    """One connection's subscriptions to the topics that are watched in the hub.

    Those of the first moment are made with the bridge's own. `run` adds the later ones. A topic
    stays subscribed until the connection ends, so editing a heater makes the broker replay nothing.
    """

    def __init__(self, hub: Hub[bytes], found: BrokerFindings) -> None:
        self.topics = set(hub.sources)
        self._hub, self._found = hub, found
        self._replaying: str | None = None
        self._changed = asyncio.Event()
        hub.on_watch = self._changed.set

    def on_message(self, topic: str, payload: bytes) -> None:
        """Take a message that is not marked as retained."""
        if topic != self._replaying:
            self._hub.publish(topic, payload)

    async def run(self, client: Client, on_refused: Callable[[str], None]) -> None:
        while True:
            await self._changed.wait()
            self._changed.clear()
            for topic in set(self._hub.sources) - self.topics:
                self.topics.add(topic)
                self._replaying = None if self._found.marks_replays else topic
                if await client.join([topic]):
                    on_refused(topic)
                elif self._replaying:
                    await asyncio.sleep(_REPLAY_TIME)
                self._replaying = None
