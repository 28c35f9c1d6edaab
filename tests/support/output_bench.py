"""An output's state machine and a model dimmer, driven step by step with no I/O."""

from dataclasses import dataclass

from lab2mqtt.devices.idp_pwm1.loads import Load
from lab2mqtt.devices.idp_pwm1.output import steps
from lab2mqtt.devices.idp_pwm1.output.control import OutputControl
from lab2mqtt.devices.idp_pwm1.output.guards import Failsafe
from lab2mqtt.devices.idp_pwm1.output.power_on import PowerOnLevel
from lab2mqtt.errors import NoReplyError, OfflineError, StorageError

EXCHANGE, TIMEOUT = 0.005, 0.25
BUDGET = 30
HEARD, UNHEARD, UNANSWERED, MISHEARD = "heard", "unheard", "unanswered", "misheard"


@dataclass
class ModelDimmer:
    level: int = 0
    saved: int = 0
    autosave: bool = True
    autosave_survives: bool = True
    autosave_writes: int = 0
    autosave_writes_for_levels: int = 0

    def write(self, level):
        self.level = level
        if self.autosave:
            self.saved = level

    def restart(self):
        self.level = self.saved
        self.autosave |= not self.autosave_survives


def one_digit_off(level):
    """11 is heard as 91, and 204 as 214."""
    return (
        level + 80 if 10 <= level < 20 else level + 10 if level % 100 < 40 <= level else level ^ 1
    )


class OutputBench:
    def __init__(
        self, load=None, dimmer=None, *, failsafes=(0, 0), spent=None, line=HEARD, saved=None
    ):
        self.load, self.dimmer = load or Load("light"), dimmer or ModelDimmer()
        if spent is not None:
            self.dimmer.autosave_writes = self.dimmer.autosave_writes_for_levels = spent
        self.now = 1000.0
        self.line = line
        """What becomes of every step, unless it is given a fate of its own."""
        self.writes, self._notices, self.disk_works = [], [], True
        self._unreachable_since = self._gone_since = None
        power_on = PowerOnLevel(saved, self, previous=self.load.keeps_level)
        self.control = OutputControl(self.load, power_on, Failsafe(*failsafes), self.load.top)
        self.poll()

    def room(self):
        return BUDGET - self.dimmer.autosave_writes

    def room_among_levels(self):
        return BUDGET - self.dimmer.autosave_writes_for_levels

    def notices(self, kind):
        self._notices += self.control.take_notices()
        return [each for each in self._notices if isinstance(each, kind)]

    def forget_notices(self):
        self.control.take_notices()
        self._notices.clear()

    def broker_gone(self, since):
        """With None, the broker is back."""
        self._unreachable_since = since
        self.control.guards.presence_changed(since, self._gone_since)

    def home_assistant_gone(self, since):
        self._gone_since = since
        self.control.guards.presence_changed(self._unreachable_since, since)

    def command(self, payload):
        """Return whether it was taken."""
        command = self.load.parse(payload)
        if taken := self.control.online or self.control.is_off(command):
            self.control.command(command, self.now)
        return taken

    def poll(self):
        """As the driver does, which cannot poll while storing has the dimmer's turn."""
        control = self.control
        turn_is_taken = control.power_on.autosave_is_on and control.next_step(self.now)
        if self.line == HEARD and not turn_is_taken:
            self.carry_out(control.reading())
            self.carry_out(steps.ReadAutosave())
            while step := control.autosave_step_of_poll():
                self.carry_out(step)
        if self.line == HEARD:
            control.went_online()

    def go_offline(self):
        self.control.went_offline(OfflineError("offline"), self.now)

    def step(self, fate=None):
        """Carry out the next step, and return it."""
        if step := self.control.next_step(self.now):
            self.carry_out(step, fate or self.line)
        return step

    def run(self, seconds):
        end = self.now + seconds
        while self.now < end:
            if not self.step():
                self.now = min(self.control.wake_at(self.now), end)

    def carry_out(self, step, fate=HEARD):
        control, dimmer = self.control, self.dimmer
        if isinstance(step, steps.BookSaving):
            control.power_on.booked(step.level)
            return
        if isinstance(step, steps.RecordLoad):
            if self.disk_works:
                control.recorded()
            else:
                control.recording_failed(StorageError("the disk is full"), self.now)
            return
        control.began(step, self.now)
        if isinstance(step, steps.WriteLevel):
            self.writes.append(step.level)
            if fate != UNHEARD:
                dimmer.write(one_digit_off(step.level) if fate == MISHEARD else step.level)
        elif isinstance(step, steps.WriteAutosave) and fate != UNHEARD:
            dimmer.autosave, dimmer.autosave_writes = step.on, dimmer.autosave_writes + 1
            dimmer.autosave_writes_for_levels += 2 * step.on
        if fate in (UNHEARD, UNANSWERED):
            self.now += TIMEOUT
            control.missed(step, NoReplyError("no reply"), self.now)
            return
        self.now += EXCHANGE
        match step:
            case steps.WriteLevel():
                control.level_written(accepted=True)
            case steps.ReadLevel():
                control.level_read(dimmer.level, self.now)
            case steps.ReadAutosave():
                control.autosave_read(dimmer.autosave)
            case steps.WriteAutosave(on):
                control.power_on.autosave_written(on)
