"""A thermostat's rules, its output's state machine and a model dimmer, with no I/O."""

import json

import voluptuous as vol

from lab2mqtt.control.parameters import Parameters
from lab2mqtt.control.record import ThermostatRecord
from lab2mqtt.control.regulation import Regulation
from lab2mqtt.control.rules import ThermostatRules
from lab2mqtt.control.settings import ThermostatConfig, default_settings
from lab2mqtt.devices.idp_pwm1.loads import Load
from tests.support.output_bench import HEARD, ModelDimmer, OutputBench

HEATER = Load("heater", keeps_level=False, has_thermostat=True)


class MemorySection(dict):
    """Stands in for a section of the store, and needs no event loop. A bad value raises."""

    def get(self, key, schema, default=None):
        stored = super().get(key)
        return default if stored is None else vol.Schema(schema)(json.loads(json.dumps(stored)))

    def set(self, key, value, within=0):
        self[key] = value


class ThermostatBench:
    def __init__(self, dimmer=None, *, failsafes=(0, 0), **config):
        self.config = ThermostatConfig("chamber.channel_1", **{"max_temperature": 45, **config})
        self._storage = MemorySection()
        self.dimmer, self._failsafes = dimmer or ModelDimmer(), failsafes
        self._start(default_settings(self.config, "°C", "here"), 1000.0, HEARD)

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
        self._record.keep_progress(old.regulation.pi, old.checks)
        self._start(old.settings, self.now, self.output.line, saved)

    def second(self, temperature=...):
        """One second, with a reading at its start unless none is given."""
        if temperature is not ...:
            self.rules.read(temperature, self.now)
        self.output.run(0.1)
        self.rules.pass_time(self.now)
        self.output.run(0.9)
        self.output.poll()
        self.rules.pass_time(self.now)

    def _start(self, settings, now, line, saved=None):
        config = self.config
        self.output = OutputBench(
            HEATER, self.dimmer, failsafes=self._failsafes, line=line, saved=saved
        )
        self.output.now = now
        self._record, parameters = ThermostatRecord(self._storage), Parameters.configured(config)
        regulation = Regulation(parameters, self._record.controller(parameters), "°C")
        checks = self._record.checks(config, "°C", now)
        self.rules = ThermostatRules(config, settings, self.output.control, regulation, checks, now)
