"""An outlet for a driver that a command runs on the port."""

import asyncio
from dataclasses import dataclass, field

from lab2mqtt.entities import LAST_ERROR
from lab2mqtt.errors import BridgeError
from lab2mqtt.mqtt.publishing import discovery
from lab2mqtt.mqtt.publishing.device_publisher import encode
from lab2mqtt.mqtt.topics import Topics
from lab2mqtt.state_sink import Description, State, StateSink

from .view import DeviceView, objects_in


@dataclass
class ViewOutlet(StateSink):
    """Shows a driver in this process as its topics would."""

    view: DeviceView = field(default_factory=DeviceView)
    news: asyncio.Event = field(default_factory=asyncio.Event)

    def describe(self, description: Description) -> None:
        announcement = discovery.announce(Topics("", ""), "device", description)
        self.view.components = objects_in(announcement, "components")

    def availability(self, online: bool) -> None:
        self.view.online = online
        self.news.set()

    def state(self, key: str, state: State) -> None:
        self.view.states[key] = encode(state).decode(errors="replace")
        self.news.set()

    def error(self, key: str, error: BridgeError) -> None:
        self.view.errors[key] = str(error)
        self.news.set()

    def warn(self, message: str) -> None:
        self.state(LAST_ERROR.key, message)
