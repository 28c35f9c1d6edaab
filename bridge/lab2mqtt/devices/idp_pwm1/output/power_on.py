"""Decides which level the dimmer comes back with after a power cut, and spares its EEPROM.

Only the level in force can be saved. Saving it means writing it again while autosave is on.
"""

import math
from enum import Enum, auto
from typing import Protocol

from .steps import BookSaving, ReadAutosave, ReadLevel, Step, WriteAutosave, WriteLevel

STANDING_TIME = 10.0
"""A level is saved once it has stood for this long."""
AUTOSAVE_WRITES = 2
"""Saving one level writes the EEPROM cell of autosave this often: on, and off again."""
UNSETTLED = -1
"""This stands for a saved level that the bridge has disturbed, and so must save again."""
_ROOM_TO_LOWER = 2 * AUTOSAVE_WRITES + 1
"""This is enough for the level itself, the 0 that may follow it, and a restart of the dimmer."""
_ROOM_TO_RAISE = _ROOM_TO_LOWER + 2 * AUTOSAVE_WRITES
"""Two lower levels can then still follow."""
_MOST_REWRITES = 2
"""With this limit, the level's cell wears no faster than that of autosave."""
_RETRY_PAUSE = 10.0


class _Autosave(Enum):
    """What is known of the dimmer's autosave mode."""

    OFF = auto()
    UNKNOWN = auto()
    SENT = auto()
    """The bridge has written it, and not heard what came of that."""
    FOUND_ON = auto()
    ON = auto()


class _Phase(Enum):
    """The next step in saving a level."""

    NOTHING = auto()
    SWITCH_ON = auto()
    CHECK = auto()
    REWRITE = auto()
    VERIFY = auto()


class Budget(Protocol):
    """Tells how many more writes of autosave the EEPROM's daily limit allows."""

    def room(self) -> int: ...

    def room_among_levels(self) -> int: ...


class PowerOnLevel:
    """Tracks the level saved in the dimmer's EEPROM, and decides when to save another.

    With `previous`, the output is to come back from a power cut as it was. Otherwise it is to come
    back off. Between two savings, autosave is kept off.
    """

    def __init__(self, saved: int | None, budget: Budget, *, previous: bool) -> None:
        self.saved = saved
        """The level in the EEPROM, or None if it has never been known."""
        self.is_short_of_room = False
        self.unchecked_writes = 0
        """Levels written since autosave was last read."""
        self.times_found_on = 0
        self._commanded = False
        self._budget, self._previous = budget, previous
        self._autosave, self._phase = _Autosave.UNKNOWN, _Phase.NOTHING
        self._settled: int | None = None
        self._since = self._not_before = -math.inf
        self._level_to_save = self._rewrites = 0
        self._acknowledged = self._stopping = False
        self._sent_under_autosave: int | None = None

    @property
    def known(self) -> int | None:
        return None if self.saved == UNSETTLED else self.saved

    @property
    def is_saving(self) -> bool:
        return self._phase is not _Phase.NOTHING

    @property
    def is_saving_off(self) -> bool:
        return self.is_saving and not self._level_to_save

    @property
    def autosave_is_off(self) -> bool:
        return self._autosave is _Autosave.OFF

    @property
    def autosave_is_on(self) -> bool:
        return self._autosave is _Autosave.ON

    @property
    def may_come_back_on(self) -> bool:
        """Whether a power cut may switch the output on, though it is meant to come back off."""
        return bool(self._settled) and not self._previous and self.saved != 0

    # Decisions

    def autosave_step(self, level: int | None) -> Step | None:
        """Return the next step toward knowing that autosave is off."""
        match self._autosave:
            case _Autosave.UNKNOWN | _Autosave.SENT:
                return ReadAutosave()
            case _Autosave.FOUND_ON:
                return ReadLevel(level)
        return WriteAutosave(False) if self._autosave is _Autosave.ON else None

    def saving_step(self) -> Step | None:
        match self._phase:
            case _Phase.SWITCH_ON:
                return WriteAutosave(True)
            case _Phase.REWRITE:
                return WriteLevel(self._level_to_save)
        return ReadLevel(self._level_to_save) if self.is_saving else None

    def booking(self, now: float) -> BookSaving | None:
        if self.is_short_of_room and self._budget.room() >= _ROOM_TO_RAISE:
            self.is_short_of_room = False
        if (level := self._settled) is None or now < self.due_at():
            return None
        if not self._has_room_for(level):
            self.is_short_of_room = True
            return None
        return BookSaving(level)

    def is_ready_to_save_off(self, now: float) -> bool:
        """Tell whether 0 is not saved yet, and would be as soon as the output is off."""
        if self.saved == 0 or now < self._not_before:
            return False
        return self.is_saving or self._has_room_for(0)

    def due_at(self) -> float:
        if (level := self._settled) is None or not self._is_worth_saving(level):
            return math.inf
        # After a stop, nobody would be left to take a higher level out.
        at_once = not level or (self._stopping and self._may_lie_above(level))
        return max(self._not_before, -math.inf if at_once else self._since + STANDING_TIME)

    def is_restart(self, level: int, written: int) -> bool:
        """Tell whether a level found in place of the one written comes from a restart."""
        if self._autosave is _Autosave.FOUND_ON:
            return True
        if self._phase is _Phase.VERIFY and self._acknowledged:
            return False
        if self.known is not None:
            return level == self.known
        # In doubt a drop is taken for a restart, which ends a fade.
        dropped = not level or (level < written and not self._acknowledged)
        return dropped or not _sounds_like(level, written)

    def _has_room_for(self, level: int) -> bool:
        if level:
            needed = _ROOM_TO_LOWER if self._may_lie_above(level) else _ROOM_TO_RAISE
            return self._budget.room() >= needed
        if self.known:  # the room for this 0 was set aside when that level was saved
            return True
        # Restarts and settings have no limit, so they must not take the room for a 0.
        budget = self._budget
        return budget.room() >= AUTOSAVE_WRITES or budget.room_among_levels() >= _ROOM_TO_LOWER

    def _is_worth_saving(self, level: int) -> bool:
        if level == self.saved:
            return False
        if not self._previous:
            return not level or level < (self.known or 0)
        return self._commanded or self.saved is not None

    def _may_lie_above(self, level: int) -> bool:
        return self.known is None or self.known > level

    # Events

    def settled_at(self, level: int | None, now: float) -> None:
        """The level is None while it is moving, or is not meant to last."""
        if level != self._settled:
            self._settled, self._since = level, now

    def command_received(self) -> None:
        self._commanded = True

    def stop(self) -> None:
        self._stopping, self._not_before = True, -math.inf

    def booked(self, level: int) -> None:
        if level == self._settled and self._autosave is _Autosave.OFF:
            self._phase, self._level_to_save, self._rewrites = _Phase.SWITCH_ON, level, 0

    def doubt_autosave(self) -> None:
        if self._autosave is _Autosave.OFF and not self.is_saving:
            self._autosave = _Autosave.UNKNOWN

    def autosave_read(self, on: bool) -> None:
        if not on:
            self._autosave, self._sent_under_autosave = _Autosave.OFF, None
        elif self._autosave in (_Autosave.SENT, _Autosave.ON):
            self._autosave = _Autosave.ON
            self.saved = UNSETTLED if self.unchecked_writes else self.saved
        else:
            self._autosave = _Autosave.FOUND_ON
            self.times_found_on += 1
        self.unchecked_writes = 0

    def autosave_sent(self) -> None:
        self._autosave, self._sent_under_autosave = _Autosave.SENT, None

    def autosave_written(self, on: bool) -> None:
        self._autosave, self.unchecked_writes = _Autosave.ON if on else _Autosave.OFF, 0
        if on and self._phase is _Phase.SWITCH_ON:
            self._phase = _Phase.CHECK

    def level_sent(self, level: int) -> None:
        self.unchecked_writes += self._autosave is not _Autosave.ON
        self._sent_under_autosave = level if self._autosave is _Autosave.ON else None
        self._acknowledged = False
        if self._phase is _Phase.REWRITE:
            self._phase = _Phase.VERIFY
            self._rewrites += 1
        elif self._autosave in (_Autosave.ON, _Autosave.SENT):
            self.saved = UNSETTLED

    def level_acknowledged(self) -> None:
        self._acknowledged = True

    def level_read(self, level: int, now: float, *, restarted: bool) -> None:
        if self._autosave is _Autosave.FOUND_ON:
            # With autosave on, the level came from the EEPROM or went into it. An unexpected level
            # may also mean that a crash left autosave on, so it is saved again.
            self._autosave = _Autosave.ON
            self.saved = level if self.saved in (None, level) else UNSETTLED
        elif self._acknowledged and level == self._sent_under_autosave:
            self._phase, self.saved = _Phase.NOTHING, level
        elif restarted or (self._phase is _Phase.CHECK and level != self._level_to_save):
            self._give_up(now)  # writing the old level would move the output
            self.doubt_autosave()
            if self.known not in (None, level):
                self.saved = UNSETTLED if self._commanded else None
        elif self._phase in (_Phase.CHECK, _Phase.VERIFY):
            if self._rewrites < _MOST_REWRITES:
                self._phase = _Phase.REWRITE
            else:
                self._give_up(now + _RETRY_PAUSE)

    def missed(self, now: float) -> None:
        """An exchange failed, or the dimmer went offline."""
        if self.is_saving:
            self._give_up(now + _RETRY_PAUSE)

    def booking_failed(self, now: float) -> None:
        self._not_before = now + _RETRY_PAUSE

    def make_way_for_off(self) -> None:
        if self._level_to_save:  # saving 0 writes an off itself
            self._give_up(-math.inf)

    def _give_up(self, not_before: float) -> None:
        if self.is_saving:
            if self._rewrites:
                self.saved = UNSETTLED
            self._phase, self._not_before = _Phase.NOTHING, not_before


def _sounds_like(heard: int, written: int) -> bool:
    """Tell whether one wrong or lost digit turns the one into the other."""
    first, second = str(heard), str(written)
    if len(first) == len(second):
        return sum(a != b for a, b in zip(first, second, strict=True)) == 1
    return any(first == second[:n] + second[n + 1 :] for n in range(len(second)))
