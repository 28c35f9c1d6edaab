"""An MQTT client that records all traffic, and acts as a user of the bridge would."""

import json
import socket
import time
import uuid
from dataclasses import dataclass

from paho.mqtt import client as paho

from tests.support.ports import HOST
from tests.support.waiting import DEFAULT_TIMEOUT, wait_until

RECONNECT_DELAY = 0.02
SENTINEL_PREFIX = "harness/sentinel/"
REPORTED_PAYLOADS = 10
ANY = object()


@dataclass(frozen=True)
class Message:
    topic: str
    raw: bytes
    retain: bool  # as it was published
    time: float  # of time.monotonic()

    @property
    def payload(self):
        return self.raw.decode(errors="replace")

    @property
    def json(self):
        return json.loads(self.raw)

    def matches(self, expected):
        """Text is compared as text, a function is given the text, all else is compared as JSON."""
        if expected is ANY:
            return True
        if callable(expected):
            return expected(self.payload)
        if isinstance(expected, str):
            return self.payload == expected
        try:
            return self.json == expected
        except ValueError:
            return False


class Observer:
    """`broker` is a Mosquitto, or the port of any other broker on loopback.

    With `mqtt5=False`, for brokers that lack it, `retain` is set only on replayed messages.
    """

    def __init__(self, broker, bridge_id="lab", *, mqtt5=True):
        self.base = f"lab2mqtt/{bridge_id}/"
        self._broker = broker
        self._mqtt5 = mqtt5
        self._messages = []
        self._sentinels = set()
        self._acknowledged = {}
        self._subscribed = False
        protocol = paho.MQTTv5 if mqtt5 else paho.MQTTv311
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=protocol)
        self._client.reconnect_delay_set(RECONNECT_DELAY, RECONNECT_DELAY)
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = self._on_subscribe
        self._client.on_disconnect = self._on_disconnect
        self._client.on_publish = self._on_publish
        self._client.on_message = self._on_message

    def __enter__(self):
        port = self._broker
        if not isinstance(port, int):
            port = self._broker.plain_port
            if self._broker.harness_login:
                self._client.username_pw_set(*self._broker.harness_login)
        self._client.connect_async(HOST, port)
        self._client.loop_start()
        try:
            self.sync()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
        # paho closes its wake-up sockets only when it is freed, which these cycles would put off.
        for event in ("connect", "subscribe", "disconnect", "publish", "message"):
            setattr(self._client, f"on_{event}", None)
        del self._client

    # What was heard

    def mark(self):
        """The present moment, for `since`."""
        return len(self._messages)

    def messages(self, topic="#", since=0):
        """The topic may hold wildcards."""
        heard = self._messages[since:]
        if "#" in topic or "+" in topic:
            return [message for message in heard if paho.topic_matches_sub(topic, message.topic)]
        return [message for message in heard if message.topic == topic]

    def payloads(self, topic, since=0):
        return [message.payload for message in self.messages(topic, since)]

    def latest(self, topic):
        """The last payload, or None."""
        messages = self.messages(topic)
        return messages[-1].payload if messages else None

    def json(self, topic):
        """The last payload, parsed. Waits for the first one."""
        __tracebackhide__ = True
        return self.wait_for(topic).json

    def wait_for(self, topic, expected=ANY, *, since=None, timeout=DEFAULT_TIMEOUT):
        """Return the matching Message: the topic's latest, or with `since` any after that mark."""
        __tracebackhide__ = True

        def match():
            heard = self.messages(topic)[-1:] if since is None else self.messages(topic, since)
            return next((message for message in heard if message.matches(expected)), None)

        def seen():
            return self.payloads(topic, since or 0)[-REPORTED_PAYLOADS:]

        what = "a message" if expected is ANY else repr(expected)
        return wait_until(match, f"{what} on {topic}", timeout, seen=seen)

    def retained(self, topic="#"):
        """What the broker retains now, as {topic: payload}."""
        with Observer(self._broker, mqtt5=self._mqtt5) as newcomer:
            heard = newcomer.messages(topic)
        current = {message.topic: message.payload for message in heard if message.retain}
        return {topic: payload for topic, payload in current.items() if payload}

    # Speaking

    def publish(self, topic, payload, retain=False):
        """Send text and bytes as they are, all else as JSON. Returns once the broker has it."""
        __tracebackhide__ = True
        if not isinstance(payload, str | bytes):
            payload = json.dumps(payload)
        wait_until(lambda: self._subscribed, "the observer to connect")
        mid = self._client.publish(topic, payload, qos=1, retain=retain).mid
        wait_until(lambda: mid in self._acknowledged, f"the broker to take {topic}")
        reason = self._acknowledged.pop(mid)
        assert not reason.is_failure, f"The broker refused {topic}: {reason}"

    def sync(self):
        """Return once connected, and all that the broker had for us so far has arrived."""
        __tracebackhide__ = True
        sentinel = SENTINEL_PREFIX + uuid.uuid4().hex
        self.publish(sentinel, "end")
        wait_until(lambda: sentinel in self._sentinels, "the observer's own message")

    # Short forms, below lab2mqtt/<bridge id>/

    def state(self, path):
        return self.latest(self.base + path)

    def states(self, path, since=0):
        return self.payloads(self.base + path, since)

    def wait_state(self, path, expected=ANY, **options):
        __tracebackhide__ = True
        return self.wait_for(self.base + path, expected, **options)

    def wait_online(self, device="bridge", **options):
        __tracebackhide__ = True
        return self.wait_state(f"{device}/availability", "online", **options)

    def wait_offline(self, device="bridge", **options):
        __tracebackhide__ = True
        return self.wait_state(f"{device}/availability", "offline", **options)

    def set(self, path, payload, retain=False):
        self.publish(f"{self.base}{path}/set", payload, retain)

    def request(self, device, action, /, *, timeout=DEFAULT_TIMEOUT, **arguments):
        """Return the whole response, whether it is `ok` or not."""
        __tracebackhide__ = True
        request = {"id": uuid.uuid4().hex, **arguments}

        def answers(payload):
            return json.loads(payload).get("id") == request["id"]

        mark = self.mark()
        self.publish(f"{self.base}{device}/request/{action}", request)
        path = f"{device}/response/{action}"
        return self.wait_state(path, answers, since=mark, timeout=timeout).json

    # On paho's thread

    def _on_connect(self, client, _userdata, _flags, reason, _properties):
        if reason.is_failure:
            return
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        # At QoS 0 no message is held back for acknowledgements, so none overtakes another.
        options = paho.SubscribeOptions(retainAsPublished=True) if self._mqtt5 else None
        client.subscribe("#", options=options)

    def _on_subscribe(self, *_):
        self._subscribed = True

    def _on_disconnect(self, *_):
        self._subscribed = False

    def _on_publish(self, _client, _userdata, mid, reason, _properties):
        self._acknowledged[mid] = reason

    def _on_message(self, _client, _userdata, message):
        if message.topic.startswith(SENTINEL_PREFIX):
            self._sentinels.add(message.topic)
        else:
            self._messages.append(
                Message(message.topic, message.payload, bool(message.retain), time.monotonic())
            )
