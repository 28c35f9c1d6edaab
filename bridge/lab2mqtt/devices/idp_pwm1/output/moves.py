"""One way of the output to a new level: a jump or a fade."""

import math
from collections import deque
from dataclasses import dataclass

from ..loads import Load

FADE_STEP = 0.02
_FIRST_PROGRESS = 0.25
"""A held button builds each press on the brightness shown, so progress shows early."""
_PROGRESS_INTERVAL = 1.0


class Fade:
    """Even to the eye: it is linear in the brightness, whatever the load's gamma."""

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
    setting: int
    level: int
    seconds: float = 0
    not_before: float = -math.inf
    asked: bool = True
    """A command waits to hear how it ends."""
    origin: int | None = None
    """The level before its first write."""
    fade: Fade | None = None
    aim: int | None = None
    """The level that it wrote last: its own, or one on the way."""
    writes: int = 0
    """How often it has written `aim`."""
    refusals: int = 0
    awaits_reading: bool = False
    autosave_is_checked: bool = False
    meets_silence: bool = False

    @property
    def is_plain_off(self) -> bool:
        return not (self.level or self.seconds)

    @property
    def has_begun(self) -> bool:
        return self.aim is not None or self.fade is not None

    def wrote(self, level: int) -> None:
        if level != self.aim:
            self.aim, self.writes, self.refusals = level, 0, 0
        self.writes += 1
        self.awaits_reading = True


def merged(moves: deque[Move], new: Move, now: float) -> deque[Move]:
    """The moves still worth making once a new one has come, which ends as it would have alone.

    An off is never skipped, and a fade begins where the jump before it ends.
    """
    if new.is_plain_off:
        return deque([new])
    kept = [each for each in moves if each.is_plain_off]
    if new.seconds:
        jumps = [each for each in moves if not each.seconds and each.level]
        kept += [each for each in jumps if each.has_begun or each.not_before <= now][-1:]
    return deque([*kept, new])
