"""Decides what one output does next. It does no I/O and reads no clock.

Its driver asks `next_step`, reports `began`, and then reports what came of the step.
"""

import math

from lab2mqtt.control.interfaces import OutputTrouble
from lab2mqtt.errors import BridgeError, OfflineError, RefusedError, StorageError

from ..loads import Load, OutputCommand
from . import steps
from .guards import Failsafe, Guards, OwedOff
from .levels import Levels
from .move_queue import MoveQueue
from .moves import MOST_WRITES, Move
from .power_on import PowerOnLevel
from .states import SENT, SILENT, Activity, Event, Mode, OutputState
from .steps import Notice, Pace, ReadLevel, RecordLoad, Shown, Step, WriteAutosave, WriteLevel

PERCENTAGE_WAIT = 0.25
"""Home Assistant sends a fan ON just before its percentage."""
_REFUSED_MOVES = 3
"""After so many refused levels in a row, the dimmer counts as refusing power."""


class OutputControl:
    """The state machine of one dimmer's output.

    Commands, replies and the time go in through its methods. Out come the steps to take on the
    line, the level to show, and notices for the user. `states.py` has its states and transitions.
    """

    def __init__(
        self, load: Load, power_on: PowerOnLevel, failsafe: Failsafe, last_on: int
    ) -> None:
        self.load, self.power_on = load, power_on
        self.state, self.levels = OutputState(), Levels()
        self.guards = Guards(self.state, failsafe, has_thermostat=load.has_thermostat)
        self.online = False
        self.shown: Shown | None = None
        self.owed_off: OwedOff | None = None
        self.last_on = last_on
        """The setting that a bare ON restores."""
        self._moves = MoveQueue(load, self.state, self.levels, power_on)
        self._notices: list[Notice] = []
        self._last_reached = last_on
        self.has_given_power = False
        self._refused_moves = 0
        self._level_to_restore: int | None = None
        """The level that a misheard write has replaced, while saving still tries to mend that."""
        self._is_recorded = self._cannot_record = False
        self._off_if_found_on: str | None = "" if load.has_thermostat else None
        self._levels_that_may_stay: frozenset[int] = frozenset()

    @property
    def level(self) -> int | None:
        return self.levels.last_read

    @property
    def is_regulated(self) -> bool:
        return self.state.mode is Mode.REGULATED

    @property
    def power(self) -> int:
        return self.shown.setting if self.shown and self.online else 0

    @property
    def at_full_power(self) -> bool:
        return self.level == self.load.max_level

    @property
    def may_be_on(self) -> bool:
        return self.level != 0 or any(self.levels.unread) or self._is_heading_on()

    @property
    def must_not_last(self) -> bool:
        """Whether the output is safe only while the bridge is there to switch it off."""
        is_guarded = self.guards.is_guarded and self.may_be_on
        # A regulated heater counts even at 0, so regulating needs no further write to the disk.
        return is_guarded or self.is_regulated or self._moves.is_kicking

    @property
    def owes_off(self) -> bool:
        return self.owed_off is not None

    @property
    def off_is_in_doubt(self) -> bool:
        return self.owed_off is not None and self.owed_off.is_in_doubt

    @property
    def trouble(self) -> OutputTrouble | None:
        if self._refused_moves >= _REFUSED_MOVES:
            return "output"
        return "storage" if self._cannot_record else None

    def take_notices(self) -> list[Notice]:
        notices, self._notices = self._notices, []
        return notices

    # Commands

    def is_off(self, command: OutputCommand) -> bool:
        """Tell whether a command is an off, which is accepted even if the dimmer is offline."""
        return self._is_heading_on() if command.toggles else command.setting == 0

    def command(self, command: OutputCommand, now: float) -> None:
        load, wait, is_stopping = self.load, 0.0, self.state.mode is Mode.STOPPING
        setting = 0 if self.is_off(command) else command.setting
        if setting is None:
            setting = self.last_on
            if load.kind == "fan" and not (command.toggles or self._is_heading_on()):
                wait = PERCENTAGE_WAIT
        self.guards.command_received(now)
        self._off_if_found_on = None
        self.power_on.command_received()
        self.last_on = setting or self.last_on
        # An off that replaces a timer must be as sure as the timer was.
        if not setting and (load.kind == "heater" or self.guards.is_timed or is_stopping):
            self.owed_off = self.owed_off or OwedOff()
        self.guards.set_timer(now + command.on_time if setting and command.on_time else math.inf)
        seconds = command.transition if self.online and not is_stopping else 0
        self._add(Move(setting, load.level_of(setting), seconds, now + wait), now)

    def owe_off(self, reason: str = "") -> None:
        """Write 0 now, and again until it has been read back. A reason goes into the log."""
        self.owed_off = OwedOff(reason)
        self.guards.set_timer(math.inf)
        self._add(Move(0, 0, commanded=False), -math.inf)

    def switch_off(self, reason: str) -> None:
        """Owe an off, unless the output is off or on its way there. It suits a flood of calls."""
        if self._is_heading_on() or not (self.owed_off or self._is_surely_off()):
            self.power_on.command_received()
            self.owe_off(reason)

    def expect_off(self, reason: str, *, unless: frozenset[int] = frozenset()) -> None:
        """Switch off if the first reading finds a level. A thermostat allows no exception."""
        self._off_if_found_on = reason
        if not self.load.has_thermostat:
            self._levels_that_may_stay = unless

    def stop(self, now: float, *, leaving: bool) -> None:
        """End all fades. An output that is not safe without the bridge goes off."""
        must_go_off = self.guards.demand_off_at_stop(leaving=leaving)
        self.state.apply(Event.STOP)
        self.power_on.stop()
        self._cut_short(OfflineError("the device is stopping"), now)
        if must_go_off or self.owed_off:
            self.owe_off(self.owed_off.reason if self.owed_off else "")

    # What a thermostat calls, as its `PowerOutput`

    def begin_regulating(self) -> None:
        self.state.apply(Event.REGULATION_BEGAN)
        self._refused_moves = 0
        if self.power_on.saved != 0:
            self.owe_off()

    def end_regulating(self) -> None:
        if self.is_regulated:
            self.state.apply(Event.REGULATION_ENDED)
            self._cannot_record = False
            self.owed_off = self.owed_off or OwedOff()
            self._moves.keep_only_offs()

    def regulate(self, percent: int, now: float) -> None:
        # Only the level in force can be saved, and the power may not pass through 0 for days.
        level = 0 if self.power_on.is_ready_to_save_off(now) else self.load.level_of(percent)
        if level == self._heading or self.state.mode is Mode.STOPPING:
            return
        if not level:
            if self._is_heading_on() or not self.owed_off:
                self.owe_off()
        elif self.online:
            self._add(Move(percent, level, commanded=False), now)

    def set_manual_power(self, percent: int, now: float) -> None:
        self._refused_moves, self._cannot_record = 0, False
        self.command(OutputCommand(percent), now)

    def adjust_manual_power(self, percent: int, now: float) -> None:
        level = self.load.level_of(max(percent, 1))  # only an off may make it 0
        is_manual = self.state.mode is Mode.MANUAL and self.online
        if is_manual and self._is_heading_on() and level != self._heading:
            self._add(Move(max(percent, 1), level, commanded=False), now)

    def inhibit(self, inhibited: bool) -> None:
        self.guards.inhibit(inhibited)

    # Decisions

    def next_step(self, now: float) -> Step | None:
        self._apply_guards(now)
        if step := self.power_on.saving_step():
            return step
        if self._level_to_restore is not None and (self.online or not self._level_to_restore):
            self._restore(self._level_to_restore)
        match self.state.activity, self._moves.current:
            case Activity.OFF_DUE | Activity.SILENT_OFF_DUE, _:
                return WriteLevel(0, Pace.URGENT)
            case Activity.OFF_SENT | Activity.SILENT_OFF_SENT, _:
                return ReadLevel(0)
            case Activity.JUMP_SENT | Activity.FADE_SENT, Move() as move if now >= move.not_before:
                return self.reading(move.pace)
            case Activity.JUMP_DUE | Activity.FADE_DUE, Move() as move if now >= move.not_before:
                if move.level and self.guards.is_guarded and not self._is_recorded:
                    return RecordLoad()
                return self._moves.preparation(move, now) or self._next_write(move, now)
            case Activity.IDLE, _ if self.online and self.levels.unread:
                return self.reading()
            case Activity.IDLE, _ if self.online:
                return self.power_on.autosave_step(self.level) or self.power_on.booking(now)
        return None

    def wake_at(self, now: float) -> float:
        """Return when there may next be a step, even if no event comes."""
        times = [*self.guards.deadlines(), self.power_on.due_at()]
        times += [self._moves.current.not_before] if self._moves.current else []
        times += [self.owed_off.due_at] if self.owed_off else []
        return min((each for each in times if each > now), default=math.inf)

    def reading(self, pace: Pace = Pace.PROMPT) -> ReadLevel:
        return ReadLevel(self.levels.expected, pace)

    def autosave_step_of_poll(self) -> Step | None:
        # With autosave on, a misheard off is saved. Autosave stays on to save its correction too.
        if self._moves.current and self._moves.current.is_plain_off:
            return None
        return self.power_on.autosave_step(self.level)

    def _apply_guards(self, now: float) -> None:
        if now >= self.guards.off_at:
            self.owe_off()
        if not (self.owed_off or self._is_surely_off()):
            reason = self.guards.reason_for_off(now, in_contact=self.levels.in_contact)
            if reason is not None:
                self.owe_off(reason)
        elif self.owed_off and self.guards.forbid_power(now) and self._is_heading_on():
            self.owe_off(self.owed_off.reason)
        if self.owed_off and not self._moves.current and now >= self.owed_off.due_at:
            # A retry is a single write, so that a dead dimmer leaves the line to the others.
            self._add(Move(0, 0, commanded=False, last_written=0, writes=MOST_WRITES - 1), now)

    def _next_write(self, move: Move, now: float) -> Step | None:
        if move.awaits_fade and self.level is not None:
            move.begin_fade(self.load, self.level, now)
            if self.level == move.level:
                self._arrive(move, now)
                return self.next_step(now)
        return self._moves.next_write(move, now)

    # What came of the steps

    def began(self, step: Step, now: float) -> None:
        if isinstance(step, WriteAutosave):
            self.power_on.autosave_sent()
        elif isinstance(step, WriteLevel):
            if not self.power_on.is_saving:
                self._moves.level_sent(step.level, now)
            self.levels.wrote(step.level)
            self.has_given_power |= step.level > 0
            self.power_on.level_sent(step.level)

    def recorded(self) -> None:
        self._is_recorded, self._cannot_record = True, False

    def record_cleared(self) -> None:
        self._is_recorded = False

    def recording_failed(self, error: BridgeError, now: float) -> None:
        """A heater gets no power. Any other load does, with a warning."""
        if self.load.kind != "heater":
            self._is_recorded = True
            self._notices.append(steps.NotRecorded(error))
            return
        self._cannot_record = self.is_regulated
        reason = "a heater gets no power until the bridge can save in its data folder that it is on"
        self._cut_short(StorageError(f"{reason}: {error}"), now)
        if self.level:
            self.owe_off()

    def level_written(self, *, accepted: bool) -> None:
        if accepted:
            self.power_on.level_acknowledged()
        elif self._moves.current and self.state.activity in SENT:
            self._moves.current.refused()

    def level_read(self, level: int, now: float) -> None:
        before, unexpected = self.level, self.levels.is_unexpected(level)
        written = self.levels.unread[-1] if self.levels.unread else None
        self.levels.read(level, now)
        restarted = unexpected and (written is None or self.power_on.is_restart(level, written))
        self.power_on.level_read(level, now, restarted=restarted)
        if restarted or level == self._level_to_restore:
            self._level_to_restore = None
        if restarted and before is not None:
            self._notices.append(steps.Restarted(before, level))
            self._end_fade_or_kick()
        if level and (reason := self._reason_against(before, restarted=restarted)) is not None:
            self._switch_off_ahead_of_moves(reason)
        move, activity = self._moves.current, self.state.activity
        self.state.apply(Event.LEVEL_READ)
        if move and move.has_begun:
            if activity in SILENT:  # it answers again, so a misheard off need not wait for a retry
                move.count_as_first_write()
            self._check_progress(move, level, now, is_read_back=activity in SENT)
            return
        if unexpected and written is not None and not restarted:
            self._correct(level, written)
        elif (restarted or before is None) and level and not move:
            self.last_on = self._last_reached = self._setting_of(level)
        if self.owed_off and level:
            self.owed_off.retry_now()
        elif not move:
            self._settle_owed_off(before)
        self._settle(now)

    def autosave_read(self, on: bool) -> None:
        self.power_on.autosave_read(on)
        if on:
            self._end_fade_or_kick()
        if self._moves.current:
            self._moves.current.autosave_checked()

    def missed(self, step: Step, error: BridgeError, now: float) -> None:
        """A step got no usable answer. A write may have arrived all the same."""
        move = self._moves.current
        if move and move.is_plain_off and move.has_begun:
            if self.owed_off:
                self.owed_off.unanswered()
            is_silent = isinstance(step, ReadLevel) or not self.online
            self.state.apply(Event.DIMMER_SILENT if is_silent else Event.WRITE_UNANSWERED)
            if self.state.activity in SILENT and move.writes >= MOST_WRITES:
                self._fail(move, error, now)
        elif isinstance(step, WriteLevel):
            return
        elif self.power_on.is_saving or not move:
            self.power_on.missed(now)
            self.state.apply(Event.GAVE_UP)
        elif move.fade and not isinstance(error, RefusedError):
            move.wait_until(move.fade.next_tick(now))
        elif not move.is_plain_off:
            self._cut_short(error, now)
            self.state.apply(Event.GAVE_UP)

    def went_online(self) -> None:
        self.online = True

    def went_offline(self, error: BridgeError, now: float) -> None:
        self.online = False
        self.levels.lose_contact()
        self.power_on.missed(now)
        self.power_on.doubt_autosave()
        self._cut_short(error, now)

    # The course of a move

    def _add(self, move: Move, now: float) -> None:
        self._level_to_restore = None
        if self._moves.current and self._moves.current.fade:
            self._show()
        if move.is_plain_off:
            self.power_on.make_way_for_off()
            if self._moves.is_kicking:  # the fan must not be left at full speed
                self.owed_off = self.owed_off or OwedOff()
        self._moves.add(move, now)
        self.power_on.settled_at(None, now)

    def _reason_against(self, before: int | None, *, restarted: bool) -> str | None:
        """Say why a level that the bridge did not write must not stay, if so."""
        if before is None:
            return None if self.level in self._levels_that_may_stay else self._off_if_found_on
        return "because its dimmer came back on" if restarted and self.load.restarts_off else None

    def _switch_off_ahead_of_moves(self, reason: str) -> None:
        """A move under way replaces the level anyway, but it must not leave it on if it fails."""
        if self._moves.current:
            self.owed_off = self.owed_off or OwedOff(reason)
        else:
            self.owe_off(reason)

    def _check_progress(self, move: Move, level: int, now: float, *, is_read_back: bool) -> None:
        if level == move.last_written == move.level:
            self._arrive(move, now)
        elif level == move.last_written or not is_read_back:
            if level == move.last_written and not self.guards.forbid_power(now):
                self.owed_off = None
            if move.fade is None or move.fade.take_turn_to_show(now):
                self._show()
        elif move.is_out_of_tries:
            self._refused_moves += move.level > 0
            self._fail(move, RefusedError("the dimmer did not take the new level"), now)
        else:
            self.power_on.doubt_autosave()  # a restart at the level from before looks the same
            move.wait_until(now)

    def _arrive(self, move: Move, now: float) -> None:
        self._moves.end_current()
        self._moves.end_kick()
        self._last_reached = move.setting or self._last_reached
        self._refused_moves = 0 if move.level else self._refused_moves
        self._settle_owed_off(move.origin)
        self._settle(now)

    def _fail(self, move: Move, error: BridgeError, now: float) -> None:
        self._moves.end_current()
        self.levels.abandon()
        self.state.apply(Event.GAVE_UP)
        if move.is_plain_off and (owed := self.owed_off):
            if not (owed.has_failed or move.commanded):
                self._notices.append(steps.CannotSwitchOff(owed.reason, error))
            owed.failed(now)
        if move.commanded:
            self._notices.append(steps.CommandFailed(error))
            if not self._moves.current:
                self.last_on = self._last_reached
        # Nobody asked for so much, and it cannot be corrected.
        too_high = move.origin is not None and (self.level or 0) > max(move.level, move.origin)
        if not (move.is_plain_off and self.owed_off) and (too_high or self._moves.is_kicking):
            self.owe_off("because it did not take the level that was asked for")
        self._settle(now)

    def _cut_short(self, error: BridgeError, now: float) -> None:
        """Drop all moves but the offs. A command that never took effect fails with the error."""
        if not (dropped := self._moves.keep_only_offs()):
            return
        self.levels.abandon()
        if any(not each.level for each in dropped) or self._moves.is_kicking:
            self.owe_off()
        last = dropped[-1]
        ends_early = self.state.mode is Mode.STOPPING and last.has_begun
        if last.commanded and last.level and not ends_early:
            self._notices.append(steps.CommandFailed(error))
            if not last.fade:
                self.last_on = self._last_reached
        self._settle(now)

    def _end_fade_or_kick(self) -> None:
        """After a restart, a fade or a kick is not resumed. A later command still counts."""
        if (move := self._moves.current) and (move.fade or self._moves.is_kicking):
            self._moves.end_kick()
            if move.level:
                self._moves.end_current()
            else:
                self.owe_off()

    def _correct(self, heard: int, written: int) -> None:
        """Repeat a misheard write whose move is gone. After a failure, only lower the level."""
        if self.power_on.is_saving:
            self._level_to_restore = written
        elif heard > written or not self.levels.is_abandoned:
            self._restore(written)

    def _restore(self, level: int) -> None:
        self._level_to_restore = None
        if not level:
            self.owed_off = self.owed_off or OwedOff()
        self._moves.put_first(Move(self._setting_of(level), level, commanded=False))

    def _settle_owed_off(self, before: int | None) -> None:
        owed, self.owed_off = self.owed_off, None
        if owed and owed.reason and self.level == 0 != before:
            self._notices.append(steps.SwitchedOff(owed.reason))
        elif owed and self.level and self._moves.last and self._moves.last.is_plain_off:
            self.owed_off = owed

    def _settle(self, now: float) -> None:
        """Show the level, and let it be saved if it is meant to last."""
        self._show()
        is_moving = self._moves.current or self.levels.unread or (self.is_regulated and self.level)
        self.power_on.settled_at(None if is_moving else self.level, now)

    def _show(self) -> None:
        if (level := self.level) is not None:
            kicking = self._moves.current if self._moves.is_kicking and self.at_full_power else None
            self.shown = Shown(kicking.setting if kicking else self._setting_of(level), level)

    def _setting_of(self, level: int) -> int:
        return self.load.setting_of(level, self._last_reached, self.last_on)

    @property
    def _heading(self) -> int | None:
        return self._moves.last.level if self._moves.last else self.levels.confirmed

    def _is_heading_on(self) -> bool:
        last = self._moves.last
        return bool(last.level if last else self.level and not self.owed_off)

    def _is_surely_off(self) -> bool:
        # Saving 0 writes 0 again. That is no reason for another off, which would disturb it.
        level = self.level if self.power_on.is_saving_off else self.levels.confirmed
        return self.levels.in_contact and level == 0 and not self._is_heading_on()
