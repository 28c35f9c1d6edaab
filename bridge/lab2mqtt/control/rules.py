"""A heater's thermostat and its guards: readings, commands and the time in, power out."""

import math
from dataclasses import replace

from lab2mqtt.errors import ConflictError, InvalidValueError

from .checks import PowerChecks
from .controller import FULL_POWER
from .faults import limit_name, what_happened
from .interfaces import Meaning, PowerOutput
from .parameters import Parameters
from .regulation import Regulation
from .scene import SceneMemory
from .settings import Cause, Fault, ThermostatConfig, ThermostatSettings
from .tuning.experiment import Experiment
from .tuning.failure import TuningError
from .tuning.model import HeaterModel

_BY_A_COMMAND = "a command cancelled it"


class ThermostatRules:
    """Decides a heater's power from the readings, the user's commands and the time.

    In `heat` and during a tuning run, `regulation` chooses the power. Guards cut it if the sensor
    is lost or has changed, the temperature reaches its limit, the reading does not follow the
    power, or the output fails.
    """

    def __init__(
        self,
        config: ThermostatConfig,
        settings: ThermostatSettings,
        output: PowerOutput,
        regulation: Regulation,
        checks: PowerChecks,
        now: float,
    ) -> None:
        self.settings, self.regulation, self.checks = settings, regulation, checks
        self.temperature: float | None = None
        """None while there is no good reading."""
        self.limit = config.max_temperature
        """The reading at which the power is cut. A sensor cannot show more than its scale's end."""
        self._config, self._output = config, output
        self._power = self._manual_power = self._withheld = 0
        self._last_good = -math.inf
        self._good_at = self._decided_at = now
        self._scene = SceneMemory()
        self._sensor_is_lost = self._stopped = self._was_lowered = False
        if settings.mode == "heat":
            output.begin_regulating()
            output.owe_off()
        self._inhibit_on_fault()

    @property
    def cause(self) -> Cause | None:
        """Why there is no power, if a guard is the reason."""
        return self.settings.fault or ("sensor" if self._sensor_is_lost else self._output.trouble)

    @property
    def is_regulating(self) -> bool:
        return self.settings.mode == "heat" or self.regulation.experiment is not None

    @property
    def is_testing_probe(self) -> bool:
        has_power = bool(self._power or self._manual_power)
        return has_power and self.checks.response.is_testing

    @property
    def sensor_deadline(self) -> float:
        return math.inf if self._sensor_is_lost else self._good_at + self._config.sensor_timeout

    @property
    def wake_at(self) -> float:
        """When `wake` must be called, unless another event comes first."""
        steps = self.regulation.next_step_at, self.checks.lower_at(self.limit)
        return min([self.sensor_deadline, *(each for each in steps if each > self._decided_at)])

    # Commands

    def heat(self, now: float, shown_power: int = 0) -> None:
        self.pass_time(now)
        self._refuse_if_too_hot()
        self._scene.heat_asked(shown_power, now)
        if self.settings.mode != "heat" or self.regulation.experiment:
            self.settings = replace(self.settings, mode="heat", fault=None)
            self.regulation.cancel_tuning(_BY_A_COMMAND)
            self._begin_regulating()
            self._decide(now)

    def set_target(self, target: float, now: float) -> None:
        target = self._checked_target(target)
        self.pass_time(now)
        self.settings = replace(self.settings, target=target)
        self._decide(now)

    def set_parameters(self, parameters: Parameters, now: float) -> None:
        self.pass_time(now)
        self.regulation.change(parameters)
        self._decide(now)

    def set_manual_power(self, percent: int, now: float) -> None:
        """Leave `heat` for a fixed power. With 0, this is the mode `off`."""
        self.pass_time(now)
        is_in_heat = self.settings.mode == "heat" and not self.regulation.experiment
        if not (is_in_heat and self._scene.is_part_of_heat(percent, now)):
            self._give_manual_power(percent, now)
        self._scene.power_asked(percent, now)

    def set_off(self, now: float) -> None:
        self.pass_time(now)
        self._scene.off_asked(now)
        self._give_manual_power(0, now)

    def set_manual_preset(self, shown_power: int, now: float) -> None:
        """Keep the power as it is, or as the scene has it that is being restored."""
        self.pass_time(now)
        self._give_manual_power(self._scene.manual_power(shown_power, now), now)

    def clear_preset(self, shown_power: int, now: float) -> None:
        """Go from manual power to `heat`. While the heater is off, this changes nothing."""
        if self._scene.is_after_heat(now) or (shown_power and not self._output.owes_off):
            self._scene.no_preset_asked(now)
            if not (self.is_regulating or self.settings.fault):
                self.heat(now, shown_power)

    def tune(self, target: float | None, now: float) -> None:
        """Begin a tuning run. The mode and the target that are set do not change."""
        target = self.settings.target if target is None else self._checked_target(target)
        self.pass_time(now)
        if self.regulation.experiment:
            raise ConflictError("the heater is being tuned already; set the mode to cancel that")
        if self.cause:
            raise ConflictError(f"the heater cannot be tuned while it has the fault {self.cause}")
        self._require_reading()
        rise_time, unit = self._config.rise_time, self.settings.unit
        experiment = Experiment(target, self.limit, self.checks.power, unit, rise_time)
        self.regulation.begin_tuning(experiment, target)
        self._begin_regulating()
        self.regulation.observe(self.temperature, self.checks.power, now)
        self._decide(now)

    def switch_off(self, reason: str, now: float) -> None:
        """Leave `heat` for a reason other than a command. A fault keeps standing."""
        self.pass_time(now)
        self._scene.off_asked(now)
        self.regulation.cancel_tuning(f"the heater was switched off {reason}")
        self._leave_heat(self.settings.fault)

    def start_over(self, settings: ThermostatSettings, now: float) -> None:
        """Switch off and take these settings, since the readings may now mean something else."""
        self.pass_time(now)
        self.settings, self.temperature, self._last_good = settings, None, -math.inf
        self.checks.start_afresh(is_same_sensor=False)
        self.regulation.start_afresh(settings.unit)
        self.regulation.cancel_tuning("the sensor has changed")
        self._leave_heat(settings.fault)
        self._output.owe_off()

    def stop(self, now: float) -> None:
        """Switch off. Manual power goes off too, since no guard will watch it."""
        self.pass_time(now)
        self._stopped = True
        self.regulation.cancel_tuning("the bridge stopped, or the heater was edited")
        self._pause()
        self._output.owe_off()

    # Events

    def sensor_described(self, meaning: Meaning, now: float) -> None:
        """Take what the next reading means. A part that is new, or is missing, is no change."""
        known, found = self.settings.fingerprint, meaning.fingerprint
        if any(known.get(name, part) != part for name, part in found.items()):
            self.sensor_changed(now)
        if (merged := {**known, **found}) != known:
            self.settings = replace(self.settings, fingerprint=merged)
        self.limit = min(self._config.max_temperature, meaning.highest)

    def sensor_changed(self, now: float) -> None:
        self.regulation.pi.forget()
        if self.settings.fault != "sensor_changed":
            self.start_over(replace(self.settings, fault="sensor_changed"), now)

    def sensor_lost(self, now: float) -> None:
        """Cut the power now, without waiting for `sensor_timeout`."""
        self._sensor_is_lost = True
        self.pass_time(now)

    def read(self, temperature: float | None, now: float) -> None:
        self.pass_time(now)
        self.temperature = temperature
        if temperature is None or self._stopped:
            self.regulation.skip_time()
            return
        self._last_good, self._good_at, self._sensor_is_lost = temperature, now, False
        regulation = self.regulation
        regulation.observe(temperature, self._observed_power, now)
        holding_power = regulation.holding_power(temperature)
        has_failed = self.checks.fail_at(temperature, self._working_target, holding_power, now)
        if temperature >= self.limit:
            is_doubtful = self.settings.fault == "sensor_changed"
            self._trip("sensor_changed" if is_doubtful else "too_hot")
        elif has_failed:
            self._trip("not_heating")
        self._inhibit_on_fault()
        self._decide(now)

    def tuning_ended(self, result: HeaterModel | TuningError, now: float) -> None:
        """Take what the calculation at the end of the present tuning run has found."""
        self.pass_time(now)
        if isinstance(result, TuningError):
            self.regulation.cancel_tuning(str(result))
        elif self.regulation.experiment:
            self.regulation.finish_tuning(result)
        self._decide(now)

    def wake(self, now: float) -> None:
        self.pass_time(now)
        if self.temperature is not None:  # after a failed reading, the power stays as it is
            self._decide(now)
        self._decided_at = now

    def pass_time(self, now: float) -> None:
        """Bring the guards up to date. Call this on each change of the output."""
        output = self._output
        self.regulation.observe(None, self._observed_power, now)
        self.checks.pass_time(now, output.power, is_regulating=self.is_regulating)
        if now >= self.sensor_deadline or self._sensor_is_lost:
            self._sensor_is_lost, self.temperature = True, None
            self._inhibit_on_fault()
        if output.trouble == "output" and not self.settings.fault:
            self._trip("output")
        if self._sensor_is_lost or not output.online or output.trouble:
            why = (
                "the sensor was lost"
                if self._sensor_is_lost
                else "the dimmer could not power the heater"
            )
            self.regulation.cancel_tuning(why)
            self.checks.gap()
            self._pause()
        self._check_full_power()

    @property
    def _working_target(self) -> float | None:
        if not self.is_regulating:
            return None
        ramped = self.regulation.working_target
        return self.settings.target if ramped is None else ramped

    @property
    def _observed_power(self) -> int:
        """A dip is hidden from the tuned controller, which would otherwise undo it."""
        hidden = 0 if self.regulation.experiment else self._withheld
        return min(self.checks.power + hidden, FULL_POWER)

    def _decide(self, now: float) -> None:
        if self._stopped:
            return
        self._decided_at, output = now, self._output
        if not self.is_regulating:
            self._pause()
            if self._manual_power:
                allowed = self.checks.allowed(self._manual_power, self.limit, now)
                output.adjust_manual_power(allowed, now)
            return
        wanted = 0
        if self.temperature is not None and output.online:
            target, learns = self.settings.target, not self._was_lowered
            wanted = self.regulation.power(target, self.temperature, now, learns=learns)
        self._power = self.checks.allowed(wanted, self.limit, now)
        self._was_lowered = self._power < wanted or self.checks.response.is_testing
        self._withheld = wanted - self.checks.response.limit(wanted)
        output.regulate(self._power, now)
        self._check_full_power()

    def _check_full_power(self) -> None:
        is_full = self._power == FULL_POWER and self._output.at_full_power
        self.checks.at_full_power_for(self._working_target if is_full else None)

    def _begin_regulating(self) -> None:
        self._manual_power = 0
        self._output.begin_regulating()
        self._inhibit_on_fault()

    def _pause(self) -> None:
        self._power = self._withheld = 0
        self.regulation.pause()
        self.checks.at_full_power_for(None)
        if not self.is_regulating:
            self._output.end_regulating()

    def _give_manual_power(self, percent: int, now: float) -> None:
        if percent:
            self._refuse_if_too_hot()
            self._require_reading()
        self.regulation.cancel_tuning(_BY_A_COMMAND)
        self._leave_heat(None)
        self._manual_power = percent
        self._output.set_manual_power(percent, now)
        self._decide(now)

    def _trip(self, fault: Fault) -> None:
        self.regulation.cancel_tuning(what_happened(fault, self._config, self.limit))
        self._leave_heat(fault)

    def _leave_heat(self, fault: Fault | None) -> None:
        self.settings = replace(self.settings, mode="off", fault=fault)
        self._manual_power = 0
        self._pause()
        self._inhibit_on_fault()

    def _inhibit_on_fault(self) -> None:
        self._output.inhibit(bool(self.settings.fault) or self._sensor_is_lost)

    def _checked_target(self, target: float) -> float:
        (lowest, highest), unit = self._config.targets, self.settings.unit
        # Home Assistant sends what it has converted unrounded.
        if not lowest <= (target := round(target, 1)) <= highest:
            raise InvalidValueError(
                f"target must be from {lowest:g} to {highest:g} {unit}, below max_temperature, "
                f"not {target:g}",
                field="target",
            )
        return target

    def _require_reading(self) -> None:
        if self.temperature is None:
            sensor = self._config.sensor_name
            raise ConflictError(f"the heater gets no power without a good reading from {sensor}")

    def _refuse_if_too_hot(self) -> None:
        if self._last_good >= self.limit:
            reading = f"{self._last_good:g} {self.settings.unit}"
            limit = limit_name(self._config, self.limit)
            raise ConflictError(
                f"the heater gets no power at {reading}, which is not below {limit}"
            )
