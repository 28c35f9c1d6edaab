"""An MQTT client on the benchmark's own loop, which records when each message arrives."""

import asyncio
import json
import socket
from collections.abc import Callable
from typing import NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

TIMEOUT = 60.0


class Message(NamedTuple):
    """An MQTT message, with the time at which it could first be read from the socket."""

    time: float
    topic: str
    payload: bytes


class Probe:
    """The benchmark's MQTT client. It keeps each topic's latest message, and waits for new ones."""

    def __init__(self, host: str, port: int) -> None:
        self.latest: dict[str, Message] = {}
        self.on_message: Callable[[Message], None] = lambda _: None
        self._loop = asyncio.get_running_loop()
        self._waiting: dict[str, asyncio.Future[Message]] = {}
        self._readable_at = 0.0
        self._paho = paho.Client(CallbackAPIVersion.VERSION2)
        self._paho.on_message = self._receive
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
        await asyncio.wait_for(done.wait(), TIMEOUT)

    def publish(self, topic: str, payload: bytes) -> None:
        self._paho.publish(topic, payload)

    async def next_on(self, topic: str) -> Message:
        self._waiting[topic] = self._loop.create_future()
        return await with_timeout(self._waiting[topic], f"a message on {topic}")

    async def wait_for(self, topic: str, payload: bytes) -> Message:
        while not (received := self.latest.get(topic)) or received.payload != payload:
            await self.next_on(topic)
        return received

    async def request(self, device_topic: str, action: str, **arguments: object) -> None:
        await self.subscribe(topic := f"{device_topic}/response/{action}")
        self.publish(f"{device_topic}/request/{action}", json.dumps(arguments).encode())
        response = json.loads((await self.next_on(topic)).payload)
        assert response["ok"], response

    def _read(self) -> None:
        self._readable_at = self._loop.time()
        self._paho.loop_read()

    def _receive(self, _client: object, _data: object, message: paho.MQTTMessage) -> None:
        received = self.latest[message.topic] = Message(
            self._readable_at, message.topic, message.payload
        )
        self.on_message(received)
        if (waiting := self._waiting.pop(received.topic, None)) and not waiting.done():
            waiting.set_result(received)


async def with_timeout(future: asyncio.Future, what: str):
    try:
        async with asyncio.timeout(TIMEOUT):
            return await future
    except TimeoutError:
        raise TimeoutError(f"waited {TIMEOUT:g} s for {what}") from None
