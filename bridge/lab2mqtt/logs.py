"""Logs a person can read."""

import logging
import sys


def configure(level: str) -> None:
    logging.basicConfig(
        stream=sys.stderr, format="%(asctime)s %(levelname)-7s %(message)s", level=logging.WARNING
    )
    logging.getLogger("lab2mqtt").setLevel(level.upper())


class Complaint:
    """A trouble that is logged when it begins or changes, not each time it recurs."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self.text: str | None = None

    def make(self, text: str) -> None:
        self._log.log(logging.DEBUG if text == self.text else logging.WARNING, "%s", text)
        self.text = text

    def about_bug(self, subject: str, error: Exception) -> None:
        text = f"Bug in {subject}: {type(error).__name__}"
        if text != self.text:
            self._log.error("%s", text, exc_info=error)
        self.text = text

    def drop(self, relief: str | None = None) -> None:
        if self.text and relief:
            self._log.info("%s", relief)
        self.text = None
