"""Passes a line's alarms to their listeners, and keeps them while a listener is replaced."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from lab2mqtt.logs import FailureLog

_LOG = logging.getLogger(__name__)

Listener = Callable[[int], None]


class AlarmListeners:
    """Knows who listens to each alarm frame. `on_change` gets the frames that must be known."""

    def __init__(self, line_name: str, on_change: Callable[[list[bytes]], None]) -> None:
        self._line_name, self._on_change = line_name, on_change
        self._listeners: dict[bytes, Listener] = {}
        self._kept: dict[bytes, int] = {}
        """For each frame whose listener has left, how many alarms have come since."""
        self._keepers = 0
        self._bug_log = FailureLog(_LOG)

    def __bool__(self) -> bool:
        return bool(self._listeners or self._kept)

    def set(self, frame: bytes, listener: Listener | None) -> None:
        """A new listener gets the alarms that were kept for this frame, at once."""
        if listener:
            self._listeners[frame] = listener
            if count := self._kept.pop(frame, 0):
                self.notify(frame, count)
        elif self._listeners.pop(frame, None) and self._keepers:
            self._kept[frame] = 0
        self._report_frames()

    def notify(self, frame: bytes, count: int) -> None:
        if frame in self._kept:
            self._kept[frame] += count
            return
        try:
            self._listeners[frame](count)
        except Exception as error:  # one device's bug must not close the line for all
            self._bug_log.report_bug(f"a listener on {self._line_name}", error)

    @contextmanager
    def keeping(self, earlier: "AlarmListeners | None" = None) -> Iterator[None]:
        """Within this block, keep the alarms of a listener that leaves for the next one.

        If the port has been opened anew, `earlier` is the old line's, whose alarms are taken over.
        """
        self._keepers += 1
        if earlier is not None:
            self._kept |= earlier._kept
            self._report_frames()
        try:
            yield
        finally:
            self._keepers -= 1
            if not self._keepers:
                self._kept.clear()
                self._report_frames()

    def _report_frames(self) -> None:
        self._on_change([*self._listeners, *self._kept])
