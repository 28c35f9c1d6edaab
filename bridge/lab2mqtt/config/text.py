"""Reads a small text file, however an editor saved it, and encodes an edit of it alike."""

import codecs
import re
import stat
from contextlib import suppress
from pathlib import Path

from .limits import LARGEST_FILE
from .problems import ConfigError, unreadable

# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32-LE",
    codecs.BOM_UTF32_BE: "UTF-32-BE",
    codecs.BOM_UTF16_LE: "UTF-16-LE",
    codecs.BOM_UTF16_BE: "UTF-16-BE",
    codecs.BOM_UTF8: "UTF-8",
}
_LEGACY = "Windows-1252"
# What Cyrillic or Greek in its own code page looks like, and no Western word does.
_OTHER_ALPHABET = re.compile("[À-ÿ]{4}")


def read_text(path: Path) -> str:
    """Read a file, with LF as line ends. Raises OSError or ConfigError; neither quotes the file."""
    return decode(read_content(path))


def read_content(path: Path) -> bytes:
    # Reading a serial port named by mistake would wait for ever, and take its bytes.
    if stat.S_ISCHR(path.stat().st_mode):
        raise OSError(0, "It is a device, not a file")
    with path.open("rb") as file:
        content = file.read(LARGEST_FILE + 1)
    if len(content) > LARGEST_FILE:
        raise unreadable(f"the file is larger than the limit of {LARGEST_FILE // 1024} KiB")
    return content


def decode(content: bytes) -> str:
    encoding = _encoding_of(content)
    try:
        text = _tidy(content.decode(encoding))
    except UnicodeDecodeError as error:
        line = _tidy(content[: error.start].decode(encoding)).count("\n") + 1
        message = f"a character is not valid {encoding}; retype it and save the file as UTF-8"
        raise unreadable(message, line) from None
    if encoding == _LEGACY and (word := _OTHER_ALPHABET.search(text)):
        message = "this text is in an unknown encoding; save the file as UTF-8"
        raise unreadable(message, text.count("\n", 0, word.start()) + 1)
    return text


def encode_like(original: bytes, text: str) -> bytes:
    """Encode text with the original's encoding, mark and line ends, or else as UTF-8."""
    encoding = _encoding_of(original)
    before = original.decode(encoding)
    line_end = re.search("\r{1,2}\n|\r|\n", before)
    styled = "\ufeff" * before.startswith("\ufeff") + text.replace(
        "\n", line_end[0] if line_end else "\n"
    )
    with suppress(UnicodeEncodeError, ConfigError):
        if decode(content := styled.encode(encoding)) == text:
            return content
    return styled.encode()


def _encoding_of(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0::2].count(0), content[1::2].count(0)
    if max(even, odd) > len(content) / 4:
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    # One valid sequence shows UTF-8: reading a mixed file as Windows-1252 would garble its names.
    if content.isascii() or not content.decode("UTF-8", "ignore").isascii():
        return "UTF-8"
    return _LEGACY


def _tidy(text: str) -> str:
    # Files joined with `cat` have a byte-order mark at the start of each part.
    return re.sub("(?m)^\ufeff+", "", re.sub("\r{1,2}\n|\r", "\n", text))
