"""A thermostat's rules, its output's state machine and a model dimmer, with no I/O."""

from lab2mqtt.devices.idp_pwm1.loads import Load
from lab2mqtt.devices.idp_pwm1.thermostat.controller import PiController
from lab2mqtt.devices.idp_pwm1.thermostat.rise_check import RiseCheck
from lab2mqtt.devices.idp_pwm1.thermostat.rules import Thermostat
from lab2mqtt.devices.idp_pwm1.thermostat.wishes import first_wishes
from lab2mqtt.devices.idp_pwm1.thermostat_keys import ThermostatConfig
from tests.support.output_bench import HEARD, ModelDimmer, OutputBench

HEATER = Load("heater", keeps_level=False)


class ThermostatBench:
    def __init__(self, dimmer=None, *, failsafes=(0, 0), **tuning):
        self.tuning = ThermostatConfig("chamber.channel_1", **{"max_temperature": 45, **tuning})
        self.dimmer, self._failsafes = dimmer or ModelDimmer(), failsafes
        self._start(first_wishes(self.tuning, "°C", "here"), 0, (None, 0), 1000.0, HEARD)

    @property
    def now(self):
        return self.output.now

    def restart(self, *, kill):
        """As a new bridge, or an edit, finds what the old one has stored."""
        old = self.rules
        if not kill:
            old.stop(self.now)
            self.output.control.stop(self.now, leaving=False)
            self.output.run(4)
        self.level_at_exit = self.dimmer.level
        saved = self.output.control.power_on.saved
        progress = (old.rise.base, old.rise.spent)
        self._start(
            old.wishes, old.controller.integral, progress, self.now, self.output.line, saved
        )

    def second(self, temperature=...):
        """One second, with a reading at its start unless none is given."""
        if temperature is not ...:
            self.rules.read(temperature, self.now)
        self.output.run(0.1)
        self.rules.pass_time(self.now)
        self.output.run(0.9)
        self.output.poll()
        self.rules.pass_time(self.now)

    def _start(self, wishes, integral, rise, now, line, saved=None):
        tuning = self.tuning
        self.output = OutputBench(
            HEATER, self.dimmer, failsafes=self._failsafes, line=line, saved=saved
        )
        self.output.now = now
        controller = PiController(tuning.band, tuning.integral_time, integral)
        rise = RiseCheck(tuning.rise_time, *rise)
        self.rules = Thermostat(tuning, wishes, self.output.control, controller, rise, now)
