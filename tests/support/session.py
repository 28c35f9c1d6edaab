"""The bridge's MQTT side alone, with no device, on the test's own event loop."""

import asyncio

from lab2mqtt.hub import Hub
from lab2mqtt.mqtt.connection.options import MqttOptions
from lab2mqtt.mqtt.publishing.publisher import Publisher
from lab2mqtt.mqtt.session import Session
from lab2mqtt.mqtt.topics import Topics
from lab2mqtt.presence import Presence
from lab2mqtt.state_sink import Description
from tests.support.waiting import wait_until


def until(condition, what="a change"):
    return asyncio.to_thread(wait_until, condition, what)


def logged(caplog, text):
    """Wait for the first message that holds the text."""
    return until(lambda: next((each for each in caplog.messages if text in each), None), text)


class BareSession:
    """Runs the bridge's MQTT session against a broker, and queues the commands that arrive."""

    def __init__(self, broker, **keys):
        self._options = MqttOptions(**broker.client_config, **keys)
        self.publisher = Publisher(Topics("lab", self._options.discovery_prefix))
        self.bridge, self.presence = self.publisher.bridge, Presence()
        self.commands = asyncio.Queue()
        self.bridge.describe(Description("lab", "lab2mqtt", "Bridge", ()))
        self.bridge.availability(True)

    async def __aenter__(self):
        session = Session(
            self._options, self.publisher, self.presence, self.commands.put_nowait, Hub()
        )
        self._task = asyncio.create_task(session.run())
        return self

    async def __aexit__(self, *_):
        self._task.cancel()
        await asyncio.wait([self._task])

    def reachable(self):
        return until(lambda: self.presence.unreachable_since is None, "commands to get through")
