"""Appends the table's rows to a file or to standard output, each one whole or not at all."""

import asyncio
import csv
import fcntl
import os
import select
import stat
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from lab2mqtt.errors import ConflictError, StorageError, quoted
from lab2mqtt.files import sync_folder, sync_if_supported

from .columns import as_line

_LONGEST_LINE = 1 << 20
_READER_PAUSE = 0.05


class TableFile:
    """Where the table goes. `write` raises BrokenPipeError once the reader of a pipe has left."""

    def __init__(self, descriptor: int, name: str, *, is_appended: bool) -> None:
        self._descriptor, self._name = descriptor, name
        self._is_on_disk = stat.S_ISREG(os.fstat(descriptor).st_mode)
        self._is_appended = is_appended and self._is_on_disk
        self._line_end = b"\n"

    async def begin(self, titles: Sequence[str], warn: Callable[[str], None]) -> None:
        """Write the header, or see that the file has the same one and ends with a whole line."""
        header = as_line(titles).encode()
        with _naming_errors(self._name):
            size = os.fstat(self._descriptor).st_size if self._is_appended else 0
            start = self._read(0, size)
            last_line = self._read(max(size - _LONGEST_LINE, 0), size).rpartition(b"\n")[2]
        if size < len(header) and header.startswith(start):  # none yet, or one that was cut short
            await self._write(header[size:])
            return
        first_line = start.partition(b"\n")[0]
        self._require_columns(first_line, titles)
        self._line_end = b"\r\n" if first_line.endswith(b"\r") else b"\n"
        if last_line:
            # A quotation mark that is left open would swallow all later rows.
            await self._write(b'"' * (last_line.count(b'"') % 2) + self._line_end)
            if b"\n" in start:
                warn(
                    f"the last row of {self._name} has no end, as after a power cut, so its last "
                    "value may be cut short; it stays as it is, and the new rows follow it"
                )

    async def write(self, cells: Sequence[str]) -> None:
        await self._write(as_line(cells).encode().removesuffix(b"\n") + self._line_end)

    def _read(self, start: int, size: int) -> bytes:
        return os.pread(self._descriptor, _LONGEST_LINE, start) if size else b""

    def _require_columns(self, first_line: bytes, titles: Sequence[str]) -> None:
        found: list[str] = []
        with suppress(csv.Error):
            found = next(csv.reader([first_line.decode("utf-8-sig", "replace")]), [])
        if found == list(titles):
            return
        difference = "they are in another order"
        if missing := [each for each in titles if each not in found]:
            difference = f"it has no {quoted(missing[0])}"
        elif further := [each for each in found if each not in titles]:
            difference = f"it also has {quoted(further[0])}"
        raise ConflictError(
            f"{self._name} has other columns: {difference}. "
            "Name a new file, or the same values as before"
        )

    async def _write(self, data: bytes) -> None:
        with _naming_errors(self._name):
            if self._is_on_disk:
                await asyncio.to_thread(self._write_to_disk, data)
                return
            while data:  # a reader that stalls must not keep devices or Ctrl+C waiting
                if select.select([], [self._descriptor], [], 0)[1]:
                    data = data[os.write(self._descriptor, data[: select.PIPE_BUF]) :]
                else:
                    await asyncio.sleep(_READER_PAUSE)

    def _write_to_disk(self, data: bytes) -> None:
        written = 0
        try:
            while written < len(data):
                written += os.write(self._descriptor, data[written:])
            sync_if_supported(self._descriptor)
        except OSError:
            with suppress(OSError):
                if written:
                    start = os.lseek(self._descriptor, -written, os.SEEK_CUR)
                    os.ftruncate(self._descriptor, start)
            raise


@contextmanager
def table_file(path: Path | None) -> Iterator[TableFile]:
    """Open the file for appending; None is standard output. One that stays empty is not kept."""
    if path is None:
        if sys.stdout is None:
            raise StorageError("cannot write the output: it is closed")
        yield TableFile(sys.stdout.fileno(), "the output", is_appended=False)
        return
    with _naming_errors(str(path)):
        is_new = not os.path.lexists(path)
        # Whoever reads a pipe too never learns that its real reader has left.
        access = os.O_WRONLY if path.is_fifo() else os.O_RDWR
        descriptor = os.open(path, access | os.O_APPEND | os.O_CREAT | os.O_NOCTTY, 0o666)
    try:
        if path.is_file():
            _lock(descriptor, path)
        try:
            if is_new:
                with suppress(OSError):
                    sync_folder(path.parent)
            yield TableFile(descriptor, str(path), is_appended=True)
        finally:
            with suppress(OSError):
                if is_new and not os.fstat(descriptor).st_size:
                    path.unlink()
    finally:
        os.close(descriptor)


def _lock(descriptor: int, path: Path) -> None:
    with suppress(OSError):  # not every file system has locks
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ConflictError(f"another program is writing {path}; name another file") from None


@contextmanager
def _naming_errors(name: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise StorageError(f"cannot write {name}: {error.strerror}") from None
