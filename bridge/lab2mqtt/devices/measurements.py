"""Hands one device's measurements to others in the same bridge, as a thermostat needs them."""

import logging
from collections.abc import Callable
from typing import NamedTuple

from lab2mqtt.control.interfaces import UNITS, Temperature
from lab2mqtt.logs import FailureLog

_LOG = logging.getLogger(__name__)


class Measurement(NamedTuple):
    """A verified reading of one of a device's sensors."""

    value: float
    unit: str | None
    device_class: str | None


Watcher = Callable[[Measurement | None], None]


class Measurements:
    """Passes each device's readings on to whoever watches them.

    A source is named `<device id>.<key>`, so a watcher outlives an edit of its source.
    """

    def __init__(self) -> None:
        self._watchers: dict[str, list[Watcher]] = {}
        self._bug = FailureLog(_LOG)

    def watch(self, source: str, watcher: Watcher) -> None:
        self._watchers.setdefault(source, []).append(watcher)

    def unwatch(self, source: str, watcher: Watcher) -> None:
        self._watchers[source].remove(watcher)

    def publish(self, source: str, measurement: Measurement | None) -> None:
        """Call this with every verified reading, and with None once there is no good one."""
        for watcher in tuple(self._watchers.get(source, ())):
            try:
                watcher(measurement)
            except Exception as error:  # the source, and its other watchers, must go on
                self._bug.report_bug(f"a watcher of {source}", error)


class MeasuredTemperature:
    """A thermostat's `TemperatureSource` that is a measurement of another device of this bridge."""

    def __init__(self, measurements: Measurements, source: str, unit: str | None) -> None:
        self.unit = unit
        self._measurements, self._source = measurements, source
        self._on_reading: Callable[[Temperature | None], None] | None = None

    def start(self, on_reading: Callable[[Temperature | None], None]) -> None:
        self._on_reading = on_reading
        self._measurements.watch(self._source, self._measured)

    def stop(self) -> None:
        self._measurements.unwatch(self._source, self._measured)

    def _measured(self, found: Measurement | None) -> None:
        assert self._on_reading
        if found and found.device_class == "temperature" and found.unit in UNITS:
            self._on_reading(Temperature(found.value, found.unit))
        else:
            self._on_reading(None)
