"""What the output's state machine asks for, and what it has to tell."""

from enum import Enum, auto
from typing import NamedTuple

from lab2mqtt.errors import BridgeError


class Pace(Enum):
    """Each may interrupt the ones that follow it here."""

    URGENT = auto()
    """An off: ahead of everything, and whatever the dimmer's availability."""
    PROMPT = auto()
    """Ahead of the polls."""
    LEISURELY = auto()
    """In turn with the polls. A command need not wait for it."""


class WriteLevel(NamedTuple):
    level: int
    pace: Pace = Pace.PROMPT


class ReadLevel(NamedTuple):
    expected: int | None
    pace: Pace = Pace.PROMPT


class ReadAutosave(NamedTuple):
    """Ask whether the dimmer stores every write."""

    pace: Pace = Pace.PROMPT


class WriteAutosave(NamedTuple):
    on: bool
    pace: Pace = Pace.PROMPT


class BookSaving(NamedTuple):
    """Put the coming EEPROM writes on the disk first, so that no crash can hide them."""

    level: int
    pace: Pace = Pace.LEISURELY


Step = WriteLevel | ReadLevel | ReadAutosave | WriteAutosave | BookSaving


class Shown(NamedTuple):
    setting: int
    """The brightness or percentage."""
    level: int


class CommandFailed(NamedTuple):
    error: BridgeError


class Restarted(NamedTuple):
    before: int
    after: int


class SwitchedOff(NamedTuple):
    """An off that no command asked for has been read back."""

    reason: str


class CannotSwitchOff(NamedTuple):
    reason: str
    error: BridgeError


Notice = CommandFailed | Restarted | SwitchedOff | CannotSwitchOff
