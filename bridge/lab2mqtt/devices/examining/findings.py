"""What an examination has to say."""

from enum import StrEnum
from typing import NamedTuple

REPORT_IT = "Please send a report (--report), so that the bridge can learn this unit's ways."
_MOST_SHOWN = 24


class Verdict(StrEnum):
    OK = "ok"
    NOTE = "note"
    """Worth knowing, and the bridge copes with it."""
    WARNING = "warning"
    """The bridge works, but something is missing or needs the owner."""
    FAULT = "fault"
    """The bridge cannot work with the unit as it is."""


class Finding(NamedTuple):
    topic: str
    verdict: Verdict
    text: str
    advice: str = ""


def in_hex(data: bytes) -> str:
    more = f" and {len(data) - _MOST_SHOWN} more" if len(data) > _MOST_SHOWN else ""
    return data[:_MOST_SHOWN].hex(" ").upper() + more


def as_text(data: bytes) -> str:
    """Put bytes in quotes, with all but printable ASCII escaped."""
    return repr(data)[1:]


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
