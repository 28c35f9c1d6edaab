"""An MQTT client on the benchmark's own loop, which notes when each message came."""

import asyncio
import json
import socket
from collections.abc import Callable
from typing import NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

PATIENCE = 60.0


class Heard(NamedTuple):
    time: float
    topic: str
    payload: bytes


class Probe:
    def __init__(self, host: str, port: int) -> None:
        self.latest: dict[str, Heard] = {}
        self.on_message: Callable[[Heard], None] = lambda _: None
        self._loop = asyncio.get_running_loop()
        self._waiting: dict[str, asyncio.Future[Heard]] = {}
        self._readable_at = 0.0
        self._paho = paho.Client(CallbackAPIVersion.VERSION2)
        self._paho.on_message = self._hear
        self._paho.connect(host, port, keepalive=0)
        self._socket = self._paho.socket()
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._loop.add_reader(self._socket, self._read)

    def close(self) -> None:
        self._loop.remove_reader(self._socket)
        self._paho.disconnect()

    async def subscribe(self, *topics: str) -> None:
        done = asyncio.Event()
        self._paho.on_subscribe = lambda *_: done.set()
        self._paho.subscribe([(topic, 0) for topic in topics])
        await asyncio.wait_for(done.wait(), PATIENCE)

    def publish(self, topic: str, payload: bytes) -> None:
        self._paho.publish(topic, payload)

    async def next_on(self, topic: str) -> Heard:
        self._waiting[topic] = self._loop.create_future()
        return await within_patience(self._waiting[topic], f"a message on {topic}")

    async def wait_for(self, topic: str, payload: bytes) -> Heard:
        while not (heard := self.latest.get(topic)) or heard.payload != payload:
            await self.next_on(topic)
        return heard

    async def request(self, device_topic: str, action: str, **arguments: object) -> None:
        await self.subscribe(response := f"{device_topic}/response/{action}")
        self.publish(f"{device_topic}/request/{action}", json.dumps(arguments).encode())
        answer = json.loads((await self.next_on(response)).payload)
        assert answer["ok"], answer

    def _read(self) -> None:
        self._readable_at = self._loop.time()
        self._paho.loop_read()

    def _hear(self, _client: object, _data: object, message: paho.MQTTMessage) -> None:
        heard = self.latest[message.topic] = Heard(
            self._readable_at, message.topic, message.payload
        )
        self.on_message(heard)
        if (waiting := self._waiting.pop(heard.topic, None)) and not waiting.done():
            waiting.set_result(heard)


async def within_patience(future: asyncio.Future, what: str):
    try:
        async with asyncio.timeout(PATIENCE):
            return await future
    except TimeoutError:
        raise TimeoutError(f"waited {PATIENCE:g} s for {what}") from None
