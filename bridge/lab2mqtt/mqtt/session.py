"""Keeps the bridge connected to its broker."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from lab2mqtt.audience import Audience
from lab2mqtt.backoff import Backoff
from lab2mqtt.errors import ConflictError
from lab2mqtt.logs import TroubleLog

from .client import BrokerError, Client, Message
from .inspection import acl_advice, inspect_broker
from .options import MqttOptions
from .publisher import Publisher
from .topics import OFFLINE, ONLINE

_LONGEST_PAUSE = 4.0
_STEADY = 10.0
"""A connection that lasted this long ends a run of failures."""
_LOG = logging.getLogger(__name__)

FindBroker = Callable[[], Awaitable[MqttOptions]]
"""Asked before each attempt to connect, in place of fixed options. Raises BrokerError."""


class Session:
    def __init__(
        self,
        options: MqttOptions,
        publisher: Publisher,
        audience: Audience,
        on_command: Callable[[Message], None],
        find_broker: FindBroker | None = None,
    ) -> None:
        self._options, self._publisher, self._audience = options, publisher, audience
        self._topics, self._on_command = publisher.topics, on_command
        self._find_broker = find_broker
        self._trouble_log, self._bug = TroubleLog(_LOG), TroubleLog(_LOG)

    async def run(self) -> None:
        """Raises ConflictError if, at the very first attempt, another bridge has this id."""
        clock, backoff = asyncio.get_running_loop().time, Backoff(0.25, _LONGEST_PAUSE)
        first = True
        while True:
            began = clock()
            try:
                await self._serve()
            except ConflictError as error:
                if first:
                    raise
                self._trouble_log.report(f"{error}; waiting for it to stop")
            except BrokerError as error:
                self._trouble_log.report(str(error))
            except Exception as error:  # the devices, and their failsafes, must go on
                self._bug.about_bug("the connection to the broker", error)
            self._audience.broker_lost()
            first = False
            if clock() - began > _STEADY:
                backoff.reset()
                began = clock()
            await asyncio.sleep(began + backoff.next() - clock())

    async def _serve(self) -> None:
        topics = self._topics
        options = await self._find_broker() if self._find_broker else self._options
        found = await inspect_broker(options, topics)
        if found.has_rival:
            raise ConflictError(
                f"another lab2mqtt with the id {topics.bridge_id} is already running on this "
                "broker; give each bridge its own id"
            )
        client = Client(options, topics.node, self._hear)
        will = (topics.availability(), OFFLINE)
        try:
            await client.connect(will)
            async with self._publisher.changing:
                await self._publisher.clean_up(client, found.retained)
                found.retained.clear()
                commands = (topics.of("+", "+", "set"), topics.of("+", "request", "+"))
                signs = (topics.home_assistant_status, topics.roll_call, topics.availability())
                client.subscribe([*commands, *signs])
                self._publisher.connect(client)
            self._trouble_log.clear()
            _LOG.info("Connected to the broker %s:%d", options.host, options.port)
            if found.is_muted:
                self._publisher.bridge.warn(
                    f"the broker does not pass on this bridge's messages; {acl_advice(topics)}"
                )
            self._audience.broker_found()
            client.publish(topics.probe, b"probe")
            await client.closed.wait()
        finally:
            self._publisher.connect(None)
            await client.say_goodbye(will)
        raise BrokerError(f"lost the broker {options.host}:{options.port}")

    def _hear(self, message: Message) -> None:
        if message == (self._topics.home_assistant_status, OFFLINE, True):
            self._audience.home_assistant_may_be_gone()
        # A retained command is an old one, and a retained status says nothing about the present.
        if message.retained or not (client := self._publisher.client):
            return
        if message.topic == self._topics.home_assistant_status:
            self._hear_home_assistant(message.payload)
        elif message.topic == self._topics.roll_call:
            client.publish(self._topics.roll_call_answer, message.payload[:64])
        elif message.topic == self._topics.availability():
            if message.payload != ONLINE:  # the late will of an earlier connection
                self._publisher.bridge.availability(True)
        elif message.topic == self._topics.probe:
            self._audience.commands_can_come()
        else:
            self._audience.command_came()
            self._on_command(message)

    def _hear_home_assistant(self, status: bytes) -> None:
        if status == ONLINE:
            self._publisher.republish()
            self._audience.home_assistant_came()
        elif status == OFFLINE:
            self._audience.home_assistant_left()
