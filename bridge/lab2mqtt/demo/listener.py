"""The demo's own MQTT client. All that the demo shows has come through the broker."""

import asyncio
import json
import secrets
from collections.abc import Callable
from contextlib import suppress

from lab2mqtt.mqtt.client import BrokerError, Client, Message
from lab2mqtt.mqtt.options import MqttOptions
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
            name = f"{self._topics.node}-{secrets.token_hex(4)}"
            self._client = client = Client(self._options, name, self._hear)
            try:
                with suppress(BrokerError):  # the bridge's log says why
                    await client.connect()
                    client.subscribe([self._topics.of("+", "+")])
                    await client.closed.wait()
            finally:
                await client.say_goodbye()
            for path in self.states:
                self._on_state(path, "None")
            await asyncio.sleep(RETRY_INTERVAL)

    def command(self, entity: str, payload: object) -> None:
        if self._client:
            self._client.publish(self._topics.of(entity, "set"), json.dumps(payload).encode())

    def _hear(self, message: Message) -> None:
        path = message.topic.removeprefix(self._topics.base)
        self.states[path] = message.payload.decode(errors="replace")
        self._on_state(path, self.states[path])
