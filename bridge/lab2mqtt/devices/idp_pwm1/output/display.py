"""Publishes an output's state, and tells its owner what has happened to it."""

import logging
from collections.abc import Callable

from lab2mqtt.errors import BridgeError
from lab2mqtt.logs import FailureLog
from lab2mqtt.reporter import Reporter
from lab2mqtt.state_sink import StateSink

from .control import OutputControl
from .steps import (
    CannotSwitchOff,
    CommandFailed,
    Notice,
    NotRecorded,
    Restarted,
    Shown,
    SwitchedOff,
)

_OWED_OFF = "owed_off"
_LOG = logging.getLogger(__name__)


class OutputDisplay:
    """Publishes an output's confirmed level, and turns its notices into warnings and errors."""

    def __init__(
        self,
        device_id: str,
        sink: StateSink,
        reporter: Reporter,
        update_problem: Callable[[str, str | None], None],
    ) -> None:
        self.shown: Shown | None = None
        self.restarts = 0
        self._id, self._sink, self._update_problem = device_id, sink, update_problem
        self._reporter = reporter
        self._may_come_back_on = False
        self._unsafe = FailureLog(_LOG)

    def update(self, control: OutputControl) -> None:
        for notice in control.take_notices():
            self._publish_notice(notice, control)
        if not control.owed_off:
            self._sink.warn_while(_OWED_OFF, None)
        if not control.is_regulated:  # a thermostat chooses which changes to show
            self.show(control)
        self._show_budget(control)
        if control.power_on.may_come_back_on and not self._may_come_back_on:
            self._unsafe.report(
                f"{self._id} may come back on after a power cut: switch it off once, "
                "so that power_on: off takes effect"
            )
        self._may_come_back_on = control.power_on.may_come_back_on

    def show(self, control: OutputControl) -> None:
        if (shown := control.shown) and shown != self.shown:
            self.shown = shown
            self._sink.state("output", control.load.state(shown.setting))
            self.level_read(shown.level)

    def level_read(self, level: int | None) -> None:
        """Report the duty cycle if the reading confirms it, so `repeat_interval` can repeat it."""
        if self.shown and self.shown.level == level:
            self._reporter.report("duty_cycle", round(self.shown.level / 2.55, 1), 0)

    def _publish_notice(self, notice: Notice, control: OutputControl) -> None:
        match notice:
            case CommandFailed(error):
                owed = control.owed_off and control.owed_off.has_failed
                self._sink.error("output", _with_retry_note(error) if owed else error)
            case Restarted(before, after):
                self.restarts += 1
                self._sink.warn(
                    f"the dimmer seems to have restarted: its level went from {before} to {after}"
                )
            case SwitchedOff(reason):
                self._sink.warn(f"switched off {reason}")
            case NotRecorded(error):
                self._sink.warn(f"the output would stay on after a crash of the bridge: {error}")
            case CannotSwitchOff(_, error):
                self._sink.warn_while(_OWED_OFF, f"cannot switch off: {_with_retry_note(error)}")

    def _show_budget(self, control: OutputControl) -> None:
        trouble = None
        if control.power_on.is_short_of_room:
            trouble = (
                "its level changes too often to store each one without wearing out the EEPROM; "
                "after a power cut it would come back " + _in_words(control.power_on.known, control)
            )
        self._update_problem("eeprom_budget_spent", trouble)


def _with_retry_note(error: BridgeError) -> BridgeError:
    return type(error)(f"{error}; the load may still be on, and the bridge keeps trying")


def _in_words(level: int | None, control: OutputControl) -> str:
    if level is None:
        return "at a level that is not known"
    setting = control.load.setting_of(level)
    amount = f"brightness {setting}" if control.load.kind == "light" else f"{setting} %"
    return f"at level {level} ({amount if level else 'off'})"
