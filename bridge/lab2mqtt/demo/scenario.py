"""The demo from start to end: simulators, a broker, the real bridge, and what it publishes."""

import asyncio
import math
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from lab2mqtt.config.file import load
from lab2mqtt.config.model import Config
from lab2mqtt.errors import ConflictError
from lab2mqtt.mqtt.broker_check.inspection import inspect_broker
from lab2mqtt.mqtt.connection.client import BrokerError, Client, Message, temporary_client
from lab2mqtt.mqtt.connection.options import MqttOptions
from lab2mqtt.mqtt.topics import BRIDGE, Topics
from lab2mqtt.standard_lab import FullLab
from lab2mqtt.tasks import Tasks, wait_for_event

from .display import Display
from .programs import HOST, ChildProcess, free_port, private_broker, python_command, run_child
from .routine import Routine

FOLDER_PREFIX = "lab2mqtt-simulated-"
HEADER = "# Written for a simulated lab, and valid only while that runs.\n"
RETRY_INTERVAL = 1.0
CHECK_INTERVAL = 0.1


def write_bridge_file(
    folder: Path, bridge_id: str, mqtt: Mapping[str, object], devices: Mapping[str, object]
) -> tuple[Path, Config]:
    """Write the file for `lab2mqtt run`. Raises ConfigError for a bad id or broker."""
    content = {"id": bridge_id, "data_dir": str(folder / "data"), "mqtt": mqtt, "devices": devices}
    path = folder / "lab2mqtt.yaml"
    path.write_text(HEADER + yaml.safe_dump(content, allow_unicode=True, sort_keys=False), "utf-8")
    return path, load(path)


class Demo:
    """Runs the simulated lab and a bridge, makes things happen, and shows the live values.

    If `mqtt` names no `host`, it also starts a broker of its own.
    """

    def __init__(self, bridge_id: str, mqtt: Mapping[str, Any], duration: float | None) -> None:
        self._id = bridge_id
        self._mqtt = dict(mqtt)
        self._duration = duration or math.inf
        self._lab = FullLab()
        self._children: list[ChildProcess] = []
        self._client: Client | None = None
        self._states: dict[str, str] = {}

    async def run(self, folder: Path, stop: asyncio.Event) -> None:
        async with AsyncExitStack() as stack:
            stack.enter_context(closing(self._lab))
            self._lab.serve(folder / "rs485", folder / "rs232")
            self._lab.add_spare_dimmer()
            self._lab.keep_short_records()
            private = "host" not in self._mqtt
            if private:
                self._mqtt |= {"host": HOST, "port": free_port(self._mqtt.get("port"))}
            routine = Routine(self._lab, self._states.get)
            devices = routine.devices()
            path, config = write_bridge_file(folder, self._id, self._mqtt, devices)
            topics = Topics(config.id, config.mqtt.discovery_prefix)
            if private:
                broker = private_broker(folder, config.mqtt.port)
                self._children.append(await stack.enter_async_context(broker))
            else:
                await stack.enter_async_context(clearing_topics(config.mqtt, topics))

            display = Display({device: keys["name"] for device, keys in devices.items()})
            display.say(_introduction(config, self._children))
            command = python_command("lab2mqtt", "run", "--log-level=warning", str(path))
            bridge = run_child("the bridge", command, display.say)
            self._children.append(await stack.enter_async_context(bridge))
            stack.enter_context(display.live())
            tasks = Tasks()
            stack.push_async_callback(tasks.close)
            tasks.spawn("the demo's listener", self._listen(config.mqtt, topics, display))
            tasks.spawn("the demo's routine", routine.run(partial(self._send, topics)))
            await self._watch(display, stop)

    async def _listen(self, options: MqttOptions, topics: Topics, display: Display) -> None:
        """Feed the display from the broker, so that it shows only what any client would get."""

        def on_message(message: Message) -> None:
            path = message.topic.removeprefix(topics.base)
            self._states[path] = message.payload.decode(errors="replace")
            display.show(path, self._states[path])

        while True:
            with suppress(BrokerError):  # the bridge's log says why
                async with temporary_client(options, topics, on_message) as self._client:
                    self._client.subscribe([topics.of("+", "+")])
                    await self._client.closed.wait()
            for path in self._states:
                display.show(path, "None")
            await asyncio.sleep(RETRY_INTERVAL)

    async def _watch(self, display: Display, stop: asyncio.Event) -> None:
        loop = asyncio.get_running_loop()
        end = loop.time() + self._duration
        while not stop.is_set() and loop.time() < end:
            display.check()
            for child in self._children:
                child.check()
            await wait_for_event(stop, CHECK_INTERVAL)

    def _send(self, topics: Topics, path: str, payload: str) -> None:
        assert self._client, "the states that the routine waits for have come through it"
        self._client.publish(topics.of(path), payload.encode())


def _introduction(config: Config, brokers: Sequence[ChildProcess]) -> str:
    kind = f"a private {brokers[0].name}" if brokers else "your broker"
    ending = "Ctrl-C stops." if brokers else "Ctrl-C stops, and removes the devices again."
    return (
        f"Simulated devices -> serial ports -> lab2mqtt -> {kind} -> the values below.\n"
        f"Topics: lab2mqtt/{config.id}/# at {config.mqtt.host}, port {config.mqtt.port}. {ending}"
    )


@asynccontextmanager
async def clearing_topics(options: MqttOptions, topics: Topics) -> AsyncIterator[None]:
    """Clear the demo's topics on the user's broker before and after. Refuse an id in use."""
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
    async with temporary_client(options, topics) as client:
        # Discovery first, so that no entity is left to complain of an empty state.
        for topic in sorted(found.retained, key=lambda topic: topic.startswith(topics.base)):
            client.deliver(topic, b"", outcomes.put_nowait, retain=True)
        for _ in found.retained:
            if not await outcomes.get():
                raise BrokerError(f"lost the broker {options.host}:{options.port}")
