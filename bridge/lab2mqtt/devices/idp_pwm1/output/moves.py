"""One change of an output's level: a jump, a fade or an off."""

import math
from dataclasses import dataclass

from ..loads import Load
from .steps import Pace

FADE_STEP = 0.02
MOST_WRITES = 3
_MOST_REFUSALS = 2
"""A dimmer may refuse one good request after binary traffic."""
_FIRST_PROGRESS = 0.25
"""A held button builds each press on the brightness shown, so a fade shows its progress early."""
_PROGRESS_INTERVAL = 1.0


class Fade:
    """Gives the level at each moment of a fade. The brightness changes evenly, at any gamma."""

    def __init__(self, load: Load, origin: int, target: int, seconds: float, now: float) -> None:
        self._load, self._target = load, target
        self._began, self._seconds = now, seconds
        # Below min_level the load may stall or flicker.
        self._first = load.position_of(origin or load.min_level)
        self._last = load.position_of(target or min(load.min_level, origin))
        self._tick = max(FADE_STEP, seconds / 1024)
        self._progress_pause = min(max(seconds / 2, _FIRST_PROGRESS), _PROGRESS_INTERVAL)
        self._progress_due = now + _FIRST_PROGRESS

    def level_at(self, now: float) -> int:
        if (share := (now - self._began) / self._seconds) >= 1:
            return self._target
        return self._load.level_at(self._first + share * (self._last - self._first))

    def next_tick(self, now: float) -> float:
        ticks = math.floor((now - self._began) / self._tick + 1e-6) + 1
        return self._began + ticks * self._tick

    def take_turn_to_show(self, now: float) -> bool:
        if due := now >= self._progress_due:
            self._progress_due = now + self._progress_pause
        return due


@dataclass(eq=False)
class Move:
    """One change of the output to a new level, at once or over `seconds`, and its progress."""

    setting: int
    level: int
    seconds: float = 0
    not_before: float = -math.inf
    commanded: bool = True
    """A command asked for it, so a failure is reported to the user."""
    origin: int | None = None
    """The level before its first write."""
    fade: Fade | None = None
    last_written: int | None = None
    """Its own level, or one on the way there."""
    writes: int = 0
    """How often it has written `last_written`."""
    refusals: int = 0
    autosave_is_checked: bool = False

    @property
    def is_plain_off(self) -> bool:
        return not (self.level or self.seconds)

    @property
    def has_begun(self) -> bool:
        return self.last_written is not None or self.fade is not None

    @property
    def awaits_fade(self) -> bool:
        return bool(self.seconds) and self.fade is None

    @property
    def is_out_of_tries(self) -> bool:
        return self.writes >= MOST_WRITES or self.refusals >= _MOST_REFUSALS

    @property
    def pace(self) -> Pace:
        """The steps of a fade take turns with the polls. Its last step does not wait."""
        return Pace.BACKGROUND if self.fade and self.last_written != self.level else Pace.PROMPT

    def begin_fade(self, load: Load, origin: int, now: float) -> None:
        self.fade, self.origin = Fade(load, origin, self.level, self.seconds, now), origin

    def wait_until(self, time: float) -> None:
        self.not_before = time

    def wrote(self, level: int, before: int | None) -> None:
        if not self.has_begun:
            self.origin = before
        if level != self.last_written:
            self.last_written, self.writes, self.refusals = level, 0, 0
        self.writes += 1

    def refused(self) -> None:
        self.refusals += 1

    def count_as_first_write(self) -> None:
        self.writes = 1

    def autosave_checked(self) -> None:
        self.autosave_is_checked = True
