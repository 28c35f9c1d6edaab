"""A running thermostat."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from lab2mqtt.entities import Entity
from lab2mqtt.fields import Choice, Number, check
from lab2mqtt.reporter import Reporter
from lab2mqtt.state_sink import StateSink
from lab2mqtt.store import StoreSection
from lab2mqtt.tasks import Tasks, Timer

from . import display
from .calculation import Calculation
from .display import MANUAL, MODES, NO_PRESET, TUNE
from .interfaces import UNITS, Heater, Meaning, Temperature, TemperatureSource
from .parameters import FIELDS, ParameterRecord, Parameters
from .record import MISSED_OFF, LostOffCheck, ThermostatRecord
from .regulation import Regulation
from .rules import ThermostatRules
from .settings import ThermostatConfig, default_settings, resume
from .tuning.failure import TuningError
from .tuning.model import HeaterModel
from .view import ThermostatView

COMMAND_KEYS = ("target", "mode", "preset", TUNE.key, *FIELDS)
ANY_TARGET = Number(-10000, 10000)
_TEMPERATURE_DEAD_BAND = 0.2
_BROKER_WAIT = 2.0
"""How long a start in heat waits for the broker's note of a lost off."""
_PUT_BACK = "the heater was removed from the configuration, and then added again"


class Thermostat:
    """Connects a thermostat's rules to its sensor, its heater, the store and its entities.

    `describe` is called when the entities have changed, as they do with the sensor's unit.
    `set_problem` raises a problem with its explanation, or ends it with None.
    """

    def __init__(
        self,
        config: ThermostatConfig,
        source: TemperatureSource,
        heater: Heater,
        storage: StoreSection,
        sink: StateSink,
        reporter: Reporter,
        describe: Callable[[], None],
        set_problem: Callable[[str, str | None], None],
    ) -> None:
        record = ThermostatRecord(storage)
        self._parameter_record = ParameterRecord(storage, config, heater.power_range)
        self._config, self._source, self._heater, self._record = config, source, heater, record
        self._sink, self._reporter, self._describe = sink, reporter, describe
        self._loop = asyncio.get_running_loop()
        self._tasks = Tasks()
        self._timer = Timer(self._wake)
        self._why_lost: str | None = None
        self._saves_under_way = 0
        self._lost_off = LostOffCheck(record, sink, self._tasks, self._checked_for_lost_off)
        stored = record.settings
        unit = source.unit or (stored.unit if stored else UNITS[0])
        settings, self._why_off = default_settings(config, unit, heater.place), None
        if stored:
            settings, self._why_off = resume(stored, config, unit, heater.place)
        if self._why_off:
            record.forget_progress()
        if settings.mode == "heat" and record.may_lack_an_off:
            settings, self._why_off = replace(settings, mode="off"), MISSED_OFF
        elif settings.mode == "heat" and record.was_taken_out:
            settings, self._why_off = replace(settings, mode="off"), _PUT_BACK
        now, parameters = self._loop.time(), self._parameter_record.load(unit)
        self._stored_parameters = parameters
        self._parameter_record.keep(parameters, unit)  # what the file has overruled is dropped
        self._regulation = regulation = Regulation(parameters, record.controller(parameters), unit)
        checks = record.checks(config, unit, now)
        self._rules = ThermostatRules(config, settings, heater.control, regulation, checks, now)
        self._calculation = Calculation(regulation, self._tasks, self._on_tuning_result)
        self._view = ThermostatView(config, self._rules, heater, sink, reporter, set_problem)

    def entities(self) -> tuple[Entity, ...]:
        return display.entities(self._config, self._rules.settings.unit)

    def start(self) -> None:
        if self._why_off or self._record.may_lack_an_off:
            self._heater.control.owe_off()  # a killed run may have left its power on
        if self._why_off:
            self._sink.warn(f"the thermostat starts in off: {self._why_off}")
        self._take_meaning(self._source.meaning, self._loop.time())
        if self._record.is_from_this_run:  # an edit clears the broker's note
            self._tasks.spawn("storing a thermostat", self._lost_off.save())
        elif self._rules.settings.mode == "heat":
            self._lost_off.begin(min(_BROKER_WAIT, self._config.sensor_timeout / 2))
        self._source.start(self._on_reading, self._on_sensor_lost)
        self._heater.watch(self._publish_and_store)
        self._view.something_happened(self._loop.time())

    def begin_stopping(self) -> None:
        self._rules.stop(self._loop.time())

    async def close(self) -> None:
        self._source.stop()
        self._timer.cancel()
        await self._tasks.close()

    def set(self, key: str, payload: str) -> None:
        """Take a command for one of `COMMAND_KEYS`."""
        if key in FIELDS:
            self._set_parameter(key, check(key, FIELDS[key], payload))
        elif key == TUNE.key:
            check(key, Choice(("PRESS",)), payload)
            self.tune(None)
        else:
            setters = {
                "target": self._set_target,
                "mode": self._set_mode,
                "preset": self._set_preset,
            }
            setters[key](payload)

    def tune(self, target: float | None) -> float | None:
        """Begin a tuning run, and return its target."""
        self._heater.require_online()
        with self._command() as now:
            self._rules.tune(target, now)
        return self._regulation.working_target

    def _set_parameter(self, key: str, value: float) -> None:
        self._heater.require_online()
        with self._command() as now:
            self._rules.set_parameters(self._regulation.parameters.with_value(key, value), now)

    def _set_target(self, payload: str) -> None:
        target = check("target", ANY_TARGET, payload)
        self._heater.require_online()
        with self._command() as now:
            self._rules.set_target(target, now)

    def _set_mode(self, payload: str) -> None:
        is_off = check("mode", Choice(MODES), payload) == "off"
        with self._command() as now:
            if is_off:
                self._rules.set_off(now)
            else:
                self._heater.require_online()
                self._rules.heat(now, self._heater.shown_power or 0)

    def _set_preset(self, payload: str) -> None:
        is_manual = check("preset", Choice((MANUAL, NO_PRESET)), payload) == MANUAL
        self._heater.require_online()
        with self._command() as now:
            change = self._rules.set_manual_preset if is_manual else self._rules.clear_preset
            change(self._heater.shown_power or 0, now)

    def switch_off(self, reason: str) -> None:
        if self._rules.settings.mode == "heat":
            self._sink.warn(f"the thermostat was set to off {reason}")
        with self._command() as now:
            self._rules.switch_off(reason, now)

    def set_manual_power(self, percent: int) -> None:
        with self._command() as now:
            self._rules.set_manual_power(percent, now)

    @contextmanager
    def _command(self) -> Iterator[float]:
        """Give the time. Even a refused command lets time pass, which may trip a guard."""
        try:
            yield self._loop.time()
        finally:
            self._apply()

    def _on_reading(self, reading: Temperature | None) -> None:
        rules, now = self._rules, self._loop.time()
        if reading is None:
            rules.read(None, now)
        elif not self._lost_off.is_pending:
            if reading.unit != rules.settings.unit:
                self._change_unit(reading.unit, now)
            if reading.value is None:
                rules.sensor_changed(now)
            else:
                self._why_lost = None
                self._take_meaning(reading.meaning, now)
                self._reporter.offer("current_temperature", reading.value, _TEMPERATURE_DEAD_BAND)
            rules.read(reading.value, now)
        self._apply()

    def _on_sensor_lost(self, why: str) -> None:
        self._why_lost = why
        self._rules.sensor_lost(self._loop.time())
        self._apply()

    def _on_tuning_result(self, result: HeaterModel | TuningError) -> None:
        self._rules.tuning_ended(result, self._loop.time())
        self._apply()

    def _take_meaning(self, meaning: Meaning, now: float) -> None:
        rules, limit_before = self._rules, self._rules.limit
        rules.sensor_described(meaning, now)
        if limit_before != rules.limit < self._config.max_temperature:
            end = f"{rules.limit:g} {rules.settings.unit}"
            self._sink.warn(
                f"the scale of {self._config.sensor} ends at {end}, "
                f"below max_temperature ({self._config.max_temperature:g}), "
                f"so the heater is switched off at {end}"
            )

    def _change_unit(self, unit: str, now: float) -> None:
        settings, why = resume(self._rules.settings, self._config, unit, self._heater.place)
        self._rules.start_over(settings, now)
        self._rules.set_parameters(Parameters.configured(self._config), now)
        self._sink.warn(f"the thermostat is off: {why}")
        self._reporter.unknown("current_temperature")
        self._describe()

    def _checked_for_lost_off(self, doubt: str | None) -> None:
        if doubt and self._rules.settings.mode == "heat":
            self._rules.start_over(replace(self._rules.settings, mode="off"), self._loop.time())
            self._sink.warn(f"the thermostat starts in off: {doubt}")
        self._apply()

    def _apply(self) -> None:
        self._heater.apply()
        self._publish_and_store()

    def _wake(self) -> None:
        self._rules.wake(self._loop.time())
        self._apply()

    def _publish_and_store(self) -> None:
        rules, now = self._rules, self._loop.time()
        # A deadline that has passed is left to the timer, which also has the heater act on it.
        if now < rules.sensor_deadline:
            rules.pass_time(now)
        self._timer.start_at(rules.wake_at)
        self._calculation.start_if_due()
        self._store(now)
        self._record.keep_progress(rules.regulation.pi, rules.checks)
        self._show()

    def _store(self, now: float) -> None:
        settings, parameters = self._rules.settings, self._rules.regulation.parameters
        if (settings, parameters) != (self._record.settings, self._stored_parameters):
            self._stored_parameters = parameters
            self._record.keep(settings)
            self._parameter_record.keep(parameters, settings.unit)
            self._view.something_happened(now)
            self._saves_under_way += 1
            self._tasks.spawn("storing a thermostat", self._show_once_saved())

    async def _show_once_saved(self) -> None:
        await self._lost_off.save()
        self._saves_under_way -= 1
        self._show()

    def _show(self) -> None:
        is_stored = not (self._saves_under_way or self._lost_off.is_pending)
        self._view.show(self._loop.time(), self._why_lost, is_stored=is_stored)
