"""Passes news from named sources to the devices that watch them."""

import logging
from collections.abc import Callable
from typing import Generic, TypeVar

from .logs import FailureLog

_LOG = logging.getLogger(__name__)

T = TypeVar("T")


class Hub(Generic[T]):
    """Passes what each source publishes on to whoever watches it.

    Sources are known by name, so a watcher outlives an edit of its source.
    """

    def __init__(self) -> None:
        self.on_watch: Callable[[], None] = lambda: None
        self._watchers: dict[str, dict[str, Callable[[T], None]]] = {}
        self._bug = FailureLog(_LOG)

    def watch(self, source: str, device: str, watcher: Callable[[T], None]) -> None:
        self._watchers.setdefault(source, {})[device] = watcher
        self.on_watch()

    def unwatch(self, source: str, device: str) -> None:
        self._watchers.get(source, {}).pop(device, None)

    @property
    def sources(self) -> list[str]:
        """The sources that are being watched."""
        return [source for source, watchers in self._watchers.items() if watchers]

    def watching(self, source: str) -> list[str]:
        """Return the ids of the devices that watch this source."""
        return list(self._watchers.get(source, ()))

    def publish(self, source: str, news: T) -> None:
        for watcher in tuple(self._watchers.get(source, {}).values()):
            try:
                watcher(news)
            except Exception as error:  # the source, and its other watchers, must go on
                self._bug.report_bug(f"a watcher of {source}", error)
