"""Publishes a thermostat's states."""

from collections.abc import Callable

from lab2mqtt.reporter import Reporter
from lab2mqtt.state_sink import StateSink

from .display import FAULT, MANUAL, NO_PRESET, PROBE_TEST, TUNING, WORKING_TARGET, PowerThrottle
from .faults import explain, explain_swing
from .interfaces import Heater
from .rules import ThermostatRules
from .settings import ThermostatConfig

_PROGRESS_STEP = 5


class ThermostatView:
    """Shows what a thermostat's rules hold, and what its heater has confirmed."""

    def __init__(
        self,
        config: ThermostatConfig,
        rules: ThermostatRules,
        heater: Heater,
        sink: StateSink,
        reporter: Reporter,
        set_problem: Callable[[str, str | None], None],
    ) -> None:
        self._config, self._rules, self._heater = config, rules, heater
        self._sink, self._reporter, self._set_problem = sink, reporter, set_problem
        self._throttle = PowerThrottle(reporter.interval)
        self._message: str | None = None
        """What was last said about a guard that has cut the power."""
        self._tuning_error: str | None = None

    def something_happened(self, now: float) -> None:
        """For a moment, show every change of the power."""
        self._throttle.something_happened(now)

    def show(self, now: float, why_lost: str | None, *, is_stored: bool) -> None:
        """What the user has set is shown only once it `is_stored`."""
        rules, sink, heater = self._rules, self._sink, self._heater
        if rules.temperature is None:
            self._reporter.unknown("current_temperature")
        self._explain_tuning(now)
        # An off is usually confirmed within milliseconds. Until then, neither wording is true.
        awaits_off = heater.control.owes_off and not heater.control.off_is_in_doubt
        if not awaits_off:
            self._explain_fault(why_lost, now)
        power, band = heater.confirmed_power, rules.regulation.parameters.band
        if power is not None and self._throttle.lets_pass(power, heater.shown_power, band, now):
            heater.show_power()
        if not is_stored:
            return
        sink.state("target", rules.settings.target)
        self._show_regulation()
        self._show_mode()
        self._show_tuning()
        if not awaits_off:
            sink.attributes(FAULT.key, {"cause": rules.cause, "message": self._message})
            sink.state(FAULT.key, rules.cause is not None)

    def _explain_fault(self, why_lost: str | None, now: float) -> None:
        rules, may_be_on = self._rules, self._heater.control.off_is_in_doubt
        message = rules.cause and explain(
            rules.cause, self._config, rules.limit, why_lost, may_be_on=may_be_on
        )
        if message != self._message:
            self._message = message
            self.something_happened(now)
            self._sink.warn_while(FAULT.key, message)

    def _explain_tuning(self, now: float) -> None:
        failure = self._rules.regulation.tuning_failure
        if (error := failure and f"Tuning has changed nothing: {failure}") != self._tuning_error:
            self._tuning_error = error
            self.something_happened(now)
            if error:
                self._sink.warn(error)

    def _show_regulation(self) -> None:
        settings, regulation = self._rules.settings, self._rules.regulation
        for key, value in regulation.parameters.values.items():
            self._sink.state(key, value)
        ramped, swing = regulation.working_target, regulation.swing
        self._sink.state(WORKING_TARGET, settings.target if ramped is None else round(ramped, 1))
        self._sink.state(PROBE_TEST.key, self._rules.is_testing_probe)
        self._set_problem("swinging", explain_swing(swing, settings.unit) if swing else None)

    def _show_tuning(self) -> None:
        regulation = self._rules.regulation
        attributes: dict[str, object] = {"error": self._tuning_error}
        state = "manual"
        if experiment := regulation.experiment:
            state, progress = "running", experiment.percent - experiment.percent % _PROGRESS_STEP
            target = regulation.working_target
            attributes |= {"step": experiment.phase.value, "progress": progress, "target": target}
        elif model := regulation.parameters.model:
            state = "tuned"
            attributes |= model.attributes(self._rules.settings.unit)
        self._sink.attributes(TUNING.key, attributes)
        self._sink.state(TUNING.key, state)

    def _show_mode(self) -> None:
        sink, output = self._sink, self._heater.control
        mode = "heat" if self._rules.is_regulating else "off"
        if mode == "off" and output.owes_off and output.online:
            return  # off is shown once the dimmer has confirmed it
        has_power = bool(self._heater.shown_power)
        sink.state("mode", mode)
        sink.state("preset", MANUAL if has_power and mode == "off" else NO_PRESET)
        sink.state("hvac_mode", "heat" if has_power else mode)
        sink.state("action", "heating" if has_power else "idle" if mode == "heat" else "off")
