"""Opens a plain or compressed file as lines of text, without holding it in memory."""

import codecs
import gzip
import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TextIO

from .errors import RecordingError

_LONGEST_LINE = 1 << 20
_GZIP = b"\x1f\x8b"
_OTHER_FORMATS = {
    b"PK\x03\x04": "a ZIP archive or a workbook; unpack its CSV file, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
}
_WESTERN = {0xDC00 + byte: byte for byte in range(0x80, 0x100)}
"""Reads a byte that is not UTF-8 as Latin-1, which is how Windows writes the ² of m/s²."""
_INVISIBLE = dict.fromkeys(map(ord, "\0\x1a\ufeff"))


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    with ExitStack() as stack:
        file: io.BufferedReader | gzip.GzipFile = stack.enter_context(path.open("rb"))
        if file.peek(2).startswith(_GZIP):
            file = stack.enter_context(gzip.GzipFile(fileobj=file))
        start = file.peek(4)
        for mark, description in _OTHER_FORMATS.items():
            if start.startswith(mark):
                raise RecordingError(f"it is {description}")
        if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            yield stack.enter_context(io.TextIOWrapper(file, "utf-16", "replace"))
        else:
            yield stack.enter_context(io.TextIOWrapper(file, "utf-8", "surrogateescape"))


def numbered_lines(file: TextIO) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank, with its number and its line end."""
    for number, line in enumerate(iter(partial(file.readline, _LONGEST_LINE), ""), 1):
        is_too_long = len(line) == _LONGEST_LINE
        if not line.isascii() or "\0" in line or "\x1a" in line:
            line = line.translate(_WESTERN).translate(_INVISIBLE)
        if line.strip():
            if is_too_long:
                raise RecordingError(f"line {number} is too long for a row; is it a CSV file?")
            yield number, line


def has_more_lines(path: Path, limit: float) -> bool:
    """Count a file's lines, but only up to the limit. A pipe can be read only once, and has not."""
    if not path.is_file():
        return False
    count = 0
    with open_text(path) as file:
        while count <= limit and (block := file.read(_LONGEST_LINE)):
            count += block.count("\n")
    return count > limit
