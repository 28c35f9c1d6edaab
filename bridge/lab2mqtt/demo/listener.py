"""The demo's own MQTT client. All that the demo shows has come through the broker."""

import asyncio
import json
from collections.abc import Callable
from contextlib import suppress

from lab2mqtt.mqtt.connection.client import BrokerError, Client, Message, temporary_client
from lab2mqtt.mqtt.connection.options import MqttOptions
from lab2mqtt.mqtt.topics import Topics

RETRY_INTERVAL = 1.0


class Listener:
    """`states` holds the latest payload of each of the bridge's topics, such as `pump/shock`."""

    def __init__(
        self, options: MqttOptions, topics: Topics, on_state: Callable[[str, str], None]
    ) -> None:
        self.states: dict[str, str] = {}
        self._options, self._topics, self._on_state = options, topics, on_state
        self._client: Client | None = None

    async def run(self) -> None:
        while True:
            with suppress(BrokerError):  # the bridge's log says why
                async with temporary_client(
                    self._options, self._topics, self._hear
                ) as self._client:
                    self._client.subscribe([self._topics.of("+", "+")])
                    await self._client.closed.wait()
            for path in self.states:
                self._on_state(path, "None")
            await asyncio.sleep(RETRY_INTERVAL)

    def send(self, path: str, payload: object) -> None:
        """To one of the bridge's topics, such as `lamp/output/set`. All but text goes as JSON."""
        text = payload if isinstance(payload, str) else json.dumps(payload)
        if self._client:
            self._client.publish(self._topics.of(path), text.encode())

    def _hear(self, message: Message) -> None:
        path = message.topic.removeprefix(self._topics.base)
        self.states[path] = message.payload.decode(errors="replace")
        self._on_state(path, self.states[path])
