"""The states of an output, and the table of all transitions between them.

An output is in one `Mode` and one `Activity` at a time. Both change only through the table.
"""

from enum import Enum, auto


class Mode(Enum):
    """Who decides the output's level."""

    MANUAL = auto()
    """Commands decide, and a failsafe can switch it off."""
    REGULATED = auto()
    """A thermostat decides. It needs no broker, so no failsafe counts."""
    STOPPING = auto()
    """The device is stopping. The output goes off, or stays as it is."""


class Activity(Enum):
    """What the output is doing on the line.

    In a DUE state the next step is to write a level. In a SENT state it is to read the level back.
    """

    IDLE = auto()
    """No change is under way, so the level can be saved for a power cut."""
    STALLED = auto()
    """An exchange has failed. Nothing is sent until a poll succeeds or a new move comes."""
    JUMP_DUE = auto()
    JUMP_SENT = auto()
    FADE_DUE = auto()
    FADE_SENT = auto()
    OFF_DUE = auto()
    OFF_SENT = auto()
    SILENT_OFF_DUE = auto()
    """The dimmer does not answer. It may still hear, so the off is written again."""
    SILENT_OFF_SENT = auto()


class Event(Enum):
    """What can change an output's mode or its activity."""

    REGULATION_BEGAN = auto()
    REGULATION_ENDED = auto()
    STOP = auto()

    # Another move has come to the front of the queue, or none is left.
    JUMP = auto()
    FADE = auto()
    OFF = auto()
    OFF_RETRY = auto()
    NO_MOVE = auto()

    LEVEL_SENT = auto()
    LEVEL_READ = auto()
    WRITE_UNANSWERED = auto()
    DIMMER_SILENT = auto()
    """A read got no answer either, or the dimmer is offline."""
    GAVE_UP = auto()


State = Mode | Activity

_NEXT_MOVE: dict[Event, State] = {
    Event.JUMP: Activity.JUMP_DUE,
    Event.FADE: Activity.FADE_DUE,
    Event.OFF: Activity.OFF_DUE,
    Event.OFF_RETRY: Activity.SILENT_OFF_DUE,
    Event.NO_MOVE: Activity.IDLE,
}

TRANSITIONS: dict[State, dict[Event, State]] = {
    Mode.MANUAL: {Event.REGULATION_BEGAN: Mode.REGULATED, Event.STOP: Mode.STOPPING},
    Mode.REGULATED: {Event.REGULATION_ENDED: Mode.MANUAL, Event.STOP: Mode.STOPPING},
    Mode.STOPPING: {},
    Activity.IDLE: {**_NEXT_MOVE, Event.GAVE_UP: Activity.STALLED},
    Activity.STALLED: {**_NEXT_MOVE, Event.LEVEL_READ: Activity.IDLE, Event.STOP: Activity.IDLE},
    Activity.JUMP_DUE: {**_NEXT_MOVE, Event.LEVEL_SENT: Activity.JUMP_SENT},
    Activity.JUMP_SENT: {**_NEXT_MOVE, Event.LEVEL_READ: Activity.JUMP_DUE},
    Activity.FADE_DUE: {**_NEXT_MOVE, Event.LEVEL_SENT: Activity.FADE_SENT},
    Activity.FADE_SENT: {**_NEXT_MOVE, Event.LEVEL_READ: Activity.FADE_DUE},
    Activity.OFF_DUE: {
        **_NEXT_MOVE,
        Event.LEVEL_SENT: Activity.OFF_SENT,
        Event.DIMMER_SILENT: Activity.SILENT_OFF_DUE,
    },
    Activity.OFF_SENT: {
        **_NEXT_MOVE,
        Event.LEVEL_READ: Activity.OFF_DUE,
        Event.DIMMER_SILENT: Activity.SILENT_OFF_DUE,
    },
    Activity.SILENT_OFF_DUE: {
        **_NEXT_MOVE,
        Event.LEVEL_SENT: Activity.SILENT_OFF_SENT,
        Event.LEVEL_READ: Activity.OFF_DUE,
    },
    Activity.SILENT_OFF_SENT: {
        **_NEXT_MOVE,
        Event.LEVEL_READ: Activity.OFF_DUE,
        Event.WRITE_UNANSWERED: Activity.SILENT_OFF_DUE,
        Event.DIMMER_SILENT: Activity.SILENT_OFF_DUE,
    },
}
"""A state stays as it is on an event that its row does not list."""

SENT = {Activity.JUMP_SENT, Activity.FADE_SENT, Activity.OFF_SENT, Activity.SILENT_OFF_SENT}
SILENT = {Activity.SILENT_OFF_DUE, Activity.SILENT_OFF_SENT}


class OutputState:
    """Holds an output's mode and activity, and moves both along the table of transitions."""

    def __init__(self) -> None:
        self.mode: State = Mode.MANUAL
        self.activity: State = Activity.IDLE

    def apply(self, event: Event) -> None:
        self.mode = TRANSITIONS[self.mode].get(event, self.mode)
        self.activity = TRANSITIONS[self.activity].get(event, self.activity)
