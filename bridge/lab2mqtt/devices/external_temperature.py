"""A thermostat's sensor that is no device of this bridge, and whose readings come over MQTT."""

import json
from collections.abc import Callable, Mapping

from lab2mqtt import payloads
from lab2mqtt.control.interfaces import Meaning, Temperature
from lab2mqtt.control.settings import ThermostatConfig
from lab2mqtt.errors import ConflictError, InvalidRequestError, InvalidValueError, quoted
from lab2mqtt.fields import Number
from lab2mqtt.hub import Hub
from lab2mqtt.presence import Presence

EXTERNAL_KEY = "external_temperature"
_POSSIBLE = {"°C": Number(-273.15, 10000), "°F": Number(-459.67, 18000)}


def parse_reading(payload: bytes, key: str | None, unit: str) -> float | None:
    """Return the temperature, or None for a JSON object that lacks the key.

    Raises InvalidValueError if the sensor has sent something else in the place of a temperature.
    """
    try:
        value: object = payloads.as_text(payload)
    except InvalidRequestError as error:
        raise InvalidValueError(f"sent an unreadable message: {error}") from None
    if key:
        try:
            value = json.loads(str(value))
        except (ValueError, RecursionError):
            raise InvalidValueError(f"sent {quoted(value)}, which is not JSON") from None
        for name in [key] if isinstance(value, Mapping) and key in value else key.split("."):
            if not isinstance(value, Mapping):
                raise InvalidValueError(f"sent {quoted(value)}, which has no key {name}")
            if name not in value:
                return None
            value = value[name]
    if (number := _POSSIBLE[unit].parse(_as_number(value))) is None:
        raise InvalidValueError(f"sent {quoted(value)}, which is not a temperature")
    return round(number, 3)


def _as_number(value: object) -> object:
    """Python prints a float with up to 17 digits and any exponent, more than a user would type."""
    if isinstance(value, str) and value.isascii() and "_" not in value:
        try:
            return float(value)
        except ValueError:
            return value
    return value


class ExternalTemperature:
    """A `TemperatureSource` that reads an MQTT topic, or takes what is sent to the heater."""

    def __init__(
        self, config: ThermostatConfig, heater: str, topics: Hub[bytes], presence: Presence
    ) -> None:
        self.unit = config.unit or "°C"
        parts = {"topic": config.topic, "entity": config.entity, "value": config.value}
        fingerprint = {name: part or "" for name, part in parts.items()} | {"unit": self.unit}
        self.meaning = Meaning(fingerprint=fingerprint)
        self._config, self._heater, self._topics, self._presence = config, heater, topics, presence
        self._on_reading: Callable[[Temperature | None], None] = lambda _: None
        self._on_lost: Callable[[str], None] = lambda _: None
        self._was_heard = False

    def start(
        self, on_reading: Callable[[Temperature | None], None], on_lost: Callable[[str], None]
    ) -> None:
        self._on_reading, self._on_lost = on_reading, on_lost
        self._presence.watch(self._presence_changed)
        if self._config.topic:
            self._topics.watch(self._config.topic, self._heater, self._take)

    def stop(self) -> None:
        self._presence.unwatch(self._presence_changed)
        if self._config.topic:
            self._topics.unwatch(self._config.topic, self._heater)

    def set(self, payload: str) -> None:
        """Take what was sent to the heater's own topic for readings."""
        if self._config.topic:
            raise ConflictError(f"{self._heater} takes its readings from {self._config.topic}")
        self._take(payload.encode())

    def _take(self, payload: bytes) -> None:
        try:
            value = parse_reading(payload, self._config.value, self.unit)
        except InvalidValueError as error:
            self._on_lost(str(error))
        else:
            if value is not None:
                self._was_heard = True
                self._on_reading(Temperature(value, self.unit, self.meaning))

    def _presence_changed(self) -> None:
        if not self._was_heard:
            return
        if not self._presence.connected:
            self._on_lost("cannot be heard while the broker is away")
        elif self._config.entity and not self._presence.present:
            self._on_lost("cannot be heard while Home Assistant is away")
