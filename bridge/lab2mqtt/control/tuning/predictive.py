"""A controller that steers a heater by its model's prediction."""

from collections import deque
from collections.abc import Iterable

from lab2mqtt.control.controller import FULL_POWER
from lab2mqtt.control.series import Sample

from .estimator import Estimator
from .model import HeaterModel

_LEAST_CARRY = 0.4
"""Counting less of the core's lead than this would drive the core far past the target."""
_WARMER_ROOM = 8.0
"""The room may well be so many degrees warmer than it was during the tuning run."""
_SHORTEST_STEP = 1.0
_CATCH_UP = 0.1
"""To catch up with a ramp, the temperature may move faster than the ramp by this share."""


class _Pace:
    """The time within which something is to be corrected: as short as the heater allows."""

    def __init__(self, model: HeaterModel, delays: float, probe_lags: float, noises: float) -> None:
        # Any quicker, and an error in the model would cause a swing, or noise a restless power.
        self.shortest = max(
            delays * model.delay + probe_lags * model.probe_lag,
            noises * model.noise / model.fastest_rate,
        )
        self._intervals = deque([0.0, 0.0], maxlen=8)
        self._last: float | None = None

    def tick(self, now: float) -> float:
        """Note a correction, and return the seconds since the last."""
        interval, self._last = 0 if self._last is None else now - self._last, now
        if interval:
            self._intervals.append(interval)
        return interval

    @property
    def response_time(self) -> float:
        # It must outlast the wait for the next correction. One long wait alone is a gap.
        return max(self.shortest, 1.5 * sorted(self._intervals)[-2])


class PredictiveController:
    """Sets the power by where the temperature is heading, and not by where it is.

    It looks past the delay, and adds what the probe will still gain from the warmer core. Full
    power lasts until that sum nears the target. From then on the power just covers the losses.
    """

    def __init__(self, model: HeaterModel, power_before: float | None = None) -> None:
        """`power_before` is the power in percent before the first reading, if it is known."""
        self.model, self._power_before = model, power_before
        self._estimator: Estimator | None = None
        self._steering = _Pace(model, delays=0.5, probe_lags=0.3, noises=15)
        self._learning = _Pace(model, delays=0.7, probe_lags=0.3, noises=30)
        self._rounded_off = self._rounding_error = self._ramped_for = 0.0

    @classmethod
    def after(cls, samples: Iterable[Sample], model: HeaterModel) -> "PredictiveController":
        """Return a controller that has followed a tuning run, and so knows what is under way."""
        controller = cls(model, power_before=0)
        for sample in samples:
            controller.observe(sample.temperature, sample.power, sample.time)
            controller.observe(None, sample.power, sample.end)
        return controller

    @property
    def step_interval(self) -> float:
        """If no reading comes for so many seconds, the power should be set again without one."""
        return max(self._steering.shortest / 3, _SHORTEST_STEP)

    def observe(self, temperature: float | None, applied_power: float, now: float) -> None:
        """Take a reading, in any mode. `applied_power` has been in force since the last call.

        Call with no temperature when the power changes between two readings.
        """
        model = self.model
        if self._estimator is None:
            if temperature is not None:
                self._estimator = self._first_estimate(temperature, now)
                self._learning.tick(now)
            return
        self._estimator.advance(model.heat_at(applied_power), now)
        if temperature is not None and (interval := self._learning.tick(now)) > 0:
            self._estimator.correct(temperature, interval, self._learning.response_time)

    def power(self, target: float, final_target: float | None = None, rate: float = 0) -> int:
        """Return the power in percent for the moment of the last `observe`.

        During a ramp, `target` is on its way to `final_target` at `rate` degrees a second.
        """
        if (estimator := self._estimator) is None:
            return 0
        seconds = self._steering.tick(estimator.time)
        model, response_time = self.model, self._steering.response_time
        to_go = 0 if final_target is None else final_target - target
        target += self._ramp_lead(to_go, rate, seconds)
        core, probe = estimator.after_the_delay()
        ahead = core - probe
        holding = model.loss(target) - estimator.extra_heat
        # The power can oppose the core's lead by no more than its distance from 0, or from full.
        unavoidable = model.carry(ahead, holding if ahead > 0 else 1 - holding)
        carry = max(unavoidable, _LEAST_CARRY, min(response_time / model.probe_lag, 1))
        heading_for = probe + carry * ahead
        # The core's rate at which `heading_for` closes in on the target within the response time.
        wanted = (target - heading_for) / response_time - (1 - carry) * ahead / model.probe_lag
        heat = model.loss(core) - estimator.extra_heat + wanted / carry / model.fastest_rate
        return self._round(model.percent_for(heat), seconds / response_time)

    def _first_estimate(self, temperature: float, now: float) -> Estimator:
        model, before = self.model, self._power_before
        holding = model.loss(temperature)
        heat = min(max(holding, 0), 1) if before is None else model.heat_at(before)
        # A heater that is nearly cold most likely stands in a warmer or a colder room.
        is_cold = temperature - model.room <= min(_WARMER_ROOM, model.rise / 4)
        if is_cold and not before:
            return Estimator(model, temperature, heat=0, extra_heat=holding, now=now)
        return Estimator(model, temperature, heat, extra_heat=0, now=now)

    def _ramp_lead(self, to_go: float, rate: float, seconds: float) -> float:
        """How far ahead of a moving target to aim, so that the temperature keeps up with it."""
        if not (to_go and rate):
            self._ramped_for = 0
            return 0
        model, response_time = self.model, self._steering.response_time
        self._ramped_for += min(seconds, response_time)
        behind = model.delay + min(
            max(_LEAST_CARRY * model.probe_lag, response_time), model.probe_lag
        )
        lead = rate * (response_time + min(behind, _CATCH_UP * self._ramped_for))
        return min(max(to_go, -lead), lead)

    def _round(self, percent: float, elapsed_share: float) -> int:
        """Alternate between two whole percents, since one percent may be worth degrees."""
        if percent in (0, FULL_POWER):
            self._rounded_off = self._rounding_error = 0
        self._rounded_off += self._rounding_error * min(4 * elapsed_share, 1)
        whole = min(max(round(percent + self._rounded_off), 0), FULL_POWER)
        self._rounding_error = percent - whole
        return whole
