"""Logging that never blocks the bridge, and that does not repeat a lasting failure."""

import atexit
import io
import logging
import os
import select
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

LEVELS = ("debug", "info", "warning", "error")
_FORGOTTEN_AFTER = 600.0
"""A failure that has not occurred for this long is logged again."""
_MOST_REMEMBERED = 16
_FORMAT = "%(asctime)s %(levelname)-7s %(message)s"
_BACKLOG = 128 * 1024
"""How many bytes may wait for a slow reader."""
_CLOSE_TIMEOUT = 1.0
_STANDARD_ERROR = 2


def configure(level: str) -> None:
    """Set up logging, and send all else that goes to standard error through the same Spool."""
    spool = Spool(lambda: _STANDARD_ERROR, _dropped_log_lines)
    atexit.register(spool.close)
    sys.stderr = io.TextIOWrapper(
        _SpoolStream(spool), errors="backslashreplace", line_buffering=True
    )
    logging.basicConfig(stream=sys.stderr, format=_FORMAT, level=logging.WARNING)
    logging.getLogger("lab2mqtt").setLevel(level.upper())


def _dropped_log_lines(lines: int) -> bytes:
    text = f"{lines} lines of the log were dropped: the program that reads the log was too slow"
    record = logging.makeLogRecord({"levelname": "WARNING", "msg": text})
    return f"{logging.Formatter(_FORMAT).format(record)}\n".encode()


class Spool:
    """Writes lines to a file from its own thread, so that a stalled reader blocks nobody.

    Lines that do not fit the backlog are dropped, and `dropped_marker` gives the text to write in
    their place. `open_file` returns the file's descriptor. If `on_error` is given, it gets the
    first write error and writing ends. All three are called in the spool's thread.
    """

    def __init__(
        self,
        open_file: Callable[[], int],
        dropped_marker: Callable[[int], bytes],
        on_error: Callable[[OSError], None] | None = None,
    ) -> None:
        self._open_file, self._dropped_marker, self._on_error = open_file, dropped_marker, on_error
        self._changed = threading.Condition()
        self._waiting = bytearray()
        self._dropped = self._being_written = 0
        self._ended = False
        threading.Thread(target=self._run, name="spool", daemon=True).start()

    def write(self, lines: bytes) -> None:
        with self._changed:
            if self._ended:
                return
            if len(self._waiting) < _BACKLOG:
                self._waiting += lines
                self._changed.notify_all()
            else:
                self._dropped += lines.count(b"\n")

    def close(self) -> int:
        """Wait a moment for all to be written, and return how many lines may not have been."""
        with self._changed:
            self._changed.wait_for(
                lambda: not (self._waiting or self._being_written), _CLOSE_TIMEOUT
            )
            unwritten = self._being_written + self._waiting.count(b"\n") + self._dropped
            self._end()
        return unwritten

    def _run(self) -> None:
        descriptor, lost = None, 0
        while batch := self._take():
            lines, dropped = batch
            try:
                descriptor = self._open_file() if descriptor is None else descriptor
                before, after = (
                    self._dropped_marker(each) if each else b"" for each in (lost, dropped)
                )
                _write_all(descriptor, before + lines + after)
                lost = 0
            except OSError as error:
                lost += self._being_written
                if self._on_error:
                    self._on_error(error)
                    self._end()

    def _take(self) -> tuple[bytes, int] | None:
        with self._changed:
            self._being_written = 0
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._waiting or self._ended)
            if self._ended:
                return None
            lines, dropped = bytes(self._waiting), self._dropped
            self._being_written, self._dropped = max(lines.count(b"\n"), 1) + dropped, 0
            self._waiting.clear()
            return lines, dropped

    def _end(self) -> None:
        with self._changed:
            self._ended, self._being_written, self._dropped = True, 0, 0
            self._waiting.clear()
            self._changed.notify_all()


def _write_all(descriptor: int, data: bytes) -> None:
    while data:
        try:
            data = data[os.write(descriptor, data) :]
        except BlockingIOError:
            select.select([], [descriptor], [])


class _SpoolStream(io.RawIOBase):
    name = "<stderr>"

    def __init__(self, spool: Spool) -> None:
        self._spool = spool

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._spool.write(bytes(data))
        return len(data)


class FailureLog:
    """Logs a failure once as a warning, and its repetitions only at the debug level."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._last_seen: dict[str, float] = {}
        self.text: str | None = None
        """The last message, or None if there was none since `clear`."""

    def report(self, text: str) -> None:
        self._log.log(logging.WARNING if self._is_new(text) else logging.DEBUG, "%s", text)

    def report_bug(self, subject: str, error: Exception) -> None:
        """Log an unexpected exception with its traceback, unless it is a repetition."""
        if self._is_new(text := f"Bug in {subject}: {type(error).__name__}"):
            self._log.error("%s", text, exc_info=error)

    def clear(self, recovery_message: str | None = None) -> None:
        """Note that the failure is over. `recovery_message` is logged only if there was one."""
        if self.text and recovery_message:
            self._log.info("%s", recovery_message)
        self.text = None
        self._last_seen.clear()

    def _is_new(self, text: str) -> bool:
        now, before = time.monotonic(), self._last_seen.pop(text, None)
        self.text, self._last_seen[text] = text, now
        if len(self._last_seen) > _MOST_REMEMBERED:
            del self._last_seen[next(iter(self._last_seen))]
        return before is None or now - before > _FORGOTTEN_AFTER
