"""Checks that published messages have reached the broker, and finds out why if they have not."""

import asyncio
import logging
from contextlib import suppress

from lab2mqtt.tasks import Backoff, wait_for_event

from ..connection.client import ANSWER_TIMEOUT, BrokerError, Message, temporary_client
from ..connection.options import MqttOptions
from ..topics import Topics
from .inspection import BrokerFindings
from .limits import BrokerLimits, LimitFinder, largest
from .tracking_client import TrackingClient
from .warnings import BrokerWarnings

_BATCH_DELAY = 1.0
"""New topics come in bursts, so a check waits this long for the rest."""
_FIRST_RETRY, _LONGEST_RETRY = 5.0, 300.0
_LOG = logging.getLogger(__name__)


class DeliveryCheck:
    """Verifies that the broker keeps what one connection publishes, and warns if it does not.

    On temporary connections, it reads each new retained topic back and tries each new largest size.
    It also retries what the broker has refused, so that mending the broker needs no restart.
    """

    def __init__(
        self,
        options: MqttOptions,
        topics: Topics,
        found: BrokerFindings,
        client: TrackingClient,
        limits: BrokerLimits,
        warnings: BrokerWarnings,
    ) -> None:
        self._options, self._topics, self._client = options, topics, client
        self._limits, self._warnings = limits, warnings
        self._finder = LimitFinder(options, topics, found.features)
        self._can_read_back = found.kept_marker and not found.drops_messages
        self._dropped: set[str] = set()

    async def run(self, refused_filters: list[str]) -> None:
        """Keep checking. Return once the broker would grant one of the refused subscriptions."""
        backoff, limits = Backoff(_FIRST_RETRY, _LONGEST_RETRY), self._limits
        pause = backoff.next()
        while True:
            has_refusals = limits.size or limits.fatal or self._dropped or refused_filters
            try:
                if await wait_for_event(self._client.needs_check, pause if has_refusals else None):
                    await asyncio.sleep(_BATCH_DELAY)
                    await self._check()
                elif await self._finder.grants_any(refused_filters):
                    return
                else:
                    pause = backoff.next()
                    await self._retry_refused()
            except BrokerError as error:
                _LOG.debug("The published messages cannot be checked now: %s", error)
                await asyncio.sleep(backoff.next())
                self._client.needs_check.set()

    async def _check(self) -> None:
        client, limits = self._client, self._limits
        client.needs_check.clear()
        large, checked = list(client.unverified_large), client.unverified()
        sent = [each for each in checked if each.payload and not limits.refuses(each)]
        missing = []
        if self._can_read_back:
            missing = await self._read_back(sent)
            self._mark_size_verified(*set(sent).difference(missing))
        await self._check_sizes([*large, *(missing if self._can_read_back else sent)])
        self._mark_size_verified(*sent, *large)
        for each in large:
            with suppress(ValueError):
                client.unverified_large.remove(each)
        refused = {
            each.topic
            for each in missing
            if not limits.refuses(each) and not await self._is_only_unreadable(each.topic)
        }
        checked_topics = {each.topic for each in checked}
        client.unverified_topics -= checked_topics
        if self._dropped and not refused and self._dropped <= checked_topics:
            self._warnings.refusal_lifted()
        self._dropped = (self._dropped - checked_topics) | refused
        self._warnings.refused_topics(self._dropped | limits.fatal.keys())

    async def _check_sizes(self, messages: list[Message]) -> None:
        suspect = largest(messages)
        if not suspect or suspect.size <= self._client.verified_size:
            return
        if limit := await self._finder.size_limit(suspect):
            self._limits.size = limit
            for each in messages:
                if self._limits.is_too_large(each):
                    self._client.report_too_large(each)

    def _mark_size_verified(self, *messages: Message) -> None:
        if message := largest(each for each in messages if not self._limits.refuses(each)):
            self._client.verified_size = max(self._client.verified_size, message.size)

    async def _read_back(self, messages: list[Message]) -> list[Message]:
        """Return those of the messages that the broker does not retain."""
        topics = self._topics
        ours = [each for each in messages if each.topic.startswith(topics.base)]
        discovery = [each for each in messages if not each.topic.startswith(topics.base)]
        # These use separate connections, because a broker may hang up on one subscription.
        return [
            *await self._missing(ours, topics.of("#")),
            *await self._missing(discovery, topics.discovery("+")),
        ]

    async def _missing(self, messages: list[Message], topic_filter: str) -> list[Message]:
        missing, complete = {each.topic: each for each in messages}, asyncio.Event()
        if not missing:
            return []

        def on_message(message: Message) -> None:
            sent = missing.get(message.topic)
            if sent and message.payload in (sent.payload, self._client.retained[sent.topic]):
                del missing[sent.topic]
            if not missing:
                complete.set()

        async with temporary_client(self._options, self._topics, on_message) as client:
            client.subscribe([topic_filter])
            count = len(missing)
            await client.wait_for(complete, ANSWER_TIMEOUT)
            while count != (count := len(missing)):  # for as long as a slow broker sends more
                await client.wait_for(complete, _BATCH_DELAY)
        return [each for each in missing.values() if self._client.retained[each.topic]]

    async def _is_only_unreadable(self, topic: str) -> bool:
        """Whether the broker accepts this discovery topic, and only bars reading it."""
        # A state is not published again from here, because it could overtake a newer one.
        if topic.startswith(self._topics.base):
            return False
        if taken := await self._finder.accepts(Message(topic, self._client.retained[topic], True)):
            _LOG.debug("The broker takes %s, but does not let the bridge read it", topic)
        return taken

    async def _retry_refused(self) -> None:
        client, limits = self._client, self._limits
        retained = (Message(*each, True) for each in client.retained.items())
        withheld = [each for each in retained if limits.refuses(each)]
        await drop_lifted_limits(limits, self._finder, client.retained, self._warnings)
        for topic in self._dropped | {each.topic for each in withheld if not limits.refuses(each)}:
            client.publish(topic, client.retained[topic], retain=True)
            client.unverified_topics.add(topic)
            client.needs_check.set()


async def drop_lifted_limits(
    limits: BrokerLimits, finder: LimitFinder, latest: dict[str, bytes], warnings: BrokerWarnings
) -> None:
    """Try the known limits again, and drop those that the broker no longer has."""
    before = (limits.size, len(limits.fatal))
    if limits.size and not await finder.still_holds(limits.size):
        limits.size = None
    limits.fatal = await finder.fatal_messages(
        each._replace(payload=latest.get(topic, each.payload))
        for topic, each in limits.fatal.items()
    )
    if before != (limits.size, len(limits.fatal)):
        warnings.refusal_lifted()
