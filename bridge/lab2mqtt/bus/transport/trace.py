"""Records every line's bytes with their times, as JSON lines."""

import errno
import json
import logging
import os
import time
from datetime import UTC, datetime
from pathlib import Path

from lab2mqtt import __version__
from lab2mqtt.logs import Spool

FORMAT = 1
_APPEND = os.O_WRONLY | os.O_APPEND | os.O_CREAT | os.O_NOCTTY
_LOG = logging.getLogger(__name__)


class Trace:
    """Writes all bytes that the lines send and receive to a file, for `--trace`.

    It appends, so that a restart of the bridge keeps the trace of what went wrong.
    """

    def __init__(self, path: Path, devices: dict[str, object]) -> None:
        self._path, self._descriptor = path, None
        try:
            self._descriptor = os.open(path, _APPEND | os.O_NONBLOCK, 0o666)
        except OSError as error:
            if error.errno != errno.ENXIO or not path.is_fifo():  # a pipe's reader may come later
                raise
        self._spool = Spool(self._open, self._dropped_marker, _log_failure)
        self._began = time.monotonic()
        began = datetime.now(UTC).isoformat(timespec="milliseconds")
        header = {"format": FORMAT, "version": __version__, "began": began, "devices": devices}
        self._spool.write(_json_line(header))

    def record(self, port: str, direction: str, data: bytes) -> None:
        self._spool.write(
            _json_line({"time": self._seconds(), "port": port, direction: data.hex(" ")})
        )

    def close(self) -> None:
        if unwritten := self._spool.close():
            _LOG.warning("Up to %d lines of the trace were dropped at its end", unwritten)
        elif self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def _open(self) -> int:
        if self._descriptor is None:
            self._descriptor = os.open(self._path, _APPEND, 0o666)
        return self._descriptor

    def _seconds(self) -> float:
        return round(time.monotonic() - self._began, 6)

    def _dropped_marker(self, lines: int) -> bytes:
        _LOG.warning("%d lines of the trace were dropped: %s did not keep up", lines, self._path)
        return _json_line({"time": self._seconds(), "dropped": lines})


def _json_line(record: dict[str, object]) -> bytes:
    return f"{json.dumps(record)}\n".encode()


def _log_failure(error: OSError) -> None:
    _LOG.warning("The trace ends here: %s", error.strerror)
