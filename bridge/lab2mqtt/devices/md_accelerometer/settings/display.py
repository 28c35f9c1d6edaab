"""Publishes the sensor's settings."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from lab2mqtt.state_sink import StateSink

from ..protocol import REGISTERS
from .codes import Codes, as_settings


class SettingsDisplay:
    """Publishes the settings that follow from the known codes, but none from amid a change.

    A new range takes two writes, and between them the threshold in g is one that nobody chose.
    """

    def __init__(self, sink: StateSink, codes: Codes, describe: Callable[[], None]) -> None:
        self._sink, self._codes, self._describe = sink, codes, describe
        self._changed: set[str] = set()
        self._shown: set[str] = set()
        self._is_held = False

    def on_change(self, key: str) -> None:
        self._changed |= {key, "shock_threshold"} if key == "full_scale" else {key}
        if not self._is_held:
            self._publish()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Publish only what holds at the end of this block, whether or not it fails."""
        self._is_held = True
        try:
            yield
        finally:
            self._is_held = False
            self._publish()

    def _publish(self) -> None:
        changed, self._changed = self._changed, set()
        if "full_scale" in changed:
            self._describe()  # the threshold's limits follow the range
        settings = as_settings(self._codes)
        for key in filter(changed.__contains__, REGISTERS):
            # A threshold that has not been read yet keeps its state until it is.
            if key in settings or key in self._shown:
                self._shown.add(key)
                self._sink.state(key, settings.get(key))
