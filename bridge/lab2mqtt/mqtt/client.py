"""One connection to the broker. The only module that knows paho.

The event loop drives paho directly: a message then leaves within the call that publishes it.
"""

import asyncio
import socket
import ssl
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from lab2mqtt.errors import BridgeError
from lab2mqtt.tasks import wait_for_event

from .options import MqttOptions, TlsOptions

KEEP_ALIVE = 10
CONNECT_TIMEOUT = 4.0
_GOODBYE_TIMEOUT = 2.0
_NO_HANDSHAKE = "the TLS handshake failed ({}); does that port speak TLS?"
_LOGIN_REFUSALS = ("Bad user name or password", "Not authorized")


class BrokerError(BridgeError):
    """The broker cannot be reached, or refuses the bridge."""

    code = "broker"


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class Client:
    def __init__(
        self, options: MqttOptions, client_id: str, on_message: Callable[[Message], None]
    ) -> None:
        self.closed = asyncio.Event()
        self._options, self._on_message = options, on_message
        self._loop = asyncio.get_running_loop()
        self._answered = asyncio.Event()
        self._refusal: ReasonCode | None = None
        # Run after paho has returned: what is published from within its callbacks has to wait.
        self._deferred: deque[Callable[[], None]] = deque()
        self._unacknowledged: dict[int, Callable[[bool], None]] = {}
        self._socket: Any = None
        self._writing = False
        self._ticker: asyncio.TimerHandle | None = None
        self._paho = paho.Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        self._paho.connect_timeout = CONNECT_TIMEOUT
        self._paho.max_inflight_messages = 0
        if options.username:
            self._paho.username_pw_set(options.username, options.password)

    async def connect(self, will: tuple[str, bytes] | None = None) -> None:
        if will:
            self._paho.will_set(*will, qos=1, retain=True)
        opening = self._loop.run_in_executor(None, self._open)
        try:
            await asyncio.shield(opening)
        except asyncio.CancelledError:
            opening.add_done_callback(self._abandon)
            raise
        self._attach()
        await wait_for_event(self._answered, CONNECT_TIMEOUT)
        if not self._paho.is_connected():
            reason = self._explain_refusal()
            self.abort()
            raise self.failure(reason)

    def subscribe(self, topics: Iterable[str]) -> None:
        if self._socket:
            self._paho.subscribe([(topic, 0) for topic in topics])
            self._watch_writing()

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        if self._socket:
            self._paho.publish(topic, payload, retain=retain)
            self._watch_writing()

    def deliver(
        self, topic: str, payload: bytes, done: Callable[[bool], None], *, retain: bool = False
    ) -> None:
        """Publish, and tell `done` whether the broker acknowledged it."""
        if self._socket:
            number = self._paho.publish(topic, payload, qos=1, retain=retain).mid
            self._watch_writing()
        if self._socket:
            self._unacknowledged[number] = done
        else:
            done(False)

    async def say_goodbye(self, last_words: tuple[str, bytes] | None = None) -> None:
        """Leave so that the will is not sent, after the broker has taken `last_words`."""
        try:
            if last_words:
                taken = asyncio.Event()
                self.deliver(*last_words, lambda _: taken.set(), retain=True)
                if not await wait_for_event(taken, _GOODBYE_TIMEOUT):
                    return
            if self._socket:
                self._paho.disconnect()
        finally:
            self.abort()

    def abort(self) -> None:
        if connection := self._socket:
            self._detach()
            connection.close()

    def _open(self) -> None:
        options = self._options
        try:
            if options.tls:
                self._paho.tls_set_context(_tls_context(options.tls))
            self._paho.connect(options.host, options.port, KEEP_ALIVE)
        except ConnectionResetError as error:
            reason = _NO_HANDSHAKE.format("connection reset") if options.tls else None
            raise self.failure(reason or self._explain_hang_up()) from error
        except (OSError, UnicodeError) as error:
            raise self.failure(_explain(error)) from error
        if self._paho.socket() is None:
            raise self.failure(self._explain_hang_up())

    def _abandon(self, opening: asyncio.Future[None]) -> None:
        if not opening.exception() and (connection := self._paho.socket()):
            connection.close()

    def _attach(self) -> None:
        self._socket = self._paho.socket()
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._paho.on_connect = self._on_connect
        self._paho.on_message = self._on_paho_message
        self._paho.on_socket_close = lambda *_: self._detach()
        self._loop.add_reader(self._socket, self._read)
        self._tick()

    def _detach(self) -> None:
        if not self._socket:
            return
        self._loop.remove_reader(self._socket)
        self._loop.remove_writer(self._socket)
        self._socket = None
        if self._ticker:
            self._ticker.cancel()
        self._paho.on_connect = self._paho.on_message = self._paho.on_socket_close = None
        while self._unacknowledged:
            self._loop.call_soon(self._unacknowledged.popitem()[1], False)
        self._answered.set()
        self.closed.set()

    def _read(self) -> None:
        self._step(self._take_packet)
        # TLS may hold decrypted bytes that the socket no longer shows.
        while isinstance(self._socket, ssl.SSLSocket) and self._socket.pending():
            self._step(self._take_packet)

    def _take_packet(self) -> None:
        # Left in place, this callback would cost time at every publish that needs no answer.
        self._paho.on_publish = self._on_publish
        try:
            self._paho.loop_read()
        finally:
            self._paho.on_publish = None

    def _tick(self) -> None:
        self._ticker = self._loop.call_later(1, self._tick)
        self._step(self._paho.loop_misc)

    def _step(self, step: Callable[[], object]) -> None:
        try:
            step()
        except Exception:  # paho raises all kinds at bytes that are not MQTT
            self.abort()
        self._watch_writing()
        while self._deferred:
            self._deferred.popleft()()

    def _watch_writing(self) -> None:
        if self._socket and self._paho.want_write() != self._writing:
            self._writing = not self._writing
            if self._writing:
                self._loop.add_writer(self._socket, self._step, self._paho.loop_write)
            else:
                self._loop.remove_writer(self._socket)

    def _on_connect(self, _client: object, _data: object, _flags: object, *reply: Any) -> None:
        self._refusal = reply[0] if reply[0].is_failure else None
        self._answered.set()

    def _on_paho_message(self, _client: object, _data: object, message: paho.MQTTMessage) -> None:
        with suppress(UnicodeDecodeError):
            received = Message(message.topic, bytes(message.payload), bool(message.retain))
            self._deferred.append(partial(self._on_message, received))

    def _on_publish(self, _client: object, _data: object, number: int, *_: object) -> None:
        if done := self._unacknowledged.pop(number, None):
            self._deferred.append(partial(done, True))

    def _explain_refusal(self) -> str:
        if self._refusal is None:
            return self._explain_hang_up() if self.closed.is_set() else "it does not answer"
        if str(self._refusal) not in _LOGIN_REFUSALS:
            return f"it refuses the connection: {self._refusal}"
        if self._options.username:
            return "it refuses the login (not authorized); check username and password"
        return "it refuses anonymous clients (not authorized); set username and password"

    def _explain_hang_up(self) -> str:
        if not (tls := self._options.tls):
            return "it hung up; if that port speaks TLS, set tls: true"
        if tls.cert_file:
            return "it hung up after the handshake; it may not trust the client certificate"
        return "it hung up after the handshake; it may want a client certificate (cert_file)"

    def failure(self, reason: str) -> BrokerError:
        address = f"{self._options.host}:{self._options.port}"
        return BrokerError(f"cannot connect to the broker {address}: {reason}")


class _TlsSocket(ssl.SSLSocket):
    """After a failed handshake, paho leaves the socket open."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


def _tls_context(tls: TlsOptions) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
    except OSError as error:
        raise OSError(f"ca_file {tls.ca_file} holds no usable certificate") from error
    context.sslsocket_class = _TlsSocket
    if tls.cert_file:
        try:
            # Without a password of its own, OpenSSL would ask on the terminal.
            context.load_cert_chain(tls.cert_file, tls.key_file, password="")
        except OSError as error:
            message = "cert_file and key_file are not a matching, unencrypted certificate and key"
            raise OSError(message) from error
    return context


def _explain(error: Exception) -> str:
    match error:
        case ssl.SSLCertVerificationError():
            return f"its certificate is not trusted: {error.verify_message}; check ca_file and host"
        case ssl.SSLError():
            return _NO_HANDSHAKE.format(error.reason or "it hung up")
        case ConnectionRefusedError():
            return "connection refused; is it running, and on that port?"
        case socket.gaierror() | UnicodeError():
            return "the host name is not known"
        case TimeoutError():
            return "it does not answer"
    return str(error)
