"""The demo's own MQTT client. All that the demo shows has come through the broker."""

import asyncio
import json
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from lab2mqtt.config.model import Config
from lab2mqtt.errors import BridgeError

ANSWER_TIMEOUT = 15.0
RECONNECT_DELAYS = (1, 5)
SYNC = "bridge/demo_sync"


class Listener:
    """`states` holds the latest payload of each topic below the bridge's own, by the rest."""

    def __init__(self, config: Config) -> None:
        self.states: dict[str, str] = {}
        self._mqtt = config.mqtt
        self._base = f"lab2mqtt/{config.id}/"
        self._discovery = f"{config.mqtt.discovery_prefix}/device/lab2mqtt-{config.id}/"
        self._on_state: Callable[[str, str], None] | None = None
        self._topics: set[str] = set()
        self._loop = asyncio.get_running_loop()
        self._verdicts: asyncio.Queue[ReasonCode] = asyncio.Queue()
        self._echoes: dict[str, asyncio.Event] = {}
        self._client = paho.Client(CallbackAPIVersion.VERSION2, f"lab2mqtt-{uuid.uuid4().hex[:12]}")
        self._client.reconnect_delay_set(*RECONNECT_DELAYS)
        self._client.on_connect = self._on_connect
        self._client.on_message = self._on_message

    async def __aenter__(self) -> "Listener":
        """Return once all that the broker retains for this bridge has arrived."""
        where = f"the broker at {self._mqtt.host}, port {self._mqtt.port}"
        try:
            await asyncio.to_thread(self._connect)
            verdict = await asyncio.wait_for(self._verdicts.get(), ANSWER_TIMEOUT)
        except TimeoutError:
            trouble = f"{where} does not answer; does it expect TLS?"
        except OSError as error:
            trouble = f"cannot reach {where}: {error.strerror or error}"
        else:
            if not verdict.is_failure and await self._sync():
                return self
            reason = verdict if verdict.is_failure else f"no access to {self._base}#"
            trouble = f"{where} refused the demo: {reason}"
        await self.__aexit__()
        raise BridgeError(trouble)

    async def __aexit__(self, *_: object) -> None:
        self._client.disconnect()
        await asyncio.to_thread(self._client.loop_stop)
        # paho closes its wake-up sockets only when it is freed, which these cycles would put off.
        self._client.on_connect = self._client.on_message = None

    @contextmanager
    def reporting_to(self, on_state: Callable[[str, str], None]) -> Iterator[None]:
        self._on_state = on_state
        try:
            yield
        finally:
            self._on_state = None

    def command(self, entity: str, payload: object) -> None:
        self._client.publish(f"{self._base}{entity}/set", json.dumps(payload))

    async def clear_retained(self) -> bool:
        """Remove all that the bridge left on the broker; say whether the broker confirmed it."""
        if not (self._client.is_connected() and await self._sync()):
            return False
        # Discovery first, so that no entity is left to complain of an empty state.
        for topic in sorted(self._topics, key=lambda topic: topic.startswith(self._base)):
            if not topic.endswith("/set") and "/request/" not in topic:
                self._client.publish(topic, b"", retain=True)
        return await self._sync()

    def _connect(self) -> None:
        if self._mqtt.username:
            self._client.username_pw_set(self._mqtt.username, self._mqtt.password)
        if tls := self._mqtt.tls:
            self._client.tls_set(str(tls.ca_file) if tls.ca_file else None)
        self._client.connect(self._mqtt.host, self._mqtt.port)
        self._client.loop_start()

    async def _sync(self) -> bool:
        """Send ourselves a message, behind which nothing earlier can still be on its way."""
        token = uuid.uuid4().hex
        self._echoes[token] = asyncio.Event()
        self._client.publish(self._base + SYNC, token)
        try:
            await asyncio.wait_for(self._echoes[token].wait(), ANSWER_TIMEOUT)
        except TimeoutError:
            return False
        return True

    def _hear(self, topic: str, payload: bytes | bytearray) -> None:
        path, text = topic.removeprefix(self._base), payload.decode(errors="replace")
        if path == SYNC:
            if text in self._echoes:
                self._echoes[text].set()
        elif text:
            self._topics.add(topic)
            if path != topic:
                self.states[path] = text
                if self._on_state:
                    self._on_state(path, text)

    # On paho's thread

    def _on_connect(
        self, client: paho.Client, _data: object, _flags: object, reason: ReasonCode, _: object
    ) -> None:
        if not reason.is_failure:
            client.subscribe([(f"{self._base}#", 0), (f"{self._discovery}#", 0)])
        self._loop.call_soon_threadsafe(self._verdicts.put_nowait, reason)

    def _on_message(self, _client: paho.Client, _data: object, message: paho.MQTTMessage) -> None:
        self._loop.call_soon_threadsafe(self._hear, message.topic, message.payload)
