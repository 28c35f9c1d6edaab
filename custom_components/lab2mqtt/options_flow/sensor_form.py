"""A thermostat's choice of sensors, and the page that follows for an entity or an MQTT topic."""

from collections.abc import Iterable, Mapping
from typing import Any

import probatio
from homeassistant.components import mqtt
from homeassistant.components.sensor import SensorDeviceClass
from homeassistant.const import Platform
from homeassistant.core import HomeAssistant
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers.selector import (
    EntitySelector,
    EntitySelectorConfig,
    SelectSelector,
    SelectSelectorConfig,
    TextSelector,
)

from ..api import (
    EXTERNAL,
    EXTERNAL_SENSOR_TIMEOUT,
    OWN_SENSOR_TIMEOUT,
    REGULATOR,
    ROOT_TOPIC,
    SOURCE_KEYS,
    UNITS,
)
from ..messages import Device

ENTITY, TOPIC = "entity", "topic"
_ALL_SOURCE_KEYS = {key for keys in SOURCE_KEYS.values() for key in keys}
_TIMEOUT = "sensor_timeout"


def choices(devices: Iterable[Device], thermostat: Mapping[str, Any]) -> dict[str, str]:
    """The labelled sensors for a thermostat that has these keys now."""
    own = {
        f"{device.id}.{key}": f"{device.name}: {_name(device, key)} ({unit})"
        for device in devices
        for key, unit in _temperatures(device).items()
    }
    # One whose device is gone stays a choice, or saving the form would drop the thermostat.
    if (sensor := thermostat.get("sensor", EXTERNAL)) != EXTERNAL:
        own.setdefault(sensor, sensor)
    return own | {source: source for source in SOURCE_KEYS}


def _channels(device: Device) -> dict[str, Mapping[str, Any]]:
    channels = device.config.get("channels", {}) if device.type == REGULATOR else {}
    return {f"channel_{number}": options for number, options in channels.items()}


def _temperatures(device: Device) -> Mapping[str, str]:
    if device.temperatures is not None:
        return device.temperatures
    # A bridge that does not list them takes only a DO 9404's channels.
    return {
        key: options["unit"]
        for key, options in _channels(device).items()
        if options.get("enabled")
        and options.get("device_class") == "temperature"
        and options.get("unit") in UNITS
    }


def _name(device: Device, key: str) -> str:
    return str(_channels(device).get(key, {}).get("name", key.replace("_", " ").capitalize()))


def to_section(thermostat: Mapping[str, Any]) -> dict[str, Any]:
    """What the heater's page shows of a thermostat."""
    values = {key: value for key, value in thermostat.items() if key not in _ALL_SOURCE_KEYS}
    is_external = values.get("sensor") == EXTERNAL
    if is_external:
        values["sensor"] = ENTITY if ENTITY in thermostat else TOPIC
    # Left blank, the default follows when another kind of sensor is chosen.
    if values.get(_TIMEOUT) == (EXTERNAL_SENSOR_TIMEOUT if is_external else OWN_SENSOR_TIMEOUT):
        del values[_TIMEOUT]
    return values


def to_values(source: str, thermostat: Mapping[str, Any]) -> dict[str, Any]:
    """What the page of this source shows of a thermostat."""
    return {key: thermostat[key] for key in SOURCE_KEYS[source] if key in thermostat}


def to_keys(section: Mapping[str, Any], page: Mapping[str, Any]) -> dict[str, Any]:
    """The thermostat for a filled section, with its source's page if the sensor is external."""
    if (source := section.get("sensor")) not in SOURCE_KEYS:
        return dict(section)
    return {**section, "sensor": EXTERNAL, **to_values(source, page)}


def schema(hass: HomeAssistant, source: str) -> probatio.Schema:
    fields: dict[Any, Any] = (
        {probatio.Required(ENTITY): _entity_selector(hass)}
        if source == ENTITY
        else {probatio.Optional(TOPIC): TextSelector(), probatio.Optional("value"): TextSelector()}
    )
    fields[probatio.Required("unit")] = SelectSelector(SelectSelectorConfig(options=list(UNITS)))
    return probatio.Schema(fields)


def _entity_selector(hass: HomeAssistant) -> EntitySelector:
    # A thermostat's working target is a temperature too, but nothing measures it.
    targets = [
        each.entity_id
        for each in er.async_get(hass).entities.values()
        if each.platform == mqtt.DOMAIN
        and each.unique_id.startswith(f"{ROOT_TOPIC}-")
        and each.unique_id.endswith("-working_target")
    ]
    return EntitySelector(
        EntitySelectorConfig(
            filter=[
                {"domain": Platform.SENSOR, "device_class": SensorDeviceClass.TEMPERATURE},
                {"domain": Platform.SENSOR, "unit_of_measurement": list(UNITS)},
            ],
            exclude_entities=targets,
        )
    )
