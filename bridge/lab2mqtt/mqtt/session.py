"""Keeps the bridge connected to its broker."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from functools import partial

from lab2mqtt.errors import ConflictError
from lab2mqtt.hub import Hub
from lab2mqtt.logs import FailureLog
from lab2mqtt.presence import STEADY, Presence
from lab2mqtt.tasks import Backoff, Tasks

from .broker_check.delivery import DeliveryCheck
from .broker_check.disconnects import DisconnectTracer
from .broker_check.inspection import BrokerFindings, inspect_for_bridge
from .broker_check.limits import BrokerLimits, LimitFinder
from .broker_check.tracking_client import TrackingClient
from .broker_check.warnings import BrokerWarnings
from .connection.client import BrokerError, Message
from .connection.options import MqttOptions
from .publishing.publisher import Publisher
from .router import MessageRouter
from .sensor_topics import SensorSubscriptions
from .topics import MARKER, OFFLINE

_LONGEST_PAUSE = 4.0
_FORGOTTEN_AFTER = 600.0
"""After a connection that lasted this long, the warnings about the broker may be shown again."""
_LOG = logging.getLogger(__name__)

FindBroker = Callable[[], Awaitable[MqttOptions]]
"""Returns the options for each attempt to connect, in place of fixed ones. Raises BrokerError."""


class Session:
    """Connects the bridge to its broker, and reconnects whenever the connection is lost.

    Each time, it inspects the broker, clears stale topics, subscribes and publishes all states.
    """

    def __init__(
        self,
        options: MqttOptions,
        publisher: Publisher,
        presence: Presence,
        on_command: Callable[[Message], None],
        sensor_topics: Hub[bytes],
        find_broker: FindBroker | None = None,
    ) -> None:
        self._options, self._publisher, self._presence = options, publisher, presence
        self._topics, self._on_command = publisher.topics, on_command
        self._sensor_topics, self._find_broker = sensor_topics, find_broker
        self._failure_log, self._bug_log = FailureLog(_LOG), FailureLog(_LOG)
        self._limits = BrokerLimits()
        self._warnings = BrokerWarnings(
            self._topics, partial(publisher.bridge.show_error, condition="broker")
        )
        self._disconnects = DisconnectTracer(self._topics, self._limits, self._warnings)
        self._fatal_filters: list[str] = []
        publisher.bridge.state(MARKER, MARKER)

    async def run(self) -> None:
        """Run until cancelled. Raises ConflictError if the first attempt finds a duplicate."""
        clock, backoff = asyncio.get_running_loop().time, Backoff(0.25, _LONGEST_PAUSE)
        first = True
        while True:
            began = clock()
            try:
                await self._run_connection()
            except ConflictError as error:
                if first:
                    raise
                self._failure_log.report(f"{error}; waiting for it to stop")
            except BrokerError as error:
                self._failure_log.report(str(error))
            except Exception as error:  # the devices, and their failsafes, must go on
                self._bug_log.report_bug("the connection to the broker", error)
            self._presence.broker_disconnected()
            first = False
            if clock() - began > STEADY:
                backoff.reset()
                began = clock()
            await asyncio.sleep(began + backoff.next() - clock())

    async def _run_connection(self) -> None:
        topics = self._topics
        try:
            options = await self._find_broker() if self._find_broker else self._options
            found = await inspect_for_bridge(options, topics)
        except BrokerError:
            self._disconnects.clear()
            raise
        if found.has_duplicate:
            raise ConflictError(
                f"another lab2mqtt with the id {topics.bridge_id} is already running on this "
                "broker; give each bridge its own id"
            )
        finder = LimitFinder(options, topics, found.features)
        too_large = await self._disconnects.trace(finder)
        self._fatal_filters = await finder.fatal_subscriptions(self._fatal_filters)
        sensors = SensorSubscriptions(self._sensor_topics, found)
        router = MessageRouter(
            self._publisher, self._presence, options.status_topics, self._on_command, sensors
        )
        client = TrackingClient(options, topics, router.on_message, self._limits, self._warnings)
        client.features = found.features
        will = (topics.availability(), OFFLINE)
        try:
            await client.connect(will)
            refused = await self._set_up(client, router, found)
            if not client.closed.is_set() or self._publisher.client:
                self._failure_log.clear()
                _LOG.info("Connected to the broker %s:%d", options.host, options.port)
                self._warn(found, refused)
                for each in too_large:
                    client.report_too_large(each)
                self._presence.broker_connected()
                router.report_reachable()
                deliveries = DeliveryCheck(
                    options, topics, found, client, self._limits, self._warnings
                )
                await self._monitor(client, router, deliveries, finder, refused)
            self._disconnects.record_disconnect(client)
        finally:
            self._publisher.connect(None)
            await client.disconnect(will)
        raise BrokerError(f"lost the broker {options.host}:{options.port}")

    async def _set_up(
        self, client: TrackingClient, router: MessageRouter, found: BrokerFindings
    ) -> list[str]:
        """Clean up, subscribe and publish. Return the subscriptions that were refused."""
        async with self._publisher.change_lock:
            self._publisher.answer_look_ups(found.retained)
            await self._publisher.clean_up(client, found.retained)
            found.retained.clear()
            refused = [each for each in router.filters if each in self._fatal_filters]
            if wanted := [each for each in router.filters if each not in refused]:
                refused += await client.join(wanted)
            if client.closed.is_set():
                self._fatal_filters = router.filters  # the next attempt tries each
            await router.wait_out_replay(client, found)
            if not client.closed.is_set():
                self._publisher.connect(client)
        return refused

    def _warn(self, found: BrokerFindings, refused_filters: list[str]) -> None:
        self._warnings.report_findings(found)
        for each in refused_filters:
            self._warn_of_refusal(each)
        self._warnings.refused_topics(self._limits.fatal)

    def _warn_of_refusal(self, topic: str) -> None:
        self._warnings.refused_subscription(topic, is_sensor=topic in self._sensor_topics.sources)

    async def _monitor(
        self,
        client: TrackingClient,
        router: MessageRouter,
        deliveries: DeliveryCheck,
        finder: LimitFinder,
        refused: list[str],
    ) -> None:
        """Probe the broker and watch the published messages, until the connection ends."""

        async def check() -> None:
            await deliveries.run(refused)
            _LOG.info(
                "The broker now allows a subscription that it refused, so the bridge reconnects"
            )
            client.abort()

        tasks = Tasks()
        tasks.spawn("probing the broker", router.keep_probing(client, self._warnings))
        tasks.spawn("checking the published messages", check())
        tasks.spawn("watching for deleted devices", router.deletions.run(client, finder))
        tasks.spawn("subscribing to new sensors", router.sensors.run(client, self._warn_of_refusal))
        began = asyncio.get_running_loop().time()
        try:
            await client.closed.wait()
        finally:
            await tasks.close()
        if asyncio.get_running_loop().time() - began > _FORGOTTEN_AFTER:
            self._warnings.reset()
