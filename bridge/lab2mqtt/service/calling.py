"""Runs one action: through a running bridge, or straight on the port."""

import asyncio
import json
import secrets
from collections.abc import Mapping
from typing import Any

from lab2mqtt.audience import Audience
from lab2mqtt.config.model import Config
from lab2mqtt.devices.actions import find_action
from lab2mqtt.errors import BridgeError, OfflineError
from lab2mqtt.mqtt.client import Message
from lab2mqtt.mqtt.topics import OFFLINE, Topics
from lab2mqtt.mqtt.visit import visiting
from lab2mqtt.outlet import Outlet
from lab2mqtt.store import Store
from lab2mqtt.tasks import wait_for_event

from .running_devices import RunningDevices, unknown_device

_ROLL_CALL_TIMEOUT = 1.0
_ONLINE_TIMEOUT = 30.0
"""Reading a DO 9404's set-up at 300 baud takes most of this."""

Result = Mapping[str, Any]


class NoBridgeError(OfflineError):
    """No bridge of this id answers on the broker."""


async def call_through_bridge(
    config: Config, device: str, action: str, arguments: Result, timeout: float
) -> Result:
    """Raises NoBridgeError or BrokerError only if the request was never sent."""
    topics, token = Topics(config.id, config.mqtt.discovery_prefix), secrets.token_hex(8)
    response_topic = topics.of(device, "response", action)
    present, finished = asyncio.Event(), asyncio.Event()
    response: dict[str, Any] = {}

    def hear(message: Message) -> None:
        if message.topic == topics.roll_call_answer:
            present.set()
        elif message.topic == response_topic and token.encode() in message.payload:
            response.update(json.loads(message.payload))
            finished.set()
        elif message.payload == OFFLINE and present.is_set():
            finished.set()

    async with visiting(config.mqtt, topics, hear) as client:
        client.subscribe([topics.roll_call_answer, topics.availability(), response_topic])
        client.publish(topics.roll_call, token.encode())
        if not await wait_for_event(present, _ROLL_CALL_TIMEOUT):
            raise NoBridgeError(f"no bridge with the id {config.id} answers on the broker")
        request = json.dumps({**arguments, "id": token}).encode()
        client.publish(topics.of(device, "request", action), request)
        await wait_for_event(finished, timeout)
    if not response:
        raise OfflineError("the bridge did not answer; the action may or may not have run")
    if not response["ok"]:
        raise BridgeError(response["error"]["message"])
    data: Result = response["data"]
    return data


async def call_on_port(config: Config, device: str, action: str, arguments: Result) -> Result:
    """Its neighbours on the line are read too, since some actions concern them."""
    store = Store(config.data_dir, config.id)
    store.open()
    running_devices = RunningDevices(config, store, Audience(), lambda _: Outlet(), passive=True)
    try:
        plans = running_devices.plan_start(lambda _: None)
        ids = {each.id: plan for plan in plans for each in plan.devices}
        if device not in ids:
            raise unknown_device(device, ids)
        running_devices.start_all([ids[device]])
        driver = running_devices.driver(device)
        find_action(driver.actions, action).check(action, arguments)
        for supervisor in running_devices.supervisors.values():
            await wait_for_event(supervisor.decided, _ONLINE_TIMEOUT)
        return await driver.act(action, arguments)
    finally:
        await running_devices.stop_all(leaving=False)
        await store.close()
