"""Keeps what the broker retains in step with the devices that exist."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Mapping

from ..connection.client import Client
from ..topics import BRIDGE, SEQUENCE, Topics
from . import discovery
from .device_publisher import DISCOVERY_LAG, DevicePublisher, encode

_LONGEST_SEQUENCE = 18


class Publisher:
    """Holds the DevicePublisher of the bridge and of each device, and gives them the connection.

    It also clears the retained topics of devices and entities that no longer exist.
    """

    def __init__(
        self, topics: Topics, is_store_older: Callable[[int], bool] = lambda _: False
    ) -> None:
        """`is_store_older` compares the store with the sequence number on the broker."""
        self.topics, self._is_store_older = topics, is_store_older
        self.bridge = DevicePublisher(topics, BRIDGE)
        self.client: Client | None = None
        self.change_lock = asyncio.Lock()
        """Held while devices are added or removed, and while a new connection is set up."""
        self._devices: dict[str, DevicePublisher] = {}

    def open_device(self, device: str) -> DevicePublisher:
        """Add a device's publisher. It publishes nothing before `connect` or `replace`."""
        self._devices[device] = DevicePublisher(self.topics, device)
        return self._devices[device]

    def for_device(self, device: str) -> DevicePublisher | None:
        return self.bridge if device == BRIDGE else self._devices.get(device)

    def publish(self, topic: str, content: Mapping[str, object]) -> None:
        if self.client:
            self.client.publish(topic, encode(content))

    def answer_look_ups(self, retained: Mapping[str, bytes]) -> None:
        by_device: defaultdict[str, dict[str, bytes]] = defaultdict(dict)
        for topic, payload in retained.items():
            device, _, key = topic.removeprefix(self.topics.base).partition("/")
            by_device[device][key] = payload
        sequence = by_device[BRIDGE].get(SEQUENCE, b"")[:_LONGEST_SEQUENCE]
        is_newer = self._is_store_older(int(sequence) if sequence.isdigit() else 0)
        for device, each in self._devices.items():
            each.answer_look_ups(by_device[device], is_newer=is_newer)

    async def clean_up(self, client: Client, retained: Mapping[str, bytes]) -> None:
        """Clear those of these retained topics that belong to nothing any more."""
        publishers = [self.bridge, *self._devices.values()]
        stale = set(retained).difference(*(each.topics_in_use() for each in publishers))
        configs = {topic for topic in stale if not topic.startswith(self.topics.base)}
        withdrawals = dict.fromkeys(configs, b"")
        for each in publishers:
            topic = self.topics.discovery(each.device)
            old, description = retained.get(topic), each.description
            if old and description and (withdrawal := discovery.withdraw(old, description)):
                withdrawals[topic] = withdrawal.payload
                stale |= retained.keys() & {
                    self.topics.of(each.device, key) for key in withdrawal.keys
                }
        for topic, payload in withdrawals.items():
            client.publish(topic, payload, retain=True)
        if withdrawals:
            # An entity that still exists would complain of its emptied state.
            await asyncio.sleep(DISCOVERY_LAG)
        for topic in stale - configs:
            client.publish(topic, b"", retain=True)

    def connect(self, client: Client | None) -> None:
        self.client = client
        for each in (self.bridge, *self._devices.values()):
            each.client = client
        self.republish()

    def republish(self) -> None:
        # The bridge is announced first, as the others' via_device, and comes online last.
        self.bridge.announce()
        for each in self._devices.values():
            each.announce()
            each.republish()
        self.bridge.republish()

    def close_device(self, device: str) -> dict[str, bytes]:
        """Remove a device's publisher. Return its retained topics, to pass to `replace`."""
        if not (device_publisher := self._devices.pop(device, None)):
            return {}
        device_publisher.client = None
        leftovers = dict.fromkeys(device_publisher.topics_in_use(), b"")
        return leftovers | {self.topics.discovery(device): device_publisher.announcement()}

    async def replace(self, device: str, leftovers: Mapping[str, bytes]) -> None:
        """Clear a removed publisher's topics, and connect the device's new one if there is one."""
        if self.client:
            await self.clean_up(self.client, leftovers)
        if device_publisher := self._devices.get(device):
            device_publisher.client = self.client
            device_publisher.announce()
            device_publisher.republish()
