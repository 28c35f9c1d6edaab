"""Logs a person can read."""

import logging
import sys
import time

LEVELS = ("debug", "info", "warning", "error")
_FORGOTTEN_AFTER = 600.0
"""A trouble that stayed away for this long is news again."""
_MOST_REMEMBERED = 16


def configure(level: str) -> None:
    logging.basicConfig(
        stream=sys.stderr, format="%(asctime)s %(levelname)-7s %(message)s", level=logging.WARNING
    )
    logging.getLogger("lab2mqtt").setLevel(level.upper())


class TroubleLog:
    """Logs a trouble when it begins or takes a new form, not each time it recurs."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._last_seen: dict[str, float] = {}
        self.text: str | None = None

    def report(self, text: str) -> None:
        self._log.log(logging.WARNING if self._is_news(text) else logging.DEBUG, "%s", text)

    def about_bug(self, subject: str, error: Exception) -> None:
        if self._is_news(text := f"Bug in {subject}: {type(error).__name__}"):
            self._log.error("%s", text, exc_info=error)

    def clear(self, relief: str | None = None) -> None:
        if self.text and relief:
            self._log.info("%s", relief)
        self.text = None
        self._last_seen.clear()

    def _is_news(self, text: str) -> bool:
        now, before = time.monotonic(), self._last_seen.pop(text, None)
        self.text, self._last_seen[text] = text, now
        if len(self._last_seen) > _MOST_REMEMBERED:
            del self._last_seen[next(iter(self._last_seen))]
        return before is None or now - before > _FORGOTTEN_AFTER
