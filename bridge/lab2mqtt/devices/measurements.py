"""Hands one device's measurements and shocks to others in the same bridge."""

from collections.abc import Callable
from typing import NamedTuple

from lab2mqtt.control.interfaces import UNITS, Meaning, Temperature
from lab2mqtt.hub import Hub


class Measurement(NamedTuple):
    """A verified reading of one of a device's sensors."""

    value: float | None
    """None if the device shows a number that cannot be this measurement."""
    unit: str | None
    device_class: str | None
    meaning: Meaning = Meaning()


Measurements = Hub[Measurement | None]
"""The source `<device id>.<key>` publishes each verified reading, and None once it has none."""
Shocks = Hub[str]
"""An accelerometer publishes its own id at each shock."""


class MeasuredTemperature:
    """A thermostat's `TemperatureSource` that is a measurement of another device of this bridge."""

    meaning = Meaning()

    def __init__(
        self, measurements: Measurements, source: str, heater: str, unit: str | None
    ) -> None:
        self.unit = unit
        self._measurements, self._source, self._heater = measurements, source, heater

    def start(
        self, on_reading: Callable[[Temperature | None], None], on_lost: Callable[[str], None]
    ) -> None:
        def measured(found: Measurement | None) -> None:
            if found and found.device_class == "temperature" and found.unit in UNITS:
                on_reading(Temperature(found.value, found.unit, found.meaning))
            else:
                on_reading(None)

        self._measurements.watch(self._source, self._heater, measured)

    def stop(self) -> None:
        self._measurements.unwatch(self._source, self._heater)
