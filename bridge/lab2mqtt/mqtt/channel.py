"""One device's topics: what it has published, ready to be published again."""

import asyncio
import json
import logging
from collections.abc import Callable, Mapping

from lab2mqtt.entities import LAST_ERROR, Entity
from lab2mqtt.errors import BridgeError
from lab2mqtt.logs import TroubleLog
from lab2mqtt.outlet import Description, Outlet, State

from . import discovery
from .client import Client
from .topics import OFFLINE, ONLINE, Topics

DISCOVERY_LAG = 1.0
"""The time Home Assistant gets to act on a discovery message."""
_LONGEST_STATE = 255
"""Home Assistant's limit."""
_LOG = logging.getLogger(__name__)


def encode(state: State) -> bytes:
    match state:
        case bool():
            return b"ON" if state else b"OFF"
        case bytes():
            return state
        case float():
            return f"{state + 0.0:.6f}".rstrip("0").removesuffix(".").encode()
        case str() | int() | None:
            return str(state).encode(errors="backslashreplace")
    return json.dumps(state).encode()


class Channel(Outlet):
    def __init__(self, topics: Topics, device: str) -> None:
        self.client: Client | None = None
        """None while nothing may be published."""
        self.description: Description | None = None
        self.device = device
        self._topics = topics
        self._prefix = topics.of(device, "")
        self._retained: dict[str, bytes] = {}
        self._online = False
        self._old_limits: dict[str, tuple[float, float]] = {}
        self._held: dict[str, State] = {}
        self._release: asyncio.TimerHandle | None = None
        self._trouble_log = TroubleLog(_LOG)

    @property
    def entities(self) -> tuple[Entity, ...]:
        return tuple(self.description.entities) if self.description else ()

    def announcement(self) -> bytes:
        assert self.description
        return encode(discovery.announce(self._topics, self.device, self.description))

    def topics_in_use(self) -> set[str]:
        names = {"availability", *self._retained}
        for entity in self.entities:
            names.update(entity.state_keys)
            if entity.has_attributes:
                names.add(f"{entity.key}/attributes")
        return {self._prefix + name for name in names} | {self._topics.discovery(self.device)}

    def announce(self) -> None:
        self._publish(self._topics.discovery(self.device), self.announcement())

    def republish(self) -> None:
        """States come before availability, so that an old one never looks live."""
        for name, payload in self._retained.items():
            self._publish(self._prefix + name, payload)
        self._publish_availability()

    def describe(self, description: Description) -> None:
        if description == self.description:
            return
        if self.client:
            self._old_limits = {each.key: each.limits for each in self.entities if each.limits}
            if self._release:
                self._release.cancel()
            self._release = asyncio.get_running_loop().call_later(DISCOVERY_LAG, self._release_held)
        self.description = description
        self.announce()

    def availability(self, online: bool) -> None:
        if online:
            for key in (
                key for each in self.entities if not each.lasting for key in each.state_keys
            ):
                if key not in self._retained and key not in self._held:
                    self.state(key, None)
        self._online = online
        self._publish_availability()

    def state(self, key: str, state: State) -> None:
        self._held.pop(key, None)
        limits = self._old_limits.get(key)
        if limits and isinstance(state, int | float) and not limits[0] <= state <= limits[1]:
            self._held[key] = state  # Home Assistant would still refuse it
        elif self._retained.get(key) != (payload := encode(state)):
            self._retained[key] = payload
            self._publish(self._prefix + key, payload)

    def attributes(self, key: str, attributes: Mapping[str, object]) -> None:
        self.state(f"{key}/attributes", attributes)

    def event(self, key: str, event: Mapping[str, object], done: Callable[[bool], None]) -> None:
        if self.client:
            self.client.deliver(self._prefix + key, encode(event), done)
        else:
            done(False)

    def error(self, key: str, error: BridgeError) -> None:
        if self.client:
            self.client.publish(self._prefix + "error", encode({**error.as_json(), "key": key}))
        named = key in str(error) or not key.isidentifier()
        self.warn(str(error) if named else f"{key}: {error}")

    def warn(self, message: str) -> None:
        self._trouble_log.report(f"{self.device}: {message}")
        self.show_error(message)

    def show_error(self, message: str) -> None:
        self.state(LAST_ERROR.key, message[:_LONGEST_STATE])

    def _release_held(self) -> None:
        self._old_limits = {}
        for key, state in list(self._held.items()):
            self.state(key, state)

    def _publish_availability(self) -> None:
        self._publish(self._prefix + "availability", ONLINE if self._online else OFFLINE)

    def _publish(self, topic: str, payload: bytes) -> None:
        if self.client:
            self.client.publish(topic, payload, retain=True)
