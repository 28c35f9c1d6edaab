"""The devices as their topics describe them, and their states in words. No I/O."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from lab2mqtt.entities import LAST_ERROR
from lab2mqtt.mqtt.connection.client import Message
from lab2mqtt.mqtt.topics import BRIDGE, ONLINE, Topics
from lab2mqtt.service.running_devices import unknown_device

_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,19})(\.[0-9]+)?")
_NOT_STATES = ("info", "scan_progress", "roll_call", "marker", "probe")
_TEMPERATURE_TOPICS = ("temperature_command", "current_temperature")
_STATE_TOPICS = ("state", "current_temperature", "temperature_state", "mode_command", "action")
POWER = {"platform": "number", "unit_of_measurement": "%"}

Component = Mapping[str, Any]
"""An entity's part of a discovery message."""
BRIGHTEST = 255
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def value_of(state: str) -> Any:
    """Read a state as a number, an object, None for unknown, or else as text."""
    if _NUMBER.fullmatch(state):
        return json.loads(state)
    return None if state == "None" else as_object(state) or state


def as_object(payload: str | bytes) -> dict[str, Any]:
    """Read a JSON object; anything else, which any client may have published, gives {}."""
    with suppress(ValueError, RecursionError):
        if isinstance(content := json.loads(payload), dict):
            return content
    return {}


def objects_in(content: Mapping[str, Any], key: str) -> dict[str, dict[str, Any]]:
    named = content.get(key)
    entries = named.items() if isinstance(named, dict) else ()
    return {name: each for name, each in entries if isinstance(each, dict)}


@dataclass
class DeviceView:
    """What is known of one device from its topics: availability, states, entities and errors."""

    online: bool | None = None
    """None until it is known."""
    states: dict[str, str] = field(default_factory=dict)
    components: Mapping[str, Component] = field(default_factory=dict)
    """Empty if the broker does not let discovery be read."""
    info: Mapping[str, Any] = field(default_factory=dict)
    """Its entry in `bridge/info`."""
    offline_cause: str | None = None
    errors: dict[str, str] = field(default_factory=dict)
    """Each key's latest refusal or failure."""

    @property
    def problems(self) -> list[str]:
        listed = self.info.get("problems")
        return list(map(str, listed)) if isinstance(listed, list) else []

    @property
    def config(self) -> Mapping[str, Any]:
        """The device's keys, as in the file."""
        return keys if isinstance(keys := self.info.get("config"), dict) else {}

    def present_states(self) -> dict[str, str]:
        """List the states in the entities' order. An offline device has only its last error."""
        order = dict.fromkeys([*self._keys_in_discovery(), *self.states])
        keys = (key for key in order if self.online or key == LAST_ERROR.key)
        return {key: self.states[key] for key in keys if key in self.states}

    def declared_keys(self) -> list[str]:
        """List the keys for which discovery announces a state, whether or not one has come."""
        keys = (
            climate_key(component, f"{name}_topic")
            for component in self.components.values()
            for name in _STATE_TOPICS
            if component.get("platform") != "event"
        )
        return [each for each in dict.fromkeys(keys) if each]

    def state_keys(self) -> list[str]:
        return list(dict.fromkeys([*self.declared_keys(), *self.states]))

    def component_of(self, key: str) -> Component:
        """Find a key's entity, or make one up for a heater or a climate entity's temperature."""
        if key in self.components:
            return self.components[key]
        if key == "output" and self.config.get("load") == "heater":
            return POWER
        for each in self.components.values():
            if key in (climate_key(each, f"{name}_topic") for name in _TEMPERATURE_TOPICS):
                unit = each.get("temperature_unit")
                return {
                    "platform": "number",
                    "device_class": "temperature",
                    "step": each.get("precision"),
                    "unit_of_measurement": unit and f"°{unit}",
                }
        return {}

    def _keys_in_discovery(self) -> Iterator[str]:
        for key, component in self.components.items():
            yield key
            for topic in ("temperature_state_topic", "mode_command_topic", "action_topic"):
                yield from filter(None, [climate_key(component, topic)])


def climate_key(component: Component, topic: str) -> str:
    """Return the key in one of a climate entity's topics; it is empty for other entities."""
    return str(component.get(topic, "")).removesuffix("/set").rpartition("/")[2]


class LabView:
    """Keeps a DeviceView of the bridge and of each device, from the messages that it is given."""

    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._all: defaultdict[str, DeviceView] = defaultdict(DeviceView)
        self._listed: list[str] | None = None
        self.bridge = self._all[BRIDGE]
        self.events: list[tuple[str, str, str]] = []
        """Each event's device, key and payload. Whoever shows them clears the list."""

    @property
    def devices(self) -> dict[str, DeviceView]:
        return {name: self._all[name] for name in self._listed or ()}

    def device(self, name: str) -> DeviceView:
        """Return a listed device, or the bridge. Raises UnknownDeviceError."""
        if name != BRIDGE and name not in self.devices:
            raise unknown_device(name, self.devices)
        return self._all[name]

    def view_of(self, name: str) -> DeviceView:
        """Return the view that is kept under this name, whether or not the device is listed yet."""
        return self._all[name]

    @property
    def is_complete(self) -> bool:
        known = (each.online is not None for each in self.devices.values())
        return self._listed is not None and bool(self.bridge.online) and all(known)

    def on_message(self, message: Message) -> None:
        topic, payload = message.topic, message.payload
        if not topic.startswith(self._topics.base):
            device = topic.split("/")[-2]
            self._all[device].components = objects_in(as_object(payload), "components")
            return
        device, _, key = topic.removeprefix(self._topics.base).partition("/")
        view = self._all[device]
        if (device, key) == (BRIDGE, "info"):
            self.on_info(as_object(payload))
        elif key == "availability":
            view.online = payload == ONLINE
        elif key == "error":
            error = as_object(payload)
            view.errors[str(error.get("key"))] = str(error.get("message"))
        elif "/" not in key and not (device == BRIDGE and key in _NOT_STATES):
            self._on_state(device, key, payload)

    def on_info(self, info: Mapping[str, Any]) -> None:
        self.bridge.info = info
        entries = objects_in(info, "devices")
        self._listed = list(entries) if info else None
        for name, entry in entries.items():
            self._all[name].info = entry

    def _on_state(self, device: str, key: str, payload: bytes) -> None:
        with suppress(UnicodeDecodeError):  # an image
            text = payload.decode()
            if "event_type" in as_object(text):
                self.events.append((device, key, text))
            elif text:
                self._all[device].states[key] = text
            else:
                self._all[device].states.pop(key, None)


def printable(text: object) -> str:
    """Escape control characters, so that no name or message can steer the terminal."""
    return _CONTROLS.sub(lambda found: repr(found[0])[1:-1], str(text))


def in_words(view: DeviceView, key: str) -> str:
    value = value_of(view.states.get(key, "None"))
    if value is None:
        return "unknown"
    if isinstance(value, dict) and "state" in value:
        return printable(_output(value))
    unit = view.component_of(key).get("unit_of_measurement")
    has_unit = unit and isinstance(value, int | float)
    return printable(f"{view.states[key]} {unit}" if has_unit else view.states[key])


def percent_of(output: Mapping[str, Any]) -> int:
    """Read the state of a light or a fan. A light that is on shows at least 1 %."""
    if isinstance(brightness := output.get("brightness"), int):
        return max(round(100 * brightness / BRIGHTEST), 1)
    return percentage if isinstance(percentage := output.get("percentage"), int) else 0


def _output(state: Mapping[str, object]) -> object:
    brightness = f" (brightness {state['brightness']})" if "brightness" in state else ""
    return f"ON, {percent} %{brightness}" if (percent := percent_of(state)) else state["state"]


def is_minor(component: Component) -> bool:
    """Whether Home Assistant leaves the entity off its dashboard."""
    return "entity_category" in component or component.get("enabled_by_default") is False


def rows(view: DeviceView, *, everything: bool) -> Iterator[tuple[str, str]]:
    """List labels and values: all with `everything`, else those of Home Assistant's dashboard."""
    if view.offline_cause:
        yield "cause", printable(view.offline_cause)
    if view.problems:
        yield "problems", printable(", ".join(view.problems))
    for key, state in view.present_states().items():
        minor = is_minor(view.component_of(key))
        if everything or (state != "None" if key == LAST_ERROR.key else not minor):
            no_error = key == LAST_ERROR.key and state == "None"
            yield printable(key), "none" if no_error else in_words(view, key)
