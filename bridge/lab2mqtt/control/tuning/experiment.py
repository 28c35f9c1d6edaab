"""The tuning run: one heat-up that stays below the target, and what follows it."""

import math
from dataclasses import dataclass
from enum import Enum

from lab2mqtt.control.controller import FULL_POWER
from lab2mqtt.control.series import DEGREE, NoiseMeter, Sample, TimeSeries

from .failure import TuningError

# Temperatures are in °C here, and times in seconds.
_AMPLE_HEADROOM, _LEAST_HEADROOM = 10.0, 3.0
_LIMIT_MARGIN = 2.0
"""The run aims at least this far below `max_temperature`."""
_LEAST_CHANGE = 0.25
_LEAST_NOISE = 0.04
_HEADROOM_SHARE = 0.7
"""The heat-up is planned to use this share of the headroom."""
_FIRST_POWERS = (25, 50)
"""The power of the first readings, so that a slow sensor is found out before it gets hot."""
_SELDOM = 20.0
_GENTLE_HEADROOM = 15.0
"""With less headroom than this, the power is less than full until the probe first answers."""
_USUAL_DELAY = 180.0
"""Few heaters that are quick enough to overheat answer later than this."""
_WORST_NOISE = 0.8
_ENOUGH_FOR_NOISE = 20
_SHORT_WAIT, _WAIT, _LONG_WAIT = 10.0, 300.0, 1800.0
_LONGEST_PHASE = 12 * 3600.0


class Phase(Enum):
    """The steps of a run, in their order. The values are shown to the user."""

    COOLING = "cooling down first"
    HEATING = "heating at full power"
    COASTING = "watching with the power off"
    PART_POWER = "heating at part power"
    DONE = "calculating"


_PERCENT = dict(zip(Phase, ((0, 20), (20, 60), (60, 80), (80, 99), (99, 99)), strict=True))


@dataclass(frozen=True)
class StepResponse:
    """What a run has seen. The power had been off for a while before its first sample."""

    samples: tuple[Sample, ...]
    target: float
    unit: str
    noise: float
    heated_for: float
    """The heat-up's energy, in seconds of full power."""
    time_to_peak: float
    """From the end of the heat-up."""


class Experiment:
    """Decides the power during a tuning run, from the readings alone.

    1. Cooling: a heater that is in use, or near the target, first cools to gain headroom.
    2. Heating: full power shows how strong the heater is, and how late the probe answers.
    3. Coasting: with the power off, the temperature peaks and falls, which shows the losses.
    4. Part power: this shows whether the heat is proportional to the power.

    The heater's speed is unknown, so each phase ends by the shape of the curve, not by the clock.
    """

    def __init__(
        self, target: float, max_temperature: float, power_before: int, unit: str, rise_time: float
    ) -> None:
        self.phase = Phase.COOLING
        self.percent = 0
        """The progress. It never goes back."""
        self.response: StepResponse | None = None
        """Set once the phase is DONE."""
        self._target, self._unit, self._degree = target, unit, DEGREE[unit]
        self._ceiling = min(target, max_temperature - _LIMIT_MARGIN * self._degree)
        self._was_heating, self._rise_time = power_before > 0, rise_time or 2 * _LONG_WAIT
        self._noise = NoiseMeter()
        self._samples: list[Sample] = []
        """From the phases that are over."""
        self._series = TimeSeries(0)
        """The present phase."""
        self._power = self._readings = 0
        self._most_power = FULL_POWER
        self._reading: float | None = None
        self._counted_to = self._energy = 0.0
        """Percent times seconds since the last reading."""
        self._interval = math.inf
        self._fastest = self._largest_step = self._headroom = 0.0
        self._heated_for = self._time_to_peak = self._part_time = 0.0
        self._pushed_for = 0.0
        """Like `_heated_for`, but in seconds of `_most_power`."""

    def power(self, temperature: float | None, applied_power: float, now: float) -> int:
        """Return the power to apply, or raise TuningError.

        `applied_power` has been in force since the last call. Call with no temperature when the
        power changes between two readings.
        """
        if self._reading is None:
            self._series, self._counted_to = TimeSeries(now), now
        self._energy += applied_power * (now - self._counted_to)
        self._counted_to = now
        if temperature is None:
            return self._power
        self._record(temperature, now)
        if self._series.duration > _LONGEST_PHASE:
            raise TuningError("disturbed", f"the step '{self.phase.value}' took over 12 hours")
        if self.phase is Phase.COOLING:
            self._cool()
        elif self.phase is Phase.HEATING:
            self._heat()
        elif self.phase is Phase.COASTING:
            self._coast()
        elif self.phase is Phase.PART_POWER:
            self._heat_in_part()
        return self._power

    @property
    def samples(self) -> list[Sample]:
        """The run so far, with the readings that came while the model was being fitted."""
        return self._samples + self._series.samples

    def _record(self, temperature: float, now: float) -> None:
        interval = now - self._series.end
        mean_power = round(self._energy / interval, 3) if interval else 0
        if self.phase is Phase.HEATING and self._reading is not None and interval:
            self._heated_for += self._energy / FULL_POWER
            self._pushed_for += self._energy / self._most_power
            # One long interval among short ones is a gap, and not the sensor's habit.
            usual = min(interval, self._interval)
            self._check_step((temperature - self._reading) * usual / interval, usual)
            self._interval = interval
        self._series.add(temperature, mean_power, now)
        self._noise.add(temperature, now)
        self._reading, self._energy, self._readings = temperature, 0, self._readings + 1

    # The phases

    def _cool(self) -> None:
        series, headroom = self._series, self._ceiling - self._temperature
        fallen = self._highest.temperature - self._temperature
        is_falling = fallen >= 2 * self._least_change
        has_moved = self._highest.temperature - self._lowest >= 2 * self._least_change
        has_headroom = headroom >= _LEAST_HEADROOM * self._degree
        if is_falling:
            self._fastest = max(self._fastest, -series.slope(0.7))
        # Heat that was given before the run may still be on its way to the probe.
        if self._was_heating or has_moved:
            is_calm = is_falling or (self._is_level and series.duration >= _WAIT)
            is_calm &= series.duration >= _USUAL_DELAY or not self._may_rise_again
            has_slowed = -series.slope(0.7) <= self._fastest / 2 or not is_falling
        else:
            is_calm, has_slowed = True, series.duration >= _SHORT_WAIT
        patience = _LONG_WAIT if self._was_heating and not is_falling else _WAIT
        is_ample = headroom >= _AMPLE_HEADROOM * self._degree
        if is_calm and (is_ample or (has_headroom and has_slowed)):
            self._headroom = headroom
            if not is_falling:
                share = headroom / (_GENTLE_HEADROOM * self._degree)
                self._most_power = round(FULL_POWER * min(share, 1))
            self._begin(Phase.HEATING, _FIRST_POWERS[0])
        elif not has_headroom and self._is_level and series.duration >= patience:
            raise TuningError(
                "too_close",
                f"the temperature stays at {self._temperature:.1f} {self._unit} with the power "
                f"off, which leaves no room to heat; choose a target at least "
                f"{math.ceil(2 * _LEAST_HEADROOM * self._degree)} degrees above that",
            )
        else:
            self._show(fallen / (fallen + _AMPLE_HEADROOM * self._degree - min(headroom, 0)))

    def _heat(self) -> None:
        series, risen = self._series, self._temperature - self._lowest
        has_answered = risen >= 2 * self._least_change
        if has_answered or series.duration >= _USUAL_DELAY:
            self._most_power = FULL_POWER
        first_powers = _FIRST_POWERS[self._readings :]
        self._power = min((self._most_power, *first_powers))
        if self._noise.count >= _ENOUGH_FOR_NOISE:
            self._check_noise()
        if not has_answered or not self._heated_for:
            if self._heated_for >= self._rise_time:
                raise TuningError(
                    "no_response",
                    f"the temperature did not rise in {self._heated_for:.0f} s at full power; "
                    "check that the heater works and that the probe touches it",
                )
            return
        slope, earlier = series.slope(0.8), series.slope(0.6, 0.8)
        # With no losses, the heat given so far ends as the fastest slope times the time. While
        # the curve still steepens, that slope is yet to come.
        steepening = min(max(slope / earlier, 1), 1.7) if earlier > 0 else 1.7
        expected = max(risen, slope * steepening * self._pushed_for)
        used = expected / (_HEADROOM_SHARE * (self._ceiling - self._lowest))
        if risen >= 6 * self._least_change:
            self._fastest = max(self._fastest, series.slope(0.6))
        is_levelling = series.slope(0.6) < self._fastest / 3
        has_stalled = series.duration >= _WAIT and series.slope(0.5) * series.duration < risen / 10
        self._show(used)
        if used >= 1 or is_levelling or has_stalled:
            self._begin(Phase.COASTING, 0)

    def _coast(self) -> None:
        series, peak = self._series, self._highest
        self._time_to_peak = max(peak.time - series.start, self._heated_for / 50)
        fall = (peak.temperature - self._temperature) / self._least_change
        wait = series.duration / max(1.2 * self._time_to_peak, self._heated_for / 5)
        self._show(min(fall, wait / 1.2))
        if fall >= 1 and wait >= 1 and self._readings >= 4:
            self._check_noise()
            if self._largest_step > self._headroom / 3:
                raise self._slow_sensor()
            self._part_time = max(1.2 * self._time_to_peak, self._heated_for / 4)
            # It gives a third of the heat-up's heat at most, so it too stays below the target.
            percent = FULL_POWER * min(self._heated_for / 3 / self._part_time, 0.4)
            is_near = self._ceiling - self._temperature < self._headroom / 10
            self._begin(Phase.DONE if is_near else Phase.PART_POWER, round(percent))
        elif series.duration > max(_LONG_WAIT, 20 * self._heated_for):
            raise TuningError(
                "disturbed",
                "the temperature did not fall with the power off; something else warms the probe",
            )

    def _heat_in_part(self) -> None:
        series = self._series
        self._show(series.duration / self._part_time)
        to_come = series.slope(0.5) * self._time_to_peak if self._readings >= 8 else 0
        is_near = self._temperature + max(to_come, 0) >= self._ceiling - self._headroom / 20
        if is_near or (series.duration >= self._part_time and self._readings >= 3):
            self._begin(Phase.DONE, 0)

    def _begin(self, phase: Phase, power: int) -> None:
        samples = self._series.samples
        # The start of the cooling still shows the unknown power from before the run.
        self._samples += (
            samples[len(samples) * 2 // 3 :] if self.phase is Phase.COOLING else samples
        )
        self.phase, self._power, self._series = phase, power, TimeSeries(self._series.end)
        self._readings, self._fastest = 0, 0
        self._show(0)
        if phase is Phase.DONE:
            noise = max(self._noise.noise, _LEAST_NOISE * self._degree)
            times = self._heated_for, self._time_to_peak
            self.response = StepResponse(
                tuple(self._samples), self._target, self._unit, noise, *times
            )
            self._power = 0

    def _show(self, share: float) -> None:
        first, last = _PERCENT[self.phase]
        self.percent = max(self.percent, int(first + (last - first) * min(max(share, 0), 1)))

    # What the readings say

    @property
    def _temperature(self) -> float:
        return self._series.samples[-1].temperature

    @property
    def _highest(self) -> Sample:
        return max(self._series.samples, key=lambda each: each.temperature)

    @property
    def _lowest(self) -> float:
        return min(each.temperature for each in self._samples[-1:] + self._series.samples)

    @property
    def _least_change(self) -> float:
        """A smaller change may be noise."""
        return max(_LEAST_CHANGE * self._degree, 4 * self._noise.noise)

    @property
    def _may_rise_again(self) -> bool:
        """Whether it was being heated towards the target, and has not yet shown that heat."""
        first = self._series.samples[0].temperature
        has_risen = self._highest.temperature - first >= 2 * self._least_change
        return self._was_heating and self._target - first > self._degree and not has_risen

    @property
    def _is_level(self) -> bool:
        return abs(self._series.slope(0.5)) * self._series.duration < self._least_change

    def _check_step(self, step: float, interval: float) -> None:
        self._largest_step = max(self._largest_step, step)
        if interval >= _SELDOM and step * FULL_POWER / self._power > self._headroom / 3:
            raise self._slow_sensor()

    def _check_noise(self) -> None:
        if self._noise.noise <= min(self._headroom / 25, _WORST_NOISE * self._degree):
            return
        if self._noise.count < _ENOUGH_FOR_NOISE:  # so few readings scatter by the curve alone
            raise self._slow_sensor()
        raise TuningError(
            "too_noisy",
            f"the readings are too noisy: they scatter by {self._noise.noise:.1f} {self._unit}; "
            "check the probe and its cable, or choose a higher target",
        )

    def _slow_sensor(self) -> TuningError:
        return TuningError(
            "slow_sensor",
            "the sensor is too slow for this heater: the temperature moves too far between two "
            "readings; make the sensor report more often",
        )
