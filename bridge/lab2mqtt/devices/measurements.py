"""Hands one device's measurements to others in the same bridge, as a thermostat needs them."""

import logging
from collections.abc import Callable
from typing import NamedTuple

from lab2mqtt.logs import TroubleLog

_LOG = logging.getLogger(__name__)


class Measurement(NamedTuple):
    value: float
    unit: str | None
    device_class: str | None


Watcher = Callable[[Measurement | None], None]


class Measurements:
    """A source is named `<device id>.<key>`, so a watcher outlives an edit of its source."""

    def __init__(self) -> None:
        self._watchers: dict[str, list[Watcher]] = {}
        self._bug = TroubleLog(_LOG)

    def watch(self, source: str, watcher: Watcher) -> None:
        self._watchers.setdefault(source, []).append(watcher)

    def unwatch(self, source: str, watcher: Watcher) -> None:
        self._watchers[source].remove(watcher)

    def tell(self, source: str, measurement: Measurement | None) -> None:
        """To be called with every believed reading, and with None once there is no good one."""
        for watcher in tuple(self._watchers.get(source, ())):
            try:
                watcher(measurement)
            except Exception as error:  # the source, and its other watchers, must go on
                self._bug.about_bug(f"a watcher of {source}", error)
