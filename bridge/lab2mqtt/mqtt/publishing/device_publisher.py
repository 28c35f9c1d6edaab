"""Publishes one device's discovery message, states, events and errors."""

import json
import logging
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime

from lab2mqtt.entities import LAST_ERROR, LONGEST_STATE, Entity
from lab2mqtt.errors import BridgeError
from lab2mqtt.logs import FailureLog
from lab2mqtt.state_sink import Description, RetainedStates, State, StateSink
from lab2mqtt.tasks import Timer

from ..connection.client import Client
from ..topics import OFFLINE, ONLINE, Topics
from . import discovery

DISCOVERY_LAG = 1.0
"""The time Home Assistant gets to act on a discovery message."""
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


def _state_names(entities: Sequence[Entity]) -> set[str]:
    attributes = {f"{each.key}/attributes" for each in entities if each.has_attributes}
    return attributes.union(*(each.state_keys for each in entities))


class DevicePublisher(StateSink):
    """The StateSink that publishes to one device's MQTT topics.

    It keeps the latest states, to skip unchanged ones and to republish them after a reconnect.
    """

    def __init__(self, topics: Topics, device: str) -> None:
        self.client: Client | None = None
        """This is None while nothing may be published."""
        self.description: Description | None = None
        self.device = device
        self._topics = topics
        self._prefix = topics.of(device, "")
        self._retained: dict[str, bytes] = {}
        self._online = False
        self._outdated: list[Entity] = []
        """Replaced entity declarations that Home Assistant may still be using."""
        self._held: dict[str, State] = {}
        self._withdrawn: set[str] = set()
        self._look_ups: list[Callable[[RetainedStates], None]] = []
        self._discovery_timer = Timer(self._on_discovery_applied)
        self._failure_log = FailureLog(_LOG)
        self._error_time: str | None = None
        self._error_condition: str | None = None
        """The condition that `last_error` tells of, for as long as it lasts."""

    @property
    def entities(self) -> tuple[Entity, ...]:
        return tuple(self.description.entities) if self.description else ()

    def announcement(self) -> bytes:
        assert self.description
        return encode(discovery.announce(self._topics, self.device, self.description))

    def topics_in_use(self) -> set[str]:
        names = {"availability", *self._retained, *_state_names(self.entities)}
        return {self._prefix + name for name in names} | {self._topics.discovery(self.device)}

    def announce(self) -> None:
        self._publish(self._topics.discovery(self.device), self.announcement())

    def republish(self) -> None:
        """Publish all states, and only then the availability, so that no old state looks live."""
        for name, payload in self._retained.items():
            self._publish(self._prefix + name, payload)
        self._publish_availability()

    def describe(self, description: Description) -> None:
        if description == self.description:
            return
        if self.client and self.description:
            self._outdated += (each for each in self.entities if each not in description.entities)
            if withdrawal := discovery.withdraw(self.announcement(), description):
                self._publish(self._topics.discovery(self.device), withdrawal.payload)
            self._discovery_timer.start(DISCOVERY_LAG)
        old_names = _state_names(self.entities)
        self.description = description
        for name in old_names - _state_names(self.entities):
            self._held.pop(name, None)
            if self._retained.pop(name, None) is not None:
                self._withdrawn.add(name)
        self.announce()

    def availability(self, online: bool) -> None:
        if online:
            self._publish_error_attributes()
            keys = (key for each in self.entities if not each.lasting for key in each.state_keys)
            for key in keys:
                if key not in self._retained and key not in self._held:
                    self.state(key, None)
        self._online = online
        self._publish_availability()

    def state(self, key: str, state: State) -> None:
        self._held.pop(key, None)
        if self._outdated and not all(each.accepts(key, state) for each in self._outdated):
            self._held[key] = state  # Home Assistant would still refuse it
        elif self._retained.get(key) != (payload := encode(state)):
            self._retained[key] = payload
            self._publish(self._prefix + key, payload)

    def repeat(self, key: str, state: State) -> None:
        self._retained.pop(key, None)
        self.state(key, state)

    def attributes(self, key: str, attributes: Mapping[str, object]) -> None:
        self.state(f"{key}/attributes", attributes)

    def look_up(self, answer: Callable[[RetainedStates], None]) -> None:
        self._look_ups.append(answer)

    def answer_look_ups(self, retained: Mapping[str, bytes], *, is_newer: bool) -> None:
        states = {key: each.decode(errors="replace") for key, each in retained.items()}
        while self._look_ups:
            self._look_ups.pop()(RetainedStates(states, is_newer))

    def event(self, key: str, event: Mapping[str, object], done: Callable[[bool], None]) -> None:
        if self.client:
            self.client.deliver(self._prefix + key, encode(event), done)
        else:
            done(False)

    def error(self, key: str, error: BridgeError) -> None:
        if self.client:
            self.client.publish(self._prefix + "error", encode({**error.as_json(), "key": key}))
        name = next((each.name for each in self.entities if each.key == key), None) or key
        text = str(error)
        is_named = name.partition(" (")[0] in text or repr(key) in text
        # A whole sentence has a subject of its own.
        is_clear = is_named or text.endswith(".") or not key.isidentifier()
        self.warn(text if is_clear else f"{name}: {text}")

    def warn(self, message: str) -> None:
        self._failure_log.report(f"{self.device}: {message}")
        self.show_error(message)

    def warn_while(self, condition: str, message: str | None) -> None:
        if message:
            self._failure_log.report(f"{self.device}: {message}")
        self.show_error(message, condition)

    def show_error(self, message: str | None, condition: str | None = None) -> None:
        """Set `last_error` without logging. With no message, the condition is over."""
        if message:
            if not condition or condition != self._error_condition:
                self._error_time = datetime.now(UTC).isoformat(timespec="seconds")
            self._error_condition = condition
            self._publish_error_attributes()
            self.state(LAST_ERROR.key, message[:LONGEST_STATE])
        elif self._error_condition and condition == self._error_condition:
            self._error_condition = None
            self._publish_error_attributes()

    def _publish_error_attributes(self) -> None:
        is_active = self._error_condition is not None
        self.attributes(LAST_ERROR.key, {"time": self._error_time, "active": is_active})

    def _on_discovery_applied(self) -> None:
        """Clear withdrawn states and publish held ones, now that Home Assistant has caught up."""
        withdrawn, self._withdrawn, self._outdated = self._withdrawn, set(), []
        for name in withdrawn - self._retained.keys():
            self._publish(self._prefix + name, b"")
        for key, state in list(self._held.items()):
            self.state(key, state)

    def _publish_availability(self) -> None:
        self._publish(self._prefix + "availability", ONLINE if self._online else OFFLINE)

    def _publish(self, topic: str, payload: bytes) -> None:
        if self.client:
            self.client.publish(topic, payload, retain=True)
