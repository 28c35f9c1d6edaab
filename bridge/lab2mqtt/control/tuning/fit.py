"""Finds the model whose simulated temperature matches a response."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

from lab2mqtt.control.series import DEGREE, LEAST_NOISE

from .failure import TuningError, slow_sensor
from .least_squares import Vector, dot, minimize
from .model import HeaterModel
from .response import StepResponse

_STARTS = ((0.5, 0.1), (0.2, 0.5), (0.15, 0.05))
"""First guesses of the probe's lag and the delay, as shares of the time from cut to peak."""
_USUAL_ROOM = {"°C": 22, "°F": 72}
_WORST_MISFIT = 0.025
"""As a share of the recorded span of temperatures."""
_SMALL_RISE = 5.0
"""Between two readings, full power may gain so many °C, or half of the way to the target."""
_CAUTION = 3.0
"""How strongly the usual values count against the response."""
_LEEWAY = (
    10,  # the rate of rise at full power
    10,  # the rate of fall at the highest temperature
    1,  # how far the room lies below that temperature
    5,  # the probe's lag
    5,  # the delay
    0.25,  # the exponent of the losses
    0.4,  # the exponent of the power
    1,  # the first reading's error
    0.1,  # how far the core was at the start from where the first slope puts it
)
"""The parameters in their order, each with how far it may well be from 0. The first seven are
logarithms, which keeps what they stand for positive."""


def fit(response: StepResponse, pause: Callable[[], None] = lambda: None) -> HeaterModel:
    """Return the heater's model, or raise TuningError.

    This is too slow for the event loop. It calls `pause` before each of its many simulations.
    """
    problem = _Problem(response, pause)
    starts = [problem.refine(problem.guess(*shares), rounds=8) for shares in _STARTS]
    best = min(starts, key=problem.misfit)
    for _ in range(2):
        best = problem.refine(problem.longer_lag_first(best), rounds=12)
    model, unit = problem.model(best), response.unit
    if problem.misfit(best) > _WORST_MISFIT * problem.span + response.noise:
        raise TuningError(
            "disturbed",
            "the temperature did not follow the power; keep doors shut and other heat away, "
            "and tune again",
        )
    _, unseen = model.advance(model.room, model.room, 1, response.interval)
    if unseen - model.room > max((response.target - model.room) / 2, _SMALL_RISE * DEGREE[unit]):
        raise slow_sensor()
    if (highest := model.room + model.rise) < response.target:
        raise TuningError(
            "too_weak",
            f"the heater is too weak for {response.target:g} {unit}: at full power it reaches "
            f"about {highest:.0f} {unit}; choose a lower target, or insulate it",
        )
    # With few readings, the bends of the curve were measured as noise.
    noise = min(response.noise, 2 * problem.scatter(best))
    return replace(model, noise=max(noise, LEAST_NOISE * DEGREE[unit]))


class _Problem:
    """A response, and the nine parameters with which a model is matched to it.

    The parameters are what the curve shows most directly, such as its slopes, since a search
    among those ends sooner. They are scaled by the response, so that any heater looks alike.
    """

    def __init__(self, response: StepResponse, pause: Callable[[], None]) -> None:
        self._pause, self._degree = pause, DEGREE[response.unit]
        self._samples, self._noise = response.samples, response.noise
        samples = self._samples
        self._top = max(each.temperature for each in samples)
        self.span = self._top - min(each.temperature for each in samples)
        # A run that starts warm says little about the room.
        self._depth = max(self.span, self._top - _USUAL_ROOM[response.unit])
        self._power_before, self._fall_before = response.power_before, response.fall_before
        self._rate = self.span / response.heated_for
        self._time_to_peak = response.time_to_peak
        self._switches = [(samples[0].start, samples[0].power)]
        self._switches += [(b.start, b.power) for a, b in pairwise(samples) if a.power != b.power]

    def guess(self, probe_lag: float, delay: float) -> Vector:
        return [0.3, -0.7, 0.2, math.log(probe_lag), math.log(delay), 0, 0, 0, 0]

    def model(self, parameters: Vector) -> HeaterModel:
        heating, cooling, depth, probe_lag, delay, loss_curve, power_curve, *_ = parameters
        rate = self._rate * _bounded_exp(heating, 6)
        loss_at_top = _bounded_exp(cooling - heating, 6)
        above_room = self._depth * _bounded_exp(depth, 4)
        loss_exponent = _bounded_exp(loss_curve, 0.7)
        rise = above_room / math.pow(loss_at_top, 1 / loss_exponent)
        return HeaterModel(
            room=self._top - above_room,
            rise=rise,
            lag=rise / rate,
            probe_lag=self._time_to_peak * _bounded_exp(probe_lag, 5),
            delay=self._time_to_peak * _bounded_exp(delay, 5),
            loss_exponent=loss_exponent,
            power_exponent=_bounded_exp(power_curve, 1),
            noise=self._noise,
        )

    def longer_lag_first(self, parameters: Vector) -> Vector:
        """The curve is much the same with the two lags exchanged. The core's is the longer one."""
        model = self.model(parameters)
        shift = min(math.log(model.lag / model.probe_lag), 0)
        heating, cooling, depth, probe_lag, *rest = parameters
        return [heating + shift, cooling + shift, depth, probe_lag + shift, *rest]

    def refine(self, parameters: Vector, rounds: int) -> Vector:
        # The worse a model can match at all, the less the response says about its finer points.
        weight = _CAUTION * min(max(self.misfit(parameters), self._noise / 8), self.span / 100)
        return minimize(partial(self._residuals, weight), parameters, rounds)

    def misfit(self, parameters: Vector) -> float:
        errors = self._errors(parameters)
        return math.sqrt(dot(errors, errors) / len(errors))

    def scatter(self, parameters: Vector) -> float:
        """Like `misfit`, but for a single reading, of which a sample may average many."""
        readings = sum(each.readings for each in self._samples)
        return self.misfit(parameters) * math.sqrt(readings / len(self._samples))

    def _residuals(self, weight: float, parameters: Vector) -> Vector:
        """What the response leaves open is drawn to the usual: a linear heater, at rest."""
        unusual = zip(parameters, _LEEWAY, strict=True)
        doubts = [each / leeway for each, leeway in unusual]
        # A heater is hardly ever colder than its room.
        doubts.append(max(self.model(parameters).room - self._top + self.span, 0) / self._degree)
        self._pause()
        return self._errors(parameters) + [weight * each for each in doubts]

    def _errors(self, parameters: Vector) -> Vector:
        model, first = self.model(parameters), self._samples[0]
        probe = first.temperature + self.span * parameters[-2]
        heat = model.heat_at(self._power_before)
        fall = self._fall_before or (model.loss(probe) - heat) * model.fastest_rate
        core = probe - fall * model.probe_lag + self.span * parameters[-1]
        arrivals = [(time + model.delay, power) for time, power in reversed(self._switches)]
        time, errors = first.time, []
        for sample in self._samples:
            while arrivals and arrivals[-1][0] < sample.time:
                arrival, power = arrivals.pop()
                core, probe = model.advance(core, probe, heat, arrival - time)
                time, heat = max(arrival, time), model.heat_at(power)
            core, probe = model.advance(core, probe, heat, sample.time - time)
            time = sample.time
            errors.append(probe - sample.temperature)
        return errors


def _bounded_exp(value: float, bound: float) -> float:
    return math.exp(min(max(value, -bound), bound))
