"""Builds Home Assistant's discovery messages. No text of the user's goes into a template."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from lab2mqtt import __version__
from lab2mqtt.entities import Climate, Entity, Humidifier
from lab2mqtt.state_sink import Description

from ..topics import BRIDGE, Topics

_COMMANDED = ("button", "fan", "humidifier", "light", "number", "select")
_STATE_TOPIC = {"button": None, "climate": None, "image": "image_topic"}
_SHOWN_FOR_NONE = "{{ '%s' if value == 'None' else value }}"


class Withdrawal(NamedTuple):
    """A discovery message that removes some of a device's entities, and the keys of those."""

    payload: bytes
    keys: list[str]


def announce(topics: Topics, device: str, description: Description) -> dict[str, object]:
    needed = dict.fromkeys((topics.availability(), topics.availability(device)))
    return {
        "device": _without_none(
            identifiers=[topics.identifier(device)],
            name=description.name,
            manufacturer=description.manufacturer,
            model=description.model,
            sw_version=description.firmware,
            hw_version=description.hardware,
            serial_number=description.serial_number,
            suggested_area=description.area,
            via_device=None if device == BRIDGE else topics.identifier(BRIDGE),
        ),
        "origin": {"name": "lab2mqtt", "sw_version": __version__},
        "availability": [{"topic": topic} for topic in needed],
        "availability_mode": "all",
        "components": {
            each.key: _component(topics, device, each, repeats=description.repeats)
            for each in description.entities
        },
    }


def withdraw(old: bytes, description: Description) -> Withdrawal | None:
    """Return what removes the entities that are in the `old` message but not in `description`.

    Home Assistant drops an entity only when it is named with its platform and nothing else.
    """
    platforms = {each.key: each.platform for each in description.entities}
    with suppress(ValueError, TypeError, KeyError, AttributeError, RecursionError):
        message = json.loads(old)
        gone = {
            key: {"platform": component["platform"]}
            for key, component in message["components"].items()
            if platforms.get(key) != component["platform"]
        }
        if gone:
            message["components"] |= gone
            return Withdrawal(json.dumps(message).encode(), list(gone))
    return None


def _component(topics: Topics, device: str, entity: Entity, *, repeats: bool) -> dict[str, object]:
    topic = topics.of(device, entity.key)
    object_id = device if entity.name is None else f"{device}_{entity.key}"
    component = {
        "platform": entity.platform,
        "name": entity.name,
        "unique_id": f"{topics.identifier(device)}-{entity.key}",
        "default_entity_id": f"{entity.platform}.{object_id}",
    }
    if state_topic := _STATE_TOPIC.get(entity.platform, "state_topic"):
        component[state_topic] = topic
    if entity.climate:
        return component | _climate(entity, entity.climate, topics.of(device, ""))
    if entity.humidifier:
        component |= _humidifier(entity, entity.humidifier, topics.of(device, ""))
    return component | _without_none(
        availability=None if entity.needs_device else [{"topic": topics.availability()}],
        command_topic=f"{topic}/set" if entity.platform in _COMMANDED else None,
        json_attributes_topic=f"{topic}/attributes" if entity.has_attributes else None,
        value_template=entity.shown_for_none and _SHOWN_FOR_NONE % entity.shown_for_none,
        unit_of_measurement=entity.unit,
        device_class=entity.device_class,
        state_class=entity.state_class,
        force_update=(repeats and entity.is_measurement) or None,
        suggested_display_precision=entity.precision,
        entity_category=entity.category,
        enabled_by_default=None if entity.enabled else False,
        icon=entity.icon,
        **_platform_keys(entity, topic),
    )


def _climate(entity: Entity, parts: Climate, prefix: str) -> dict[str, object]:
    lowest, highest = entity.limits or (None, None)
    # Without a topic for it, Home Assistant's turn_off raises an exception that ends an automation.
    power = {"power_command_topic": f"{prefix}{parts.mode}/set", "payload_off": "off"}
    lacks_off = "off" not in parts.modes
    return _without_none(
        **(power | {"payload_on": parts.modes[-1]} if lacks_off else {}),
        preset_mode_state_topic=parts.preset and prefix + parts.preset,
        preset_mode_command_topic=parts.preset and f"{prefix}{parts.preset}/set",
        preset_modes=parts.presets or None,
        current_temperature_topic=prefix + parts.current,
        temperature_state_topic=prefix + parts.target,
        temperature_command_topic=f"{prefix}{parts.target}/set",
        mode_state_topic=prefix + (parts.shown_mode or parts.mode),
        mode_command_topic=f"{prefix}{parts.mode}/set",
        action_topic=prefix + parts.action,
        modes=parts.modes,
        temperature_unit=entity.unit and entity.unit.removeprefix("°"),
        min_temp=lowest,
        max_temp=highest,
        temp_step=entity.step,
        precision=1.0 if entity.precision == 0 else 0.1,
        enabled_by_default=None if entity.enabled else False,
        icon=entity.icon,
    )


def _humidifier(entity: Entity, parts: Humidifier, prefix: str) -> dict[str, Any]:
    lowest, highest = entity.limits or (None, None)
    return _without_none(
        current_humidity_topic=prefix + parts.current,
        # Home Assistant logs a warning for a humidity beyond 0 to 100, and keeps the old one.
        current_humidity_template=(
            "{{ ([0, value | float, 100] | sort)[1] if value | is_number else 'None' }}"
        ),
        target_humidity_state_topic=prefix + parts.target,
        target_humidity_state_template="{{ value if 0 <= value | float(-1) <= 100 else 'None' }}",
        target_humidity_command_topic=f"{prefix}{parts.target}/set",
        action_topic=prefix + parts.action,
        # It ignores an unknown action, and would go on showing "humidifying".
        action_template="{{ 'idle' if value == 'None' else value }}",
        min_humidity=lowest,
        max_humidity=highest,
    )


def _platform_keys(entity: Entity, topic: str) -> Mapping[str, object]:
    match entity.platform:
        case "light":
            return {"schema": "json", "supported_color_modes": ["brightness"], "flash": False}
        case "fan":
            return {
                "state_value_template": "{{ value_json.state }}",
                "percentage_state_topic": topic,
                "percentage_value_template": "{{ value_json.percentage }}",
                "percentage_command_topic": f"{topic}/set",
                "percentage_command_template": '{"percentage": {{ value }}}',
            }
        case "number" if entity.limits:
            mode = "box" if entity.category else "slider"
            lowest, highest = entity.limits
            return {"min": lowest, "max": highest, "step": entity.step, "mode": mode}
        case "select":
            return {"options": entity.options}
        case "event":
            return {"event_types": entity.options}
        case "image":
            return {"content_type": "image/png"}
    return {}


def _without_none(**values: object) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}
