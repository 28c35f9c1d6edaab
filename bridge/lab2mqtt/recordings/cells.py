"""Reads the value in one cell of a table: a number or a time, however it is spelled."""

import re
import unicodedata
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

SPREADSHEET_ERROR = r"#(?:N/A|NV|[A-Z/0]+[!?])"
_MISSING = re.compile(
    rf"(?i)|-+|\?|[-+]?(?:nan|inf|infinity|∞)|n/?a|n\.a\.|null|none|ovf|{SPREADSHEET_ERROR}",
    re.IGNORECASE,
)
LARGEST_NUMBER = 1e30
_SIGNS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}", "--'")
_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_WITH_UNIT = re.compile(r"(?i)(.*\d) ?([muμn]?s|sec|m?g|m/s\^?2)")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ ',.])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DATE = r"(?:\d+|[^\W\d]{3,9})[-./ ]+(?:\d+|[^\W\d]{3,9})[-./, ]+\d+"
_TIME_OF_DAY = re.compile(
    rf"(?i)(?:{_DATE}[ T_,-]+)?(\d\d?):(\d\d):(\d\d)(?:[.,:](\d+))? ?([ap]m)?(?: ?(?:Z|UTC))?",
    re.IGNORECASE,
)
_MINUTES = re.compile(r"(\d+):(\d\d[.,]\d+)")


class Value(NamedTuple):
    number: float
    unit: str = ""
    """What the cell itself says, as in `0.5 g`. A time of day is in `s`."""


def plain(text: str) -> str:
    """Replace typographic signs, such as `²` and a no-break space, with the ordinary ones."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_SIGNS)


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds one of the usual marks for a missing value."""
    return bool(_MISSING.fullmatch(plain(cell)))


def read_value(cell: str) -> Value | None:
    """Return None for text, and for a missing value."""
    cell, unit = plain(cell), ""
    if ":" in cell:
        seconds = _seconds(cell)
        return None if seconds is None else Value(seconds, "s")
    if (number := _number(cell)) is None and (found := _WITH_UNIT.fullmatch(cell)):
        number, unit = _number(found[1]), found[2]
    return Value(number, unit) if number is not None and abs(number) < LARGEST_NUMBER else None


def _number(text: str) -> float | None:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        if found := _NEGATIVE.fullmatch(text):
            return _number(f"-{found[1] or found[2]}")
        if found := _GROUPED.fullmatch(text):
            return _number(text.replace(found[1], ""))
    return None


def _seconds(text: str) -> float | None:
    """Only an ISO date is read. Of any other, the time of day is enough to give the rate."""
    if found := _MINUTES.fullmatch(text):
        return 60 * float(found[1]) + float(found[2].replace(",", "."))
    if "-" in text or not _TIME_OF_DAY.fullmatch(text):
        with suppress(ValueError, OverflowError):
            return datetime.fromisoformat(text if "-" in text else f"2001-01-01 {text}").timestamp()
    if not (found := _TIME_OF_DAY.fullmatch(text)):
        return None
    hours, minutes, seconds, fraction, half = found.groups("")
    hour = int(hours) % 12 + 12 * (half.lower() == "pm") if half else int(hours)
    return 3600 * hour + 60 * int(minutes) + float(f"{seconds}.{fraction}")
