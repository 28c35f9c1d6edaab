"""A thermostat's own rules, with all their guards, on a simulated plant and with no I/O."""

from dataclasses import replace
from pathlib import Path

from lab2mqtt.control.controller import FULL_POWER
from lab2mqtt.control.parameters import Parameters
from lab2mqtt.control.record import ThermostatRecord
from lab2mqtt.control.regulation import Regulation
from lab2mqtt.control.rules import ThermostatRules
from lab2mqtt.control.settings import EXTERNAL, ThermostatConfig, default_settings
from lab2mqtt.control.tuning.failure import TuningError
from lab2mqtt.control.tuning.fit import fit
from lab2mqtt.store import Store
from tests.support.heater_loop import HeaterLoop, Sensor

_SELDOM = 30
"""A sensor with a longer interval, or one that reports changes, is an external one."""


class NotTunedError(Exception):
    """A tuning run has ended with this message to the user."""


class PromptOutput:
    """A dimmer that confirms every power at once."""

    online, owes_off, off_is_in_doubt, trouble = True, False, False, None

    def __init__(self):
        self.power, self._is_regulated, self._is_inhibited = 0, False, False

    @property
    def at_full_power(self):
        return self.power == FULL_POWER

    def begin_regulating(self):
        self._is_regulated = True

    def regulate(self, percent, now):
        self.power = 0 if self._is_inhibited else percent

    def end_regulating(self):
        if self._is_regulated:
            self.power, self._is_regulated = 0, False

    def set_manual_power(self, percent, now):
        self.regulate(percent, now)

    def adjust_manual_power(self, percent, now):
        self.regulate(percent if self.power else 0, now)

    def owe_off(self):
        self.power = 0

    def inhibit(self, inhibited):
        self._is_inhibited = inhibited
        self.regulate(self.power, 0)


class ThermostatLoop(HeaterLoop):
    """`keys` are the thermostat's, and `max_temperature` lies `headroom` °C above the target."""

    def __init__(self, spec, sensor=None, *, model=None, headroom=10, keys=(), **options):
        sensor = sensor or Sensor()
        super().__init__(spec, sensor, **options)
        is_external = sensor.change or sensor.interval > _SELDOM
        usual = {
            "sensor": EXTERNAL if is_external else "chamber.channel_1",
            "max_temperature": sensor.shown(self.target + headroom),
            "sensor_timeout": 600 if is_external else 2 * _SELDOM,
            "rise_time": self.rise_time,
        }
        config, unit = ThermostatConfig(**usual | dict(keys)), sensor.unit
        parameters = replace(Parameters.configured(config), model=model)
        record = ThermostatRecord(Store(Path(), "unused").scratch_section())
        self._output = PromptOutput()
        self.regulation = Regulation(parameters, record.controller(parameters), unit)
        settings, checks = default_settings(config, unit, "here"), record.checks(config, unit, 0)
        self.rules = ThermostatRules(config, settings, self._output, self.regulation, checks, 0)
        self.command("read", self.reading)

    def command(self, name, *arguments):
        """Call a method of the rules, and let the dimmer follow."""
        getattr(self.rules, name)(*arguments, self.now)
        self.power = self._output.power
        self.rules.pass_time(self.now)

    def step(self):
        """Go on to the next reading, or to the moment at which the rules want to be woken."""
        reading = self.read(max(self.rules.wake_at - self.now, 1e-3))
        self.command("wake") if reading is None else self.command("read", reading)

    def run(self, seconds):
        end = self.now + seconds
        while self.now < end:
            self.step()

    def heat(self, target=None):
        self.command("set_target", self.sensor.shown(self.target if target is None else target))
        self.command("heat")

    def regulate(self, seconds, target=None, each_reading=lambda: None):
        """Set `heat`, and return what the temperature does in this time."""
        self.heat(target)
        return self.watch(seconds, target, lambda: (self.step(), each_reading()))

    def press_tune(self, each_reading=lambda: None):
        """Return the model. `highest` is then the highest temperature that the run has caused."""
        self.command("tune", self.sensor.shown(self.target))
        has_heated, self.highest = False, self.temperature
        while (experiment := self.regulation.experiment) and not experiment.response:
            if not (has_heated := has_heated or self.power > 0):
                self.highest = self.temperature
            self.step()
            each_reading()
        if experiment:
            try:
                self.command("tuning_ended", fit(experiment.response))
            except TuningError as error:
                self.command("tuning_ended", error)
        if self.regulation.tuning_failure:
            raise NotTunedError(self.regulation.tuning_failure)
        return self.regulation.parameters.model
