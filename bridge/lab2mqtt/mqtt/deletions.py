"""Brings back a device that was deleted on its page in Home Assistant."""

import asyncio

from lab2mqtt.tasks import Backoff, wait_for_event

from .broker_check.limits import LimitFinder
from .connection.client import BrokerError, Client
from .publishing.device_publisher import DISCOVERY_LAG
from .publishing.publisher import Publisher
from .topics import BRIDGE

_FIRST_RETRY, _LONGEST_RETRY = 5.0, 300.0
_ANNOUNCED = "deleting a device in Home Assistant does not stop it, so it was announced again; "
_REMOVING_A_DEVICE = (
    "to remove it, take it out of the bridge's file, or choose Remove a device in the lab2mqtt "
    "integration (the action remove_device)"
)
_REMOVING_THE_BRIDGE = "to remove it, stop the bridge and run lab2mqtt purge"


class DeletionWatch:
    """Announces a running device again when somebody else empties its discovery topic.

    That is all that Home Assistant's Delete does, so the device's load would go on unseen.
    """

    def __init__(self, publisher: Publisher) -> None:
        self._publisher = publisher
        self._filter = publisher.topics.discovery("+")
        self._before, _, self._after = self._filter.rpartition("+")
        self._deleted: set[str] = set()
        self._emptied = asyncio.Event()

    def is_discovery(self, topic: str) -> bool:
        return topic.endswith(self._after) and topic.startswith(self._before)

    def on_discovery(self, topic: str, payload: bytes) -> None:
        """Take a message from a discovery topic, which may be the bridge's own."""
        device = topic.removeprefix(self._before).removesuffix(self._after)
        if payload:
            self._deleted.discard(device)
        elif self._publisher.for_device(device):
            self._deleted.add(device)
            self._emptied.set()

    async def run(self, client: Client, finder: LimitFinder) -> None:
        """Watch until cancelled. Return at once if the broker bars reading the topics."""
        if not await self._may_subscribe(finder):
            return
        client.subscribe([self._filter])
        while True:
            await self._emptied.wait()
            # Home Assistant empties the topic once for each entity, and must be done first.
            while self._emptied.is_set():
                self._emptied.clear()
                await wait_for_event(self._emptied, DISCOVERY_LAG)
            self._announce_deleted()

    async def _may_subscribe(self, finder: LimitFinder) -> bool:
        """Try it on another connection, since a broker may refuse by hanging up."""
        backoff = Backoff(_FIRST_RETRY, _LONGEST_RETRY)
        while True:
            try:
                return await finder.grants_any([self._filter])
            except BrokerError:
                await asyncio.sleep(backoff.next())

    def _announce_deleted(self) -> None:
        # The bridge goes first, as the others' via_device.
        for device in sorted(self._deleted, key=lambda each: each != BRIDGE):
            if publisher := self._publisher.for_device(device):
                advice = _REMOVING_THE_BRIDGE if device == BRIDGE else _REMOVING_A_DEVICE
                publisher.warn(_ANNOUNCED + advice)
                publisher.announce()
                publisher.republish()
        self._deleted.clear()
