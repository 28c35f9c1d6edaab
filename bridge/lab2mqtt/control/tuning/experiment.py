"""The tuning run: one heat-up that stays below the target, and what follows it."""

import math
from enum import Enum

from lab2mqtt.control.controller import FULL_POWER
from lab2mqtt.control.series import DEGREE, LEAST_NOISE, Sample

from .failure import TuningError, slow_sensor
from .response import StepResponse
from .steps import Coasting, Conditions, Cooling, Heating, PartPower, Step

# Temperatures are in °C here, and times in seconds.
_LIMIT_MARGIN = 2.0
"""The run aims at least this far below `max_temperature`."""
_WORST_NOISE, _HARMLESS_NOISE = 0.8, 0.15
_EARLY_NOISE_MARGIN = 1.5
"""The noise is only roughly known until the heat-up is over."""
_ENOUGH_FOR_NOISE = 20
"""Fewer readings than this scatter by the bends of the curve alone."""
_SELDOM = 5.0
"""A sensor with this interval is judged at each reading, and a quicker one after the heat-up."""
_UNCHECKED_RISE_TIME = 3600.0
"""With `rise_time: 0`, the run waits this long for a response."""
_LONGEST_PHASE = 24 * 3600.0


class Phase(Enum):
    """The steps of a run, in their order. The values are shown to the user."""

    COOLING = "cooling down first"
    HEATING = "heating"
    COASTING = "watching with the power off"
    PART_POWER = "heating at part power"
    DONE = "calculating"


_PERCENT = dict(zip(Phase, ((0, 20), (20, 60), (60, 80), (80, 99), (99, 99)), strict=True))


class Experiment:
    """Leads a tuning run through its steps, records it, and judges the sensor."""

    def __init__(
        self, target: float, max_temperature: float, power_before: int, unit: str, rise_time: float
    ) -> None:
        self.phase = Phase.COOLING
        self.percent = 0
        """The progress. It never goes back."""
        self.response: StepResponse | None = None
        """This is set once the phase is DONE."""
        ceiling = min(target, max_temperature - _LIMIT_MARGIN * DEGREE[unit])
        self._conditions = Conditions(ceiling, unit, rise_time or _UNCHECKED_RISE_TIME)
        self._target, self._power_before = target, power_before
        self._step: Step | None = None
        self._samples: list[Sample] = []
        """The samples of the steps that are over."""
        self._counted_to = self._energy = 0.0
        """The energy is in percent times seconds, since the last reading."""
        self._reading = 0.0
        self._interval = self._shortest_interval = math.inf
        self._headroom = self._fall_before = self._largest_rise = 0.0
        self._heated_for = self._time_to_peak = 0.0

    @property
    def samples(self) -> list[Sample]:
        """The run so far, with the readings that came while the model was being fitted."""
        return self._samples + (self._step.series.samples if self._step else [])

    @property
    def next_step_at(self) -> float:
        """When `power` should be called again, even if no reading has come."""
        return self._step.unchanged_at if self._step else math.inf

    def power(self, temperature: float | None, applied_power: float, now: float) -> int:
        """Return the power to apply, or raise TuningError.

        `applied_power` has been in force since the last call. Call with no temperature when the
        power changes between two readings.
        """
        if self._step is None:
            if temperature is None:
                return 0
            self._step, self._counted_to = Cooling(self._conditions, now, self._power_before), now
        step = self._step
        self._energy += applied_power * (now - self._counted_to)
        self._counted_to = now
        if temperature is None and now < step.unchanged_at:
            return step.power
        self._record(step, self._reading if temperature is None else temperature, now)
        if step.series.duration > _LONGEST_PHASE:
            raise TuningError("disturbed", f"the step '{self.phase.value}' took over 24 hours")
        if step.update() and not self._must_measure_noise:
            step = self._step = self._step_after(step)
        first, last = _PERCENT[self.phase]
        share = min(max(step.progress, 0), 1)
        self.percent = max(self.percent, int(first + (last - first) * share))
        return step.power

    def _record(self, step: Step, temperature: float, now: float) -> None:
        interval = now - step.series.end
        step.series.add(temperature, round(self._energy / interval, 3) if interval else 0, now)
        self._conditions.noise.add(temperature, now)
        if self.phase in (Phase.HEATING, Phase.COASTING) and interval:
            self._check_rise(temperature - self._reading, interval, step.power or FULL_POWER)
            self._check_noise(_EARLY_NOISE_MARGIN)
        self._reading, self._energy = temperature, 0

    def _step_after(self, step: Step) -> Step:
        conditions, samples = self._conditions, step.series.samples
        if isinstance(step, Cooling):
            # The start of the cooling still shows the unknown power from before the run.
            self._samples += samples[len(samples) * 2 // 3 :]
            if len(samples) > 1:
                self._power_before = 0
            self.phase, self._headroom, self._fall_before = Phase.HEATING, step.headroom, step.fall
            return Heating(conditions, step)
        self._samples += samples
        if isinstance(step, Heating):
            self.phase = Phase.COASTING
            return Coasting(conditions, step)
        if isinstance(step, Coasting):
            self._check_noise()
            if self._largest_rise > self._headroom / 3:
                raise slow_sensor()
            self._heated_for, self._time_to_peak = step.heated_for, step.time_to_peak
            self.phase = Phase.PART_POWER
            return PartPower(conditions, step, self._headroom)
        self.phase = Phase.DONE
        self.response = StepResponse(
            tuple(self._samples),
            self._power_before,
            self._fall_before,
            self._target,
            conditions.unit,
            max(conditions.noise.noise, LEAST_NOISE * conditions.degree),
            self._shortest_interval,
            self._heated_for,
            self._time_to_peak,
        )
        return Step(conditions, step.series.end)

    def _check_rise(self, rise: float, interval: float, power: int) -> None:
        # One long interval among short ones is a gap, and not the sensor's habit.
        usual, self._interval = min(interval, self._interval), interval
        self._shortest_interval = min(self._shortest_interval, interval)
        rise *= usual / interval
        self._largest_rise = max(self._largest_rise, rise)
        if usual >= _SELDOM and rise * FULL_POWER / power > self._headroom / 3:
            raise slow_sensor()

    @property
    def _worst_noise(self) -> float:
        headroom, degree = self._headroom, self._conditions.degree
        return min(headroom / 25, headroom / 100 + _HARMLESS_NOISE * degree, _WORST_NOISE * degree)

    @property
    def _must_measure_noise(self) -> bool:
        """Noise can end the steps within a few readings, before it is known to be noise."""
        meter = self._conditions.noise
        is_in_doubt = meter.count < _ENOUGH_FOR_NOISE and meter.noise > self._worst_noise
        return self.phase is Phase.COASTING and is_in_doubt and self._interval < _SELDOM

    def _check_noise(self, margin: float = 1) -> None:
        meter = self._conditions.noise
        # The bends of a quick curve look like noise too, but only in some of the readings.
        worst = margin * self._worst_noise
        if meter.count >= _ENOUGH_FOR_NOISE and meter.noise > worst and meter.median > worst / 2:
            raise TuningError(
                "too_noisy",
                f"the readings are too noisy: they scatter by {meter.noise:.1f} "
                f"{self._conditions.unit}; check the probe and its cable, or choose a higher "
                "target",
            )
