"""Reaches a device for one command: through a running bridge, or straight on the port."""

import asyncio
import json
import secrets
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from contextlib import asynccontextmanager
from typing import Any

from lab2mqtt.config.model import Config
from lab2mqtt.devices.actions import find_action
from lab2mqtt.errors import BridgeError, ConflictError, OfflineError
from lab2mqtt.mqtt.connection.client import Client, Message, temporary_client
from lab2mqtt.mqtt.topics import OFFLINE, ONLINE, Topics
from lab2mqtt.presence import Presence
from lab2mqtt.state_sink import StateSink
from lab2mqtt.store import Store
from lab2mqtt.tasks import wait_for_event

from .running_devices import RunningDevices, unknown_device

_ROLL_CALL_TIMEOUT = 1.0
_BUSY_BRIDGE_TIMEOUT = 2.0
"""The extra wait for an answer if the broker lists the bridge as online."""
_ONLINE_TIMEOUT = 60.0
"""The first contact with a DO 9404 at 300 baud takes 35 s."""

Result = Mapping[str, Any]


class NoBridgeError(OfflineError):
    """No bridge of this id answers on the broker."""


@asynccontextmanager
async def connect_to_bridge(
    config: Config, subscriptions: Iterable[str], on_message: Callable[[Message], None]
) -> AsyncIterator[Client]:
    """Connect to the broker, and wait for the bridge. Raises NoBridgeError or BrokerError.

    `on_message` gets the messages of the subscriptions, the bridge's availability, and its answers
    to roll calls.
    """
    topics = Topics(config.id, config.mqtt.discovery_prefix)
    answered, listed_online, token = asyncio.Event(), asyncio.Event(), secrets.token_hex(8).encode()

    def route(message: Message) -> None:
        if message.topic == topics.roll_call_answer:
            if message.payload == token:
                answered.set()
        elif message[:2] == (topics.availability(), ONLINE):
            listed_online.set()
        on_message(message)

    async with temporary_client(config.mqtt, topics, route) as client:
        client.subscribe([topics.roll_call_answer, topics.availability(), *subscriptions])
        client.publish(topics.roll_call, token)
        if not await wait_for_event(answered, _ROLL_CALL_TIMEOUT) and listed_online.is_set():
            await wait_for_event(answered, _BUSY_BRIDGE_TIMEOUT)
        if not answered.is_set():
            raise NoBridgeError(f"no bridge with the id {config.id} answers on the broker")
        yield client


async def call_through_bridge(
    config: Config, device: str, action: str, arguments: Result, timeout: float
) -> Result:
    """Run an action over MQTT. NoBridgeError and BrokerError mean that it was never sent."""
    topics, token = Topics(config.id, config.mqtt.discovery_prefix), secrets.token_hex(8)
    response_topic = topics.of(device, "response", action)
    finished = asyncio.Event()
    response: dict[str, Any] = {}

    def on_message(message: Message) -> None:
        if message.topic == response_topic and token.encode() in message.payload:
            response.update(json.loads(message.payload))
            finished.set()
        elif message == (topics.availability(), OFFLINE, False):
            finished.set()

    async with connect_to_bridge(config, [response_topic], on_message) as client:
        finished.clear()
        request = json.dumps({**arguments, "id": token}).encode()
        client.publish(topics.of(device, "request", action), request)
        await wait_for_event(finished, timeout)
    if not response:
        raise OfflineError("the bridge did not answer; the action may or may not have run")
    if not response["ok"]:
        raise BridgeError(response["error"]["message"])
    data: Result = response["data"]
    return data


@asynccontextmanager
async def passive_devices(
    config: Config,
    store: Store,
    sink_for: Callable[[str], StateSink] = lambda _: StateSink(),
    presence: Presence | None = None,
) -> AsyncIterator[RunningDevices]:
    """Open the store, and give an empty RunningDevices whose devices write only on request."""
    try:
        store.open()
    except ConflictError:
        raise ConflictError(
            f"a bridge with the id {config.id} is already running with {config.data_dir}; "
            "while it runs, its devices can be reached only through its broker. "
            "If no bridge runs, end the other lab2mqtt command that uses the ports"
        ) from None
    running_devices = RunningDevices(config, store, presence or Presence(), sink_for, passive=True)
    try:
        yield running_devices
    finally:
        await running_devices.stop_all(leaving=False)
        await store.close()


async def wait_for_first_contact(running_devices: RunningDevices) -> None:
    """Wait until each device has been found online, or has failed to answer."""
    for runner in running_devices.runners.values():
        await wait_for_event(runner.decided, _ONLINE_TIMEOUT)


@asynccontextmanager
async def running_line(
    config: Config, device: str, sink: StateSink
) -> AsyncIterator[RunningDevices]:
    """Start the device and the others on its line, because some actions affect those too."""
    store = Store(config.data_dir, config.id)
    async with passive_devices(
        config, store, lambda each: sink if each == device else StateSink()
    ) as running_devices:
        plans = running_devices.plan_start(lambda _: None)
        ids = {each.id: plan for plan in plans for each in plan.devices}
        if device not in ids:
            raise unknown_device(device, ids)
        running_devices.start_all([ids[device]])
        yield running_devices


async def call_on_port(config: Config, device: str, action: str, arguments: Result) -> Result:
    async with running_line(config, device, StateSink()) as running_devices:
        driver = running_devices.driver(device)
        find_action(driver.actions, action).check(action, arguments)
        await wait_for_first_contact(running_devices)
        return await driver.act(action, arguments)
