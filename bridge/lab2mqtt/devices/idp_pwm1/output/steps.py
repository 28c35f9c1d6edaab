"""The steps that an output's state machine asks for, and the notices that it has for the user."""

from enum import Enum, auto
from typing import NamedTuple

from lab2mqtt.errors import BridgeError


class Pace(Enum):
    """How soon a step must be taken. Each pace may interrupt those listed after it."""

    URGENT = auto()
    """An off goes ahead of everything, even if the dimmer is offline."""
    PROMPT = auto()
    """The step goes ahead of the polls."""
    BACKGROUND = auto()
    """The step takes turns with the polls, and a command need not wait for it."""


class WriteLevel(NamedTuple):
    """A step that sets the duty cycle, from 0 to 255."""

    level: int
    pace: Pace = Pace.PROMPT


class ReadLevel(NamedTuple):
    """A step that reads the duty cycle. Any level but the `expected` one is read twice."""

    expected: int | None
    pace: Pace = Pace.PROMPT


class ReadAutosave(NamedTuple):
    """A step that asks whether the dimmer saves every write in its EEPROM."""

    pace: Pace = Pace.PROMPT


class WriteAutosave(NamedTuple):
    """A step that switches the saving of every write on or off."""

    on: bool
    pace: Pace = Pace.PROMPT


class BookSaving(NamedTuple):
    """A step that records the coming EEPROM writes on the disk, so that no crash hides them."""

    level: int
    pace: Pace = Pace.BACKGROUND


class RecordLoad(NamedTuple):
    """A step that puts the load into the ledger on the disk, before it is given power."""

    pace: Pace = Pace.PROMPT


DiskStep = BookSaving | RecordLoad
Step = WriteLevel | ReadLevel | ReadAutosave | WriteAutosave | DiskStep


class Shown(NamedTuple):
    """The state to publish: a confirmed level, and the brightness or percentage that it means."""

    setting: int
    level: int


class CommandFailed(NamedTuple):
    """A notice that a user's command did not take effect."""

    error: BridgeError


class Restarted(NamedTuple):
    """A notice that the level has changed by itself, as it does when the dimmer restarts."""

    before: int
    after: int


class SwitchedOff(NamedTuple):
    """A notice that an off which no command asked for has been read back."""

    reason: str


class CannotSwitchOff(NamedTuple):
    """A notice that an off which no command asked for has failed, and will be tried again."""

    reason: str
    error: BridgeError


class NotRecorded(NamedTuple):
    """A notice that the ledger could not be written, so a crash might leave the load on."""

    error: BridgeError


Notice = CommandFailed | Restarted | SwitchedOff | CannotSwitchOff | NotRecorded
