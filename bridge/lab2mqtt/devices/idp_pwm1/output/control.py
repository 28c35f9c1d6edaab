"""The state machine of one output: events and the time go in, steps and notices come out.

Whoever drives it asks `next_step`, reports `began`, and then what came of the step.
"""

import math
from collections import deque

from lab2mqtt.errors import BridgeError, OfflineError, RefusedError

from ..loads import Load, OutputCommand
from .failsafe import Failsafe, OwedOff
from .guards import Guards
from .levels import Levels
from .moves import Fade, Move, merged
from .power_on import PowerOnLevel
from .steps import (
    CannotSwitchOff,
    CommandFailed,
    Notice,
    Pace,
    ReadAutosave,
    ReadLevel,
    Restarted,
    Shown,
    Step,
    SwitchedOff,
    WriteAutosave,
    WriteLevel,
)

PERCENTAGE_WAIT = 0.25
"""Home Assistant sends a fan ON just before its percentage."""
_MOST_WRITES = 3
_MOST_REFUSALS = 2
"""A dimmer may refuse one good request after binary traffic."""
_AUTOSAVE_CHECK_STEPS = 10


class OutputControl:
    def __init__(
        self, load: Load, power_on: PowerOnLevel, failsafe: Failsafe, last_on: int
    ) -> None:
        self.load, self.power_on = load, power_on
        self.guards, self.levels = Guards(failsafe), Levels()
        self.shown: Shown | None = None
        self.notices: deque[Notice] = deque()
        self.last_on = last_on
        """The setting that a bare ON restores."""
        self.owed_off: OwedOff | None = None
        self.online = False
        self._moves: deque[Move] = deque()
        self._reached = last_on
        self._kick_until: float | None = None
        self._abandoned = self._stopping = self._resting = False

    @property
    def level(self) -> int | None:
        return self.levels.last_read

    @property
    def must_not_last(self) -> bool:
        """Whether the present level rests on the bridge being there to end it."""
        return self.guards.is_timed or self.guards.regulated or self._kick_until is not None

    # Callers

    def is_off(self, order: OutputCommand) -> bool:
        """An off is taken even from a dimmer that is offline."""
        return self._is_heading_on() if order.toggles else order.setting == 0

    def command(self, order: OutputCommand, now: float) -> None:
        load, wait = self.load, 0.0
        setting = 0 if self.is_off(order) else order.setting
        if setting is None:
            setting = self.last_on
            if load.kind == "fan" and not (order.toggles or self._is_heading_on()):
                wait = PERCENTAGE_WAIT
        self.guards.failsafe.commanded_at, self.power_on.commanded = now, True
        self.last_on = setting or self.last_on
        # An off that replaces a timer must be as sure as the timer was.
        if not setting and (load.kind == "heater" or self.guards.is_timed or self._stopping):
            self.owed_off = self.owed_off or OwedOff()
        self.guards.off_at = now + order.on_time if setting and order.on_time else math.inf
        seconds = order.transition if self.online and not self._stopping else 0
        self._add(Move(setting, load.level_of(setting), seconds, now + wait), now)

    def begin_regulating(self) -> None:
        self.guards.regulated = True
        if self.power_on.saved != 0:
            self.owe_off()

    def end_regulating(self) -> None:
        """The thermostat's last power goes off, unless a command replaces it."""
        if self.guards.regulated:
            self.guards.regulated = False
            self.owed_off = self.owed_off or OwedOff()
            self._moves = deque(each for each in self._moves if each.is_plain_off)

    def regulate(self, setting: int, now: float) -> None:
        """Write a thermostat's power, unless the dimmer is known to have it."""
        # It may not pass through 0 by itself for days, and only the level in force can be stored.
        level = 0 if self.power_on.is_ready_to_save_off(now) else self.load.level_of(setting)
        heading = self._moves[-1].level if self._moves else self.levels.confirmed
        if level == heading or self._stopping:
            return
        if not level:
            if self._is_heading_on() or not self.owed_off:
                self.owe_off()
        elif self.online:
            self._add(Move(setting, level, asked=False), now)

    def owe_off(self, reason: str = "") -> None:
        """Write 0 now, and again until it has been read back. A reason goes into the log."""
        self.owed_off, self.guards.off_at = OwedOff(reason), math.inf
        self._add(Move(0, 0, asked=False), -math.inf)

    def stop(self, now: float, *, leaving: bool) -> None:
        """From now on the output goes off, or stays."""
        self._stopping, self._resting = True, False
        self.power_on.stop()
        must_go_off = self.guards.demand_off_at_stop(leaving=leaving)
        self._cut_short(OfflineError("the device is stopping"), now)
        if must_go_off or self.owed_off:
            self.owe_off(self.owed_off.reason if self.owed_off else "")
        self.guards.regulated = False

    # Decisions

    def next_step(self, now: float) -> Step | None:
        self._let_time_pass(now)
        if step := self.power_on.saving_step():
            return step
        move = self._moves[0] if self._moves else None
        if move and move.is_plain_off:
            return ReadLevel(0) if move.awaits_reading else WriteLevel(0, Pace.URGENT)
        if move:
            return self._step_of(move, now)
        if self._resting or not self.online:
            return None
        if self.levels.unread:
            return self.reading()
        return self.power_on.autosave_step(self.level) or self.power_on.booking(now)

    def wake_at(self, now: float) -> float:
        """When there may be a step, though no event has come."""
        times = [*self.guards.deadlines(), self.power_on.due_at()]
        times += [self._moves[0].not_before] if self._moves else []
        times += [self.owed_off.due_at] if self.owed_off else []
        return min((each for each in times if each > now), default=math.inf)

    def reading(self, pace: Pace = Pace.PROMPT) -> ReadLevel:
        return ReadLevel(self.levels.expected, pace)

    def autosave_step_of_poll(self) -> Step | None:
        """An off that is misheard under the flag is stored, so its correction must be too."""
        if self._moves and self._moves[0].is_plain_off:
            return None
        return self.power_on.autosave_step(self.level)

    def _let_time_pass(self, now: float) -> None:
        if now >= self.guards.off_at:
            self.owe_off()
        if not (self.owed_off or self._is_surely_off()):
            reason = self.guards.reason_for_off(now, in_touch=self.levels.in_touch)
            if reason is not None:
                self.owe_off(reason)
        elif self.owed_off and self.guards.forbid_power(now) and self._is_heading_on():
            self.owe_off(self.owed_off.reason)
        if self.owed_off and not self._moves and now >= self.owed_off.due_at:
            # One write a try, so that a dead dimmer leaves the line to the others.
            self._add(Move(0, 0, asked=False, aim=0, writes=_MOST_WRITES - 1), now)
            self._moves[0].meets_silence = True

    def _step_of(self, move: Move, now: float) -> Step | None:
        if now < move.not_before:
            return None
        pace = Pace.LEISURELY if move.fade and move.aim != move.level else Pace.PROMPT
        if move.awaits_reading:
            return self.reading(pace)
        if step := self._autosave_step_for(move):
            return step
        # A restart must be seen before the next write hides it.
        is_fresh = self.levels.is_fresh(now)
        if move.seconds and not move.fade:
            if self.levels.unread or self.level is None or not is_fresh:
                return self.reading()
            move.fade = Fade(self.load, self.level, move.level, move.seconds, now)
            move.origin = self.level
            if self.level == move.level:
                self._arrive(move, now)
                return self.next_step(now)
        wanted = self._level_for(move, now)
        if move.has_begun and wanted == self.level:
            move.not_before = move.fade.next_tick(now) if move.fade else self._kick_until or now
            return None
        return self.reading(pace) if move.has_begun and not is_fresh else WriteLevel(wanted)

    def _autosave_step_for(self, move: Move) -> Step | None:
        """After an unnoticed restart, the flag may be on, and a level would be stored."""
        power_on = self.power_on
        if step := power_on.autosave_step(self.level):
            return step
        first_check = not move.autosave_is_checked and (move.seconds or not self.load.keeps_level)
        overdue = move.fade and power_on.unchecked_writes >= _AUTOSAVE_CHECK_STEPS
        return ReadAutosave() if first_check or overdue else None

    def _level_for(self, move: Move, now: float) -> int:
        if move.fade:
            return move.fade.level_at(now)
        if self._kick_until is None:
            kicks = self.load.kick_start and self.level == 0 and not move.has_begun
        else:
            kicks = now < self._kick_until
        return self.load.max_level if kicks else move.level

    # What came of the steps

    def began(self, step: Step, now: float) -> None:
        if isinstance(step, WriteAutosave):
            self.power_on.autosave_sent()
        if not isinstance(step, WriteLevel):
            return
        if not self.power_on.is_saving:
            move = self._moves[0]
            if not move.has_begun:
                move.origin = self.level
            move.wrote(step.level)
            if step.level != move.level and move.fade:
                move.not_before = move.fade.next_tick(now)
            elif step.level != move.level and self._kick_until is None:
                self._kick_until = now + self.load.kick_start
        self.levels.wrote(step.level)
        self._abandoned = self._resting = False
        self.power_on.level_sent(step.level)

    def level_written(self, *, accepted: bool) -> None:
        if accepted:
            self.power_on.level_acknowledged()
        elif self._moves and self._moves[0].awaits_reading:
            self._moves[0].refusals += 1

    def level_read(self, level: int, now: float) -> None:
        before, written, foreign = self.level, self.levels.unread, self.levels.is_foreign(level)
        self.levels.read(level, now)
        self._resting = False
        restarted = foreign and (not written or self.power_on.explains(level, written[-1]))
        self.power_on.level_read(level, now, restarted=restarted)
        if restarted and before is not None:
            self.notices.append(Restarted(before, level))
            self._end_what_a_restart_ends(now)
        move = self._moves[0] if self._moves else None
        if move and move.has_begun:
            self._judge(move, level, now)
            return
        if foreign and not restarted:
            self._correct(level, written[-1])
        elif (restarted or before is None) and level and not move:
            self.last_on = self._reached = self._setting_of(level)
        if self.owed_off and level:
            self.owed_off.hurry()
        elif not move:
            self._settle_owed_off(before)
        self._rest(now)

    def autosave_read(self, on: bool, now: float) -> None:
        self.power_on.autosave_read(on)
        if on:
            self._end_what_a_restart_ends(now)
        if self._moves:
            self._moves[0].autosave_is_checked = True

    def missed(self, step: Step, error: BridgeError, now: float) -> None:
        """A step got no usable answer. A write may have arrived all the same."""
        move = self._moves[0] if self._moves else None
        if move and move.is_plain_off and move.has_begun:
            if self.owed_off:
                self.owed_off.is_in_doubt = True
            move.meets_silence |= isinstance(step, ReadLevel) or not self.online
            move.awaits_reading &= not move.meets_silence
            if move.meets_silence and move.writes >= _MOST_WRITES:
                self._fail(move, error, now)
        elif isinstance(step, WriteLevel):
            return
        elif self.power_on.is_saving or not move:
            self.power_on.missed(now)
            self._resting = True
        elif move.fade and not isinstance(error, RefusedError):
            move.not_before = move.fade.next_tick(now)
        elif not move.is_plain_off:
            self._cut_short(error, now)
            self._resting = True

    def went_offline(self, error: BridgeError, now: float) -> None:
        self.online = self.levels.in_touch = False
        self.power_on.missed(now)
        self.power_on.doubt_autosave()
        self._cut_short(error, now)

    # The course of a move

    def _add(self, move: Move, now: float) -> None:
        if self._moves and self._moves[0].fade:
            self._show()
        self._moves = merged(self._moves, move, now)
        if move.is_plain_off:
            self.power_on.make_way_for_off()
            if self._kick_until:  # the fan must not be left at full speed
                self.owed_off, self._kick_until = self.owed_off or OwedOff(), None
        elif self._kick_until and not move.level:  # a fade to off does not wait for the kick
            self._kick_until = self._moves[0].not_before = now
        self.power_on.settled_at(None, now)

    def _judge(self, move: Move, level: int, now: float) -> None:
        awaited, move.awaits_reading = move.awaits_reading, False
        if move.meets_silence:  # it answers again, so a misheard off need not wait for a retry
            move.meets_silence, move.writes = False, 1
        if level == move.aim == move.level:
            self._arrive(move, now)
        elif level == move.aim or not awaited:
            if level == move.aim and not self.guards.forbid_power(now):
                self.owed_off = None
            if move.fade is None or move.fade.take_turn_to_show(now):
                self._show()
        elif move.writes >= _MOST_WRITES or move.refusals >= _MOST_REFUSALS:
            self._fail(move, RefusedError("the dimmer did not take the new level"), now)
        else:
            self.power_on.doubt_autosave()  # a restart at the level from before looks the same
            move.not_before = now

    def _arrive(self, move: Move, now: float) -> None:
        self._moves.popleft()
        self._reached, self._kick_until = move.setting or self._reached, None
        self._settle_owed_off(move.origin)
        self._rest(now)

    def _fail(self, move: Move, error: BridgeError, now: float) -> None:
        self._moves.popleft()
        self._abandoned = self._resting = True
        if move.is_plain_off and (owed := self.owed_off):
            if not (owed.has_failed or move.asked):
                self.notices.append(CannotSwitchOff(owed.reason, error))
            owed.failed(now)
        if move.asked:
            self.notices.append(CommandFailed(error))
            if not self._moves:
                self.last_on = self._reached
        # Nobody asked for so much, and it cannot be corrected.
        too_high = (self.level or 0) > max(move.level, move.origin or 0) and move.origin is not None
        if not (move.is_plain_off and self.owed_off) and (too_high or self._kick_until):
            self.owe_off("because it did not take the level that was asked for")
        self._rest(now)

    def _cut_short(self, error: BridgeError | None, now: float) -> None:
        """Drop all but the offs. With an error, commands that never took effect fail."""
        cut = [each for each in self._moves if not each.is_plain_off]
        if not cut:
            return
        self._moves = deque(each for each in self._moves if each.is_plain_off)
        self._abandoned = True
        if any(not each.level for each in cut) or self._kick_until:
            self.owe_off()
        last = cut[-1]
        if error and last.asked and last.level and not (self._stopping and last.has_begun):
            self.notices.append(CommandFailed(error))
            if not last.fade:
                self.last_on = self._reached
        self._rest(now)

    def _end_what_a_restart_ends(self, now: float) -> None:
        """A fade or a kick is not resumed, but a command that came after it still stands."""
        move = self._moves[0] if self._moves else None
        if move and (move.fade or self._kick_until):
            self._kick_until = None
            if move.level:
                self._moves.popleft()
            else:
                self.owe_off()

    def _correct(self, heard: int, written: int) -> None:
        """A write that no move looks after was misheard. Long after, it is only lowered."""
        if not self.power_on.is_saving and (heard > written or not self._abandoned):
            self._moves.appendleft(Move(self._setting_of(written), written, asked=False))

    def _settle_owed_off(self, before: int | None) -> None:
        owed, self.owed_off = self.owed_off, None
        if owed and owed.reason and self.level == 0 != before:
            self.notices.append(SwitchedOff(owed.reason))
        elif owed and self.level and self._moves and self._moves[-1].is_plain_off:
            self.owed_off = owed

    def _rest(self, now: float) -> None:
        self._show()
        lasts = not (self._moves or self.levels.unread or (self.guards.regulated and self.level))
        self.power_on.settled_at(self.level if lasts else None, now)

    def _show(self) -> None:
        if (level := self.level) is not None:
            move = self._moves[0] if self._moves else None
            kicking = move and self._kick_until and level == self.load.max_level
            self.shown = Shown(move.setting if move and kicking else self._setting_of(level), level)

    def _setting_of(self, level: int) -> int:
        return self.load.setting_of(level, self._reached, self.last_on)

    def _is_heading_on(self) -> bool:
        return bool(self._moves[-1].level if self._moves else self.level and not self.owed_off)

    def _is_surely_off(self) -> bool:
        # The 0 that storing writes again is no reason for another off, which would disturb it.
        level = self.level if self.power_on.is_saving_off else self.levels.confirmed
        return self.levels.in_touch and level == 0 and not self._is_heading_on()
