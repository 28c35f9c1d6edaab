"""Records every line's bytes with their times, as JSON lines."""

import json
import logging
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from lab2mqtt import __version__

FORMAT = 1
_LOG = logging.getLogger(__name__)


class Trace:
    """Appends, so that a bridge that is restarted keeps the trace of what went wrong."""

    def __init__(self, path: Path, devices: dict[str, object]) -> None:
        self._file = path.open("a", encoding="utf-8", buffering=1)
        self._began = time.monotonic()
        began = datetime.now(UTC).isoformat(timespec="milliseconds")
        self._write({"format": FORMAT, "version": __version__, "began": began, "devices": devices})

    def record(self, port: str, direction: str, data: bytes) -> None:
        seconds = round(time.monotonic() - self._began, 6)
        self._write({"time": seconds, "port": port, direction: data.hex(" ")})

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()

    def _write(self, record: dict[str, object]) -> None:
        if self._file.closed:
            return
        try:
            self._file.write(json.dumps(record) + "\n")
        except OSError as error:
            _LOG.warning("The trace ends here: %s", error.strerror)
            self.close()
