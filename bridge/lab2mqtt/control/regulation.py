"""Chooses the power that a heater needs. The guards may then give it less."""

import math

from .controller import PiController, holding_share
from .parameters import Parameters
from .ramp import Ramp
from .swing import Swing, SwingDetector
from .tuning.experiment import Experiment
from .tuning.failure import TuningError
from .tuning.model import HeaterModel
from .tuning.predictive import PredictiveController

_STEP_INTERVAL = 1.5
"""A ramp or a fade moves on after so many seconds, if no reading has come."""


class Regulation:
    """Gives the power of a tuning run, or else of the tuned controller, or else of the PI one.

    It must `observe` every reading and every change of power, in any mode.
    """

    def __init__(self, parameters: Parameters, pi: PiController, unit: str) -> None:
        self.parameters, self.pi, self._unit = parameters, pi, unit
        self.experiment: Experiment | None = None
        """The tuning run under way."""
        self.tuning_failure: str | None = None
        """Why the last tuning run ended with no result."""
        self._predictive = PredictiveController(parameters.model) if parameters.model else None
        self._ramp, self._swings = Ramp(), SwingDetector(unit)
        self._power, self._shortfall, self._tuning_target = 0, 0.0, 0.0
        self._set_at: float | None = None
        """When the power was last set, if it has been the controller's ever since."""

    @property
    def working_target(self) -> float | None:
        return self._tuning_target if self.experiment else self._ramp.position

    @property
    def swing(self) -> Swing | None:
        return self._swings.swing

    @property
    def next_step_at(self) -> float:
        """When `power` should be asked again, even if no reading has come."""
        if self.experiment:
            return self.experiment.next_step_at
        if self._set_at is None:
            return math.inf
        interval = self._predictive.step_interval if self._predictive else math.inf
        is_moving = self._ramp.is_under_way or self.pi.is_fading
        return self._set_at + min(interval, _STEP_INTERVAL if is_moving else math.inf)

    def holding_power(self, temperature: float) -> float:
        """Return the power that is known to be needed to hold this temperature."""
        if model := self.parameters.model:
            return model.percent_for(model.loss(temperature))
        if self.pi.target is None:
            return 0
        return self.pi.integral * holding_share(temperature, self.pi.target, self._unit)

    def observe(self, temperature: float | None, applied_power: float, now: float) -> None:
        """`applied_power` has been in force since the last call."""
        if self._predictive:
            self._predictive.observe(temperature, applied_power, now)
        if self.experiment:
            try:
                self._power = self.experiment.power(temperature, applied_power, now)
            except TuningError as error:
                self.cancel_tuning(str(error))
        elif temperature is not None and self._ramp.position is not None:
            self._swings.read(temperature, self._ramp.position, applied_power, now)

    def power(self, target: float, temperature: float, now: float, *, learns: bool = True) -> int:
        """With `learns` false, a guard has been giving less power, so the integral stands still."""
        if self.experiment:
            return self._power
        seconds, self._set_at = 0 if self._set_at is None else now - self._set_at, now
        rate = self.parameters.ramp_rate
        working_target = self._ramp.advance(target, temperature, rate, seconds)
        self._shortfall = working_target - temperature
        if self._predictive:
            self._power = self._predictive.power(working_target, target, rate / 60)
        else:
            self.pi.aim(working_target, temperature, self._unit)
            self._power = self.pi.power(self._shortfall, seconds if learns else 0)
        return self._power

    def skip_time(self) -> None:
        """A reading has failed, so the time until the next one teaches the integral nothing."""
        self._set_at = None

    def pause(self) -> None:
        """The power is no longer the controller's. A ramp will start from the reading again."""
        if self._ramp.position is not None:
            self._swings = SwingDetector(self._unit)
        self._set_at = None
        self._ramp.reset()
        self.pi.end_fade()

    def start_afresh(self, unit: str) -> None:
        """The readings so far may have meant something else."""
        self._unit, self._swings, model = unit, SwingDetector(unit), self.parameters.model
        self._predictive = PredictiveController(model) if model else None

    def change(self, parameters: Parameters) -> None:
        """Take new parameters, with no bump in the power."""
        before, self.parameters = self.parameters, parameters
        if parameters == before.with_value("ramp_rate", parameters.ramp_rate):
            return
        target = self.pi.target if self._ramp.position is None else self._ramp.position
        integral = self.pi.integral
        if before.model and target is not None:
            integral = before.model.percent_for(before.model.loss(target))
        self.pi = PiController(parameters.band, parameters.integral_time, integral, target)
        self._predictive, self._swings = None, SwingDetector(self._unit)
        if self._set_at is not None:
            self.pi.take_over(self._power, self._shortfall)

    def begin_tuning(self, experiment: Experiment, target: float) -> None:
        self.pause()
        self.experiment, self._tuning_target, self.tuning_failure = experiment, target, None

    def finish_tuning(self, model: HeaterModel) -> None:
        assert self.experiment
        self._predictive = PredictiveController.after(self.experiment.samples, model)
        self.parameters, self.experiment = self.parameters.tuned(model), None
        self.pi.forget()

    def cancel_tuning(self, why: str) -> None:
        if self.experiment:
            self.experiment, self.tuning_failure = None, why
