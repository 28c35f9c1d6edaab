"""Hands one device's measurements and shocks to others in the same bridge."""

import logging
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from lab2mqtt.control.interfaces import UNITS, Meaning, Temperature
from lab2mqtt.logs import FailureLog

_LOG = logging.getLogger(__name__)

T = TypeVar("T")


class Measurement(NamedTuple):
    """A verified reading of one of a device's sensors."""

    value: float | None
    """None if the device shows a number that cannot be this measurement."""
    unit: str | None
    device_class: str | None
    meaning: Meaning = Meaning()


class Hub(Generic[T]):
    """Passes what each source publishes on to whoever watches it.

    Sources are known by name, so a watcher outlives an edit of its source.
    """

    def __init__(self) -> None:
        self._watchers: dict[str, dict[str, Callable[[T], None]]] = {}
        self._bug = FailureLog(_LOG)

    def watch(self, source: str, device: str, watcher: Callable[[T], None]) -> None:
        self._watchers.setdefault(source, {})[device] = watcher

    def unwatch(self, source: str, device: str) -> None:
        self._watchers.get(source, {}).pop(device, None)

    def watching(self, source: str) -> list[str]:
        """Return the ids of the devices that watch this source."""
        return list(self._watchers.get(source, ()))

    def publish(self, source: str, news: T) -> None:
        for watcher in tuple(self._watchers.get(source, {}).values()):
            try:
                watcher(news)
            except Exception as error:  # the source, and its other watchers, must go on
                self._bug.report_bug(f"a watcher of {source}", error)


Measurements = Hub[Measurement | None]
"""The source `<device id>.<key>` publishes each verified reading, and None once it has none."""
Shocks = Hub[str]
"""An accelerometer publishes its own id at each shock."""


class MeasuredTemperature:
    """A thermostat's `TemperatureSource` that is a measurement of another device of this bridge."""

    def __init__(
        self, measurements: Measurements, source: str, heater: str, unit: str | None
    ) -> None:
        self.unit = unit
        self._measurements, self._source, self._heater = measurements, source, heater

    def start(self, on_reading: Callable[[Temperature | None], None]) -> None:
        def measured(found: Measurement | None) -> None:
            if found and found.device_class == "temperature" and found.unit in UNITS:
                on_reading(Temperature(found.value, found.unit, found.meaning))
            else:
                on_reading(None)

        self._measurements.watch(self._source, self._heater, measured)

    def stop(self) -> None:
        self._measurements.unwatch(self._source, self._heater)
