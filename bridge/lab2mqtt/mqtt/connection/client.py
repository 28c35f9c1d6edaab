"""An asyncio MQTT client. This is the only module that imports paho.

The event loop drives paho directly, so a message is sent within the call that publishes it.
"""

import asyncio
import secrets
import socket
import ssl
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from lab2mqtt.errors import BridgeError
from lab2mqtt.hosts import Endpoint, host
from lab2mqtt.tasks import wait_for_event

from ..topics import Topics
from .options import BrokerFeatures, MqttOptions, tls_context
from .refusals import KEEP_ALIVE, explain_error, explain_hang_up, explain_refusal

ANSWER_TIMEOUT = 3.0
CONNECT_TIMEOUT = 4.0
_DISCONNECT_TIMEOUT = 2.0
MESSAGES_PER_TURN = 4
"""How many received packets are handled before the event loop may serve the lines again."""
MOST_WHILE_BLOCKED = 1000
"""After this many packets whose answers could not be sent yet, reading waits for the sending."""

_AckCallback = Callable[[list[bool]], None]
"""Gets whether the broker accepted each part of a packet, or an empty list if it hung up."""


class BrokerError(BridgeError):
    """The broker cannot be reached, or refuses the bridge."""

    code = "broker"


class Message(NamedTuple):
    """An MQTT message. `retained` is its retain bit."""

    topic: str
    payload: bytes
    retained: bool

    @property
    def size(self) -> int:
        return len(self.topic) + len(self.payload)


class Client:
    """One connection to the broker. It does not reconnect: `closed` is set when it has ended."""

    def __init__(
        self,
        options: MqttOptions,
        client_id: str,
        on_message: Callable[[Message], None],
        *,
        unique: bool = False,
        mqtt5: bool = False,
    ) -> None:
        """With `unique`, random digits are added to the client id."""
        self.closed, self.features = asyncio.Event(), BrokerFeatures()
        self._shown_id = f"{client_id}-<8 digits>" if unique else client_id
        self._options, self._on_message = options, on_message
        self._loop = asyncio.get_running_loop()
        self._connect_answered = asyncio.Event()
        self._refusal: ReasonCode | None = None
        # These run after paho has returned, because it delays what its callbacks publish.
        self._deferred: deque[tuple[Callable[[Any], None], object]] = deque()
        self._unacknowledged: dict[tuple[bool, int], _AckCallback] = {}
        """By whether the packet is a message, and by its id."""
        self._is_in_read = False
        self._socket: Any = None
        self._reading = self._writing = False
        self._is_handling_due = False
        """Set while received packets must wait for the loop's next turn."""
        self._handled_while_blocked = 0
        self._ticker: asyncio.TimerHandle | None = None
        self._id = f"{client_id}-{secrets.token_hex(4)}" if unique else client_id
        self._protocol = paho.MQTTv5 if mqtt5 else paho.MQTTv311
        self._paho: paho.Client

    @property
    def unacknowledged(self) -> int:
        """How many packets are waiting for the broker's acknowledgement."""
        return len(self._unacknowledged)

    async def connect(self, will: tuple[str, bytes] | None = None) -> None:
        options = self._options
        try:
            broker = host(options.host, options.port)
            await broker.connect(partial(self._connect_to, will), CONNECT_TIMEOUT)
        except (OSError, UnicodeError) as error:
            raise self.connect_error(explain_error(error, options)) from error

    def subscribe(self, topics: Iterable[str]) -> None:
        self._subscribe(list(topics), lambda _: None)

    async def join(self, topics: Sequence[str]) -> list[str]:
        """Subscribe, wait for the broker's answer, and return those that it refused."""
        granted = await self._wait_for_ack(partial(self._subscribe, topics))
        return [topic for topic, taken in zip(topics, granted, strict=False) if not taken]

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        if self._socket:
            self._paho.publish(topic, payload, retain=retain and self.features.retain)
            self._watch_socket()

    def deliver(
        self, topic: str, payload: bytes, done: Callable[[bool], None], *, retain: bool = False
    ) -> None:
        """Publish, and call `done` with whether the broker acknowledged the message."""
        self._deliver(topic, payload, retain, lambda answer: done(any(answer)))

    async def publish_confirmed(self, topic: str, payload: bytes, *, retain: bool = False) -> bool:
        """Publish, and return whether the broker acknowledged it."""
        return any(await self._wait_for_ack(partial(self._deliver, topic, payload, retain)))

    async def round_trip(self, topic: str) -> None:
        """Wait until the broker has handled all earlier packets. Any allowed topic will do."""
        await self._wait_for_ack(partial(self._send_no_op, topic))

    async def wait_for(self, event: asyncio.Event, seconds: float | None) -> bool:
        """Wait until the event is set, the time is over or the connection has ended."""
        waits = [asyncio.create_task(each.wait()) for each in (event, self.closed)]
        try:
            await asyncio.wait(waits, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for each in waits:
                each.cancel()
        return event.is_set()

    async def disconnect(self, final_message: tuple[str, bytes] | None = None) -> None:
        """Publish `final_message` as retained, and disconnect so that the will is not sent."""
        try:
            if final_message:
                taken = asyncio.Event()
                self.deliver(*final_message, lambda _: taken.set(), retain=True)
                if not await wait_for_event(taken, _DISCONNECT_TIMEOUT):
                    return
            if self._socket:
                self._paho.disconnect()
        finally:
            self.abort()

    def abort(self) -> None:
        if connection := self._socket:
            self._detach()
            connection.close()

    async def _connect_to(
        self, will: tuple[str, bytes] | None, endpoint: Endpoint, seconds: float
    ) -> None:
        """Raises OSError if another address may do better, and BrokerError if it is refused."""
        self.closed.clear()
        self._connect_answered.clear()
        self._paho = self._new_paho(will, seconds)
        opening = self._loop.run_in_executor(None, self._open, endpoint)
        try:
            await asyncio.shield(opening)
        except asyncio.CancelledError:
            opening.add_done_callback(self._close_when_open)
            raise
        self._attach()
        await wait_for_event(self._connect_answered, seconds)
        if self._paho.is_connected():
            return
        has_hung_up = self.closed.is_set()
        self.abort()
        if self._refusal is not None:
            reason = explain_refusal(str(self._refusal), self._options, self._shown_id)
            raise self.connect_error(reason)
        raise OSError(explain_hang_up(self._options)) if has_hung_up else TimeoutError()

    def _new_paho(self, will: tuple[str, bytes] | None, connect_timeout: float) -> paho.Client:
        client = paho.Client(
            CallbackAPIVersion.VERSION2,
            self._id,
            protocol=self._protocol,
            reconnect_on_failure=False,
        )
        client.connect_timeout = connect_timeout
        client.max_inflight_messages = 0
        if self._options.username:
            client.username_pw_set(self._options.username, self._options.password)
        if will:
            client.will_set(*will, qos=self.features.qos, retain=self.features.retain)
        return client

    def _open(self, endpoint: Endpoint) -> None:
        options = self._options
        if options.tls:
            self._paho.tls_set_context(tls_context(options.tls, options.host))
        self._paho.connect(*endpoint, KEEP_ALIVE)
        if self._paho.socket() is None:
            raise OSError(explain_hang_up(options))

    def _subscribe(self, topics: Sequence[str], on_ack: _AckCallback) -> None:
        filters = [(topic, 0) for topic in topics]
        self._expect_ack(self._socket and self._paho.subscribe(filters)[1], on_ack)

    def _deliver(self, topic: str, payload: bytes, retain: bool, on_ack: _AckCallback) -> None:
        qos, retain = self.features.qos, retain and self.features.retain
        packet_id = None
        # In a long flood the ids come round, and paho refuses each one that is still in use.
        for _ in range(self.unacknowledged + 1 if self._socket else 0):
            sent = self._paho.publish(topic, payload, qos, retain)
            if sent.rc != MQTTErrorCode.MQTT_ERR_QUEUE_SIZE:
                packet_id = sent.mid
                break
        if qos:
            self._expect_ack(packet_id, on_ack, is_message=True)
        else:
            self._send_no_op(topic, on_ack)

    def _send_no_op(self, topic: str, on_ack: _AckCallback) -> None:
        """Unsubscribe from an unused topic, which changes nothing but is always acknowledged."""
        self._expect_ack(self._socket and self._paho.unsubscribe(f"{topic}/none")[1], on_ack)

    def _expect_ack(
        self, packet_id: int | None, on_ack: _AckCallback, *, is_message: bool = False
    ) -> None:
        self._watch_socket()
        if self._socket and packet_id:
            self._unacknowledged[is_message, packet_id] = on_ack
        else:
            on_ack([])

    async def _wait_for_ack(self, send: Callable[[_AckCallback], None]) -> list[bool]:
        answer: list[bool] = []
        came = asyncio.Event()

        def on_ack(accepted: list[bool]) -> None:
            answer.extend(accepted)
            came.set()

        send(on_ack)
        await wait_for_event(came, ANSWER_TIMEOUT)
        return answer

    def _close_when_open(self, opening: asyncio.Future[None]) -> None:
        if not opening.exception() and (connection := self._paho.socket()):
            connection.close()

    def _attach(self) -> None:
        self._socket = self._paho.socket()
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._paho.on_connect = self._on_connect
        self._paho.on_message = self._on_paho_message
        self._paho.on_publish = partial(self._on_paho_ack, True)
        self._paho.on_subscribe = self._paho.on_unsubscribe = partial(self._on_paho_ack, False)
        self._paho.on_socket_close = lambda *_: self._detach()
        self._tick()

    def _detach(self) -> None:
        if not self._socket:
            return
        self._loop.remove_reader(self._socket)
        self._loop.remove_writer(self._socket)
        self._socket, self._reading, self._writing = None, False, False
        if self._ticker:
            self._ticker.cancel()
        self._paho.on_connect = self._paho.on_message = self._paho.on_socket_close = None
        self._paho.on_publish = self._paho.on_subscribe = self._paho.on_unsubscribe = None
        while self._unacknowledged:
            self._loop.call_soon(self._unacknowledged.popitem()[1], [])
        self._connect_answered.set()
        self.closed.set()

    def _read(self) -> None:
        if self._reading and not self._is_handling_due:
            self._run_paho(self._read_packets)

    def _read_packets(self) -> None:
        self._is_in_read = True
        try:
            self._paho.loop_read()
        finally:
            self._is_in_read = False

    def _tick(self) -> None:
        self._ticker = self._loop.call_later(1, self._tick)
        self._run_paho(self._paho.loop_misc)

    def _run_paho(self, step: Callable[[], object]) -> None:
        try:
            step()
        except Exception:  # paho raises all kinds at bytes that are not MQTT
            self.abort()
        if self._is_handling_due:
            self._watch_socket()
        else:
            self._handle_received()

    def _handle_received(self) -> None:
        """Handle a few packets. paho reads many at once while acknowledgements are outstanding."""
        handled = 0
        try:
            # What came before the connection ended is handled before anybody learns of that.
            while self._deferred and (handled < MESSAGES_PER_TURN or not self._socket):
                handled += 1
                self._handled_while_blocked += self._writing
                call, argument = self._deferred.popleft()
                call(argument)
        finally:
            self._watch_socket()
            if handled or self._has_buffered_bytes():
                self._is_handling_due = True
                self._loop.call_soon(self._on_next_turn)

    def _on_next_turn(self) -> None:
        self._is_handling_due = False
        if self._deferred:
            self._handle_received()
        elif self._has_buffered_bytes():
            self._read()

    def _has_buffered_bytes(self) -> bool:
        """Whether TLS holds decrypted bytes to be read now, which the socket no longer shows."""
        connection = self._socket
        return self._reading and isinstance(connection, ssl.SSLSocket) and connection.pending() > 0

    def _watch_socket(self) -> None:
        """Wait for the socket while there is something to write, or room for what is read."""
        if not self._socket:
            return
        if self._paho.want_write() != self._writing:
            self._writing, self._handled_while_blocked = not self._writing, 0
            if self._writing:
                self._loop.add_writer(self._socket, self._run_paho, self._paho.loop_write)
            else:
                self._loop.remove_writer(self._socket)
        if (self._handled_while_blocked < MOST_WHILE_BLOCKED) != self._reading:
            self._reading = not self._reading
            if self._reading:
                self._loop.add_reader(self._socket, self._read)
            else:
                self._loop.remove_reader(self._socket)

    def _on_connect(self, _client: object, _data: object, _flags: object, *reply: Any) -> None:
        self._refusal = reply[0] if reply[0].is_failure else None
        self._connect_answered.set()

    def _on_paho_message(self, _client: object, _data: object, message: paho.MQTTMessage) -> None:
        try:
            received = Message(message.topic, bytes(message.payload), bool(message.retain))
        except UnicodeDecodeError:
            return
        self._deferred.append((self._on_message, received))

    def _on_paho_ack(
        self, is_message: bool, _client: object, _data: object, packet_id: int, *reply: Any
    ) -> None:
        if not self._is_in_read:  # paho also reports each message at QoS 0 as it is written
            return
        if on_ack := self._unacknowledged.pop((is_message, packet_id), None):
            reasons = reply[0] if isinstance(reply[0], list) else [reply[0]]
            accepted = [not each.is_failure for each in reasons]
            self._deferred.append((on_ack, accepted or [True]))

    def connect_error(self, reason: str) -> BrokerError:
        address = f"{self._options.host}:{self._options.port}"
        return BrokerError(f"cannot connect to the broker {address}: {reason}")


@asynccontextmanager
async def temporary_client(
    options: MqttOptions,
    topics: Topics,
    on_message: Callable[[Message], None] = lambda _: None,
    *,
    mqtt5: bool = False,
) -> AsyncIterator[Client]:
    """Connect for the length of a block, with a unique id and no will. Raises BrokerError."""
    client = Client(options, topics.node, on_message, unique=True, mqtt5=mqtt5)
    try:
        await client.connect()
        yield client
    finally:
        await client.disconnect()
