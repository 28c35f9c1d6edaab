"""Passes news from named sources to the devices that watch them."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
        self._records: list[dict[str, T]] = []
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
        for record in self._records:
            record[source] = news
        for watcher in tuple(self._watchers.get(source, {}).values()):
            self._tell(watcher, source, news)

    @contextmanager
    def recording(self) -> Iterator[Callable[[str], None]]:
        """Record each source's latest news. Yields a function that tells it to one device.

        So a device that is restarted within the block can learn what it has missed.
        """
        record: dict[str, T] = {}

        def replay(device: str) -> None:
            for source, news in tuple(record.items()):
                if watcher := self._watchers.get(source, {}).get(device):
                    self._tell(watcher, source, news)

        self._records.append(record)
        try:
            yield replay
        finally:
            self._records = [each for each in self._records if each is not record]

    def _tell(self, watcher: Callable[[T], None], source: str, news: T) -> None:
        try:
            watcher(news)
        except Exception as error:  # the source, and its other watchers, must go on
            self._bug.report_bug(f"a watcher of {source}", error)
