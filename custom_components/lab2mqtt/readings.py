"""Reads a temperature from an entity's state, and tells a report from an old value shown again."""

import math
import time

from homeassistant.components import mqtt
from homeassistant.const import (
    ATTR_DEVICE_CLASS,
    ATTR_FRIENDLY_NAME,
    ATTR_ICON,
    ATTR_UNIT_OF_MEASUREMENT,
    STATE_UNAVAILABLE,
    STATE_UNKNOWN,
)
from homeassistant.core import CoreState, HomeAssistant, State
from homeassistant.helpers.entity import entity_sources
from homeassistant.util.unit_conversion import TemperatureConverter

from .api import SENSOR_MISSING, SENSOR_UNSUITABLE

_APPEARANCE = (ATTR_DEVICE_CLASS, ATTR_FRIENDLY_NAME, ATTR_ICON)
_SETTLING_TIME = 5.0
"""An entity that has just been set up may write its old value several times."""
_MESSAGE_AGE = 2.0
"""An MQTT entity writes its state at once, so an older message is not what made it write."""


def temperature_of(state: State | None, unit: str) -> float | None:
    """Return the state in this unit, or None if it is no temperature."""
    if state is None:
        return None
    own_unit = str(state.attributes.get(ATTR_UNIT_OF_MEASUREMENT))
    if own_unit not in TemperatureConverter.VALID_UNITS:
        return None
    try:
        value = TemperatureConverter.convert(float(state.state), own_unit, unit)
    except ValueError:
        return None
    return round(value, 3) if math.isfinite(value) else None


def problem_of(hass: HomeAssistant, entity_id: str, unit: str) -> str | None:
    """Return why this entity will give no reading until the user does something, if so."""
    if hass.state is not CoreState.running:  # entities are still coming, or are going
        return None
    if (state := hass.states.get(entity_id)) is None:
        return SENSOR_MISSING
    has_value = state.state not in (STATE_UNAVAILABLE, STATE_UNKNOWN)
    return SENSOR_UNSUITABLE if has_value and temperature_of(state, unit) is None else None


class ReportFilter:
    """Judges the writes of one entity's state. In doubt a value is old, and the next one counts.

    Home Assistant also writes a state when it restores one, when an entity becomes available again
    or is edited, and when the broker replays a retained message. None of these is a measurement.
    """

    def __init__(self, hass: HomeAssistant, entity_id: str, unit: str) -> None:
        self._hass, self._entity_id, self._unit = hass, entity_id, unit
        self._last_value = temperature_of(hass.states.get(entity_id), unit)
        self._settles_at = -math.inf

    def is_report(self, old: State | None, new: State, value: float, now: float) -> bool:
        """Take each write of a temperature. `value` is that of `new`."""
        last_value, self._last_value = self._last_value, value
        if self._hass.state is not CoreState.running:
            return False
        if not (source := entity_sources(self._hass).get(self._entity_id)):
            return True  # it is set from outside, as by the REST API, so nothing restores it
        is_mqtt = source["domain"] == mqtt.DOMAIN
        if is_mqtt and not self._follows_live_message():
            return False
        if is_mqtt and old and old.state == STATE_UNKNOWN:
            return True  # it had no old value that it could show again
        if old is None or _was_edited(old, new):
            is_report = False
        elif temperature_of(old, self._unit) is None:
            is_report = last_value not in (None, value)
        else:
            return is_mqtt or value != last_value or now >= self._settles_at
        if not is_report:
            self._settles_at = now + _SETTLING_TIME
        return is_report

    def _follows_live_message(self) -> bool:
        # A state does not tell that its message was retained. The list behind "MQTT info" does.
        info = self._hass.data[mqtt.DATA_MQTT].debug_info_entities.get(self._entity_id)
        subscriptions = info["subscriptions"].values() if info else ()
        messages = (message for each in subscriptions for message in each["messages"])
        last = max(messages, key=lambda message: message.timestamp, default=None)
        return bool(last and not last.retain and time.monotonic() - last.timestamp < _MESSAGE_AGE)


def _was_edited(old: State, new: State) -> bool:
    def has_changed(name: str) -> bool:
        return bool(old.attributes.get(name) != new.attributes.get(name))

    # A template may give each new value its own icon or name.
    looks_different = old.state == new.state and any(map(has_changed, _APPEARANCE))
    return looks_different or has_changed(ATTR_UNIT_OF_MEASUREMENT)
