"""The moves that an output has yet to finish, and the next step of the first one."""

from ..loads import Load
from .levels import Levels
from .moves import Move
from .power_on import PowerOnLevel
from .states import Event, OutputState
from .steps import ReadAutosave, ReadLevel, Step, WriteLevel

_AUTOSAVE_CHECK_STEPS = 10


class MoveQueue:
    """Keeps an output's moves in order, and works out which level the first one writes next.

    It tells the output's state whenever another move comes first. It also times the kick, which is
    a fan's start at full speed, since a kick goes on when one jump replaces another.
    """

    def __init__(
        self, load: Load, state: OutputState, levels: Levels, power_on: PowerOnLevel
    ) -> None:
        self._load, self._state, self._levels, self._power_on = load, state, levels, power_on
        self._moves: list[Move] = []
        self._kick_until: float | None = None

    @property
    def current(self) -> Move | None:
        return self._moves[0] if self._moves else None

    @property
    def last(self) -> Move | None:
        return self._moves[-1] if self._moves else None

    @property
    def is_kicking(self) -> bool:
        return self._kick_until is not None

    def add(self, new: Move, now: float) -> None:
        """Queue a move, and drop the earlier ones that it makes pointless.

        An off is never dropped, and a fade begins where the jump before it ends.
        """
        kept = [each for each in self._moves if each.is_plain_off and not new.is_plain_off]
        if new.seconds:
            jumps = [each for each in self._moves if not each.seconds and each.level]
            kept += [each for each in jumps if each.has_begun or each.not_before <= now][-1:]
        self._replace([*kept, new])
        if new.is_plain_off:
            self.end_kick()
        elif self.is_kicking and not new.level:  # a fade to off does not wait for the kick
            self._kick_until = now
            self._moves[0].wait_until(now)

    def put_first(self, move: Move) -> None:
        self._replace([move, *self._moves])

    def end_current(self) -> None:
        self._replace(self._moves[1:])

    def end_kick(self) -> None:
        self._kick_until = None

    def keep_only_offs(self) -> list[Move]:
        """Return the moves that were dropped."""
        dropped = [each for each in self._moves if not each.is_plain_off]
        self._replace([each for each in self._moves if each.is_plain_off])
        return dropped

    def preparation(self, move: Move, now: float) -> Step | None:
        """Return what must be checked before this move writes a level, if anything."""
        # An unnoticed restart may have switched autosave on, and the level would then be saved.
        levels, power_on = self._levels, self._power_on
        if step := power_on.autosave_step(levels.last_read):
            return step
        first_check = not move.autosave_is_checked and (move.seconds or not self._load.keeps_level)
        if first_check or (move.fade and power_on.unchecked_writes >= _AUTOSAVE_CHECK_STEPS):
            return ReadAutosave()
        lacks_origin = levels.confirmed is None or not levels.is_fresh(now)
        return ReadLevel(levels.expected) if move.awaits_fade and lacks_origin else None

    def next_write(self, move: Move, now: float) -> Step | None:
        """Return the move's next write, or the reading that must come before it."""
        levels, wanted = self._levels, self._level_for(move, now)
        if not move.has_begun:
            return WriteLevel(wanted)
        if wanted == levels.last_read:
            move.wait_until(move.fade.next_tick(now) if move.fade else self._kick_until or now)
            return None
        # The write would hide a restart that has happened since the last reading.
        return WriteLevel(wanted) if levels.is_fresh(now) else ReadLevel(levels.expected, move.pace)

    def level_sent(self, level: int, now: float) -> None:
        move = self._moves[0]
        move.wrote(level, before=self._levels.last_read)
        self._state.apply(Event.LEVEL_SENT)
        if level != move.level and move.fade:
            move.wait_until(move.fade.next_tick(now))
        elif level != move.level and not self.is_kicking:
            self._kick_until = now + self._load.kick_start

    def _level_for(self, move: Move, now: float) -> int:
        if move.fade:
            return move.fade.level_at(now)
        if self._kick_until is None:
            kicks = self._load.kick_start and self._levels.last_read == 0 and not move.has_begun
        else:
            kicks = now < self._kick_until
        return self._load.max_level if kicks else move.level

    def _replace(self, moves: list[Move]) -> None:
        before, self._moves = self.current, moves
        if self.current is not before:
            self._state.apply(_event_for(self.current))


def _event_for(move: Move | None) -> Event:
    if move is None:
        return Event.NO_MOVE
    if move.is_plain_off:
        return Event.OFF_RETRY if move.has_begun else Event.OFF
    return Event.FADE if move.seconds else Event.JUMP
