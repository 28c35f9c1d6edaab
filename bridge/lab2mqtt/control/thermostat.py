"""A running thermostat."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from lab2mqtt.entities import Entity
from lab2mqtt.fields import Choice, Number, check
from lab2mqtt.reporter import Reporter
from lab2mqtt.state_sink import StateSink
from lab2mqtt.tasks import Tasks, Timer

from .display import FAULT, MANUAL, MODES, NO_PRESET, PowerThrottle, climate_entity
from .faults import explain
from .interfaces import UNITS, Heater, Temperature, TemperatureSource
from .record import MISSED_OFF, LostOffCheck, ThermostatRecord
from .rules import ThermostatRules
from .settings import ThermostatConfig, default_settings, resume

_ANY_TARGET = Number(-10000, 10000)
_TEMPERATURE_DEAD_BAND = 0.2
_BROKER_WAIT = 2.0
"""How long a start in heat waits for the broker's note of a lost off."""
_PUT_BACK = "the heater had been taken out of the configuration"


class Thermostat:
    """Connects a thermostat's rules to its sensor, its heater, the store and its entities.

    `describe` is called when the entities have changed, as they do with the sensor's unit.
    """

    def __init__(
        self,
        config: ThermostatConfig,
        source: TemperatureSource,
        heater: Heater,
        record: ThermostatRecord,
        sink: StateSink,
        reporter: Reporter,
        describe: Callable[[], None],
    ) -> None:
        self._config, self._source, self._heater, self._record = config, source, heater, record
        self._sink, self._reporter, self._describe = sink, reporter, describe
        self._loop = asyncio.get_running_loop()
        self._tasks = Tasks()
        self._throttle = PowerThrottle(config.band, reporter.interval)
        self._sensor_timer = Timer(self._on_sensor_timeout)
        self._message: str | None = None
        """What was last said about a guard that has cut the power."""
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
        now = self._loop.time()
        self._rules = ThermostatRules(
            config, settings, heater.control, *record.progress(config), now
        )

    def entities(self) -> tuple[Entity, ...]:
        return climate_entity(self._config, self._rules.settings.unit), FAULT

    def start(self) -> None:
        if self._why_off or self._record.may_lack_an_off:
            self._heater.control.owe_off()  # a killed run may have left its power on
        if self._why_off:
            self._sink.warn(f"the thermostat starts in off: {self._why_off}")
        if self._record.is_from_this_run:  # an edit clears the broker's note
            self._tasks.spawn("storing a thermostat", self._lost_off.save())
        elif self._rules.settings.mode == "heat":
            self._lost_off.begin(min(_BROKER_WAIT, self._config.sensor_timeout / 2))
        self._source.start(self._on_reading)
        self._heater.watch(self._publish_and_store)
        self._throttle.something_happened(self._loop.time())

    def begin_stopping(self) -> None:
        self._rules.stop(self._loop.time())

    async def close(self) -> None:
        self._source.stop()
        self._sensor_timer.cancel()
        await self._tasks.close()

    def set_target(self, payload: str) -> None:
        target = check("target", _ANY_TARGET, payload)
        self._heater.require_online()
        with self._command() as now:
            self._rules.set_target(target, now)

    def set_mode(self, payload: str) -> None:
        is_off = check("mode", Choice(MODES), payload) == "off"
        with self._command() as now:
            if is_off:
                self._rules.set_off(now)
            else:
                self._heater.require_online()
                self._rules.heat(now, self._heater.shown_power or 0)

    def set_preset(self, payload: str) -> None:
        is_manual = check("preset", Choice((MANUAL, NO_PRESET)), payload) == MANUAL
        self._heater.require_online()
        with self._command() as now:
            change = self._rules.set_manual_preset if is_manual else self._rules.clear_preset
            change(self._heater.shown_power or 0, now)

    def switch_off(self, reason: str) -> None:
        if self._rules.settings.mode == "heat":
            self._sink.warn(f"the thermostat was set to off {reason}")
        with self._command() as now:
            self._rules.switch_off(now)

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
                self._take_meaning(reading, now)
                self._reporter.offer("current_temperature", reading.value, _TEMPERATURE_DEAD_BAND)
            rules.read(reading.value, now)
        self._apply()

    def _take_meaning(self, reading: Temperature, now: float) -> None:
        rules, limit_before = self._rules, self._rules.limit
        rules.sensor_described(reading.meaning, now)
        if limit_before != rules.limit < self._config.max_temperature:
            self._sink.warn(
                f"the scale of {self._config.sensor} ends at {rules.limit:g} {reading.unit}, below "
                f"max_temperature ({self._config.max_temperature:g}); the power is cut at that end"
            )

    def _change_unit(self, unit: str, now: float) -> None:
        settings, why = resume(self._rules.settings, self._config, unit, self._heater.place)
        self._rules.start_over(settings, now)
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

    def _on_sensor_timeout(self) -> None:
        self._rules.pass_time(self._loop.time())
        self._apply()

    def _publish_and_store(self) -> None:
        rules, now = self._rules, self._loop.time()
        # A deadline that has passed is left to the timer, which also has the heater act on it.
        if now < rules.sensor_deadline:
            rules.pass_time(now)
        self._sensor_timer.start_at(rules.sensor_deadline)
        self._store(now)
        self._record.keep_progress(rules.controller, rules.rise)
        self._show(now)

    def _store(self, now: float) -> None:
        if self._rules.settings != self._record.settings:
            self._record.keep(self._rules.settings)
            self._throttle.something_happened(now)
            self._saves_under_way += 1
            self._tasks.spawn("storing a thermostat", self._show_once_saved())

    async def _show_once_saved(self) -> None:
        await self._lost_off.save()
        self._saves_under_way -= 1
        self._show(self._loop.time())

    def _show(self, now: float) -> None:
        rules, sink, heater = self._rules, self._sink, self._heater
        if rules.temperature is None:
            self._reporter.unknown("current_temperature")
        # An off is usually confirmed within milliseconds. Until then, neither wording is true.
        awaits_off = heater.control.owes_off and not heater.control.off_is_in_doubt
        if not awaits_off:
            self._explain_fault(now)
        power = heater.confirmed_power
        if power is not None and self._throttle.lets_pass(power, heater.shown_power, now):
            heater.show_power()
        if self._saves_under_way or self._lost_off.is_pending:
            return
        sink.state("target", rules.settings.target)
        self._show_mode()
        if not awaits_off:
            sink.attributes(FAULT.key, {"cause": rules.cause, "message": self._message})
            sink.state(FAULT.key, rules.cause is not None)

    def _explain_fault(self, now: float) -> None:
        rules, may_be_on = self._rules, self._heater.control.off_is_in_doubt
        message = rules.cause and explain(
            rules.cause, self._config, rules.limit, may_be_on=may_be_on
        )
        if message != self._message:
            self._message = message
            self._throttle.something_happened(now)
            if message:
                self._sink.warn(message)

    def _show_mode(self) -> None:
        sink, mode, output = self._sink, self._rules.settings.mode, self._heater.control
        if mode == "off" and output.owes_off and output.online:
            return  # off is shown once the dimmer has confirmed it
        has_power = bool(self._heater.shown_power)
        sink.state("mode", mode)
        sink.state("preset", MANUAL if has_power and mode == "off" else NO_PRESET)
        sink.state("hvac_mode", "heat" if has_power else mode)
        sink.state("action", "heating" if has_power else "idle" if mode == "heat" else "off")
