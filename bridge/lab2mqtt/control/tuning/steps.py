"""The four steps of a tuning run.

The heater's speed is unknown, so a step ends by the shape of the curve and not by the clock.
"""

import math
from dataclasses import dataclass, field

from lab2mqtt.control.controller import FULL_POWER
from lab2mqtt.control.series import DEGREE, NoiseMeter, TimeSeries

from .failure import TuningError

# Temperatures are in °C here, and times in seconds.
_LEAST_CHANGE = 0.25
_AMPLE_HEADROOM, _LEAST_HEADROOM = 10.0, 3.0
_GENTLE_HEADROOM = 15.0
"""With less headroom than this, the power stays low until the probe has answered."""
_TRIAL_TIME = 30.0
"""A quick heater can overshoot before its probe answers at all, so the power is halved so long."""
_HEADROOM_SHARE = 0.7
"""The heat-up is planned to use this share of the headroom."""
_FIRST_POWERS = (25, 50)
"""The power of the first readings is low, so that a slow sensor is found out before it gets hot."""
_HIGHEST_PART_POWER = 70
_LOW_POWER = 10
"""Up to this power, a heater counts as at rest."""
_ENOUGH_FOR_SLOPE = 6
_CLEAR_RISE = 40
"""A heat-up of so many times the noise shows the shape of the curve."""
_MOST_STEEPENING = 1.7
_ROOM_TO_DOUBLE = 0.5
"""The power is doubled while less than this share of the planned rise is under way."""
_SHORT_WAIT, _WAIT, _LONG_WAIT = 10.0, 300.0, 1800.0


@dataclass(frozen=True)
class Conditions:
    """What all the steps of one run share."""

    ceiling: float
    """The temperature is to stay below this."""
    unit: str
    rise_time: float
    noise: NoiseMeter = field(default_factory=NoiseMeter)

    @property
    def degree(self) -> float:
        return DEGREE[self.unit]

    @property
    def least_change(self) -> float:
        """A smaller change may be noise."""
        return max(_LEAST_CHANGE * self.degree, 4 * self.noise.noise)


class Step:
    """One step, with the readings that it has seen. This base class leaves the power off."""

    def __init__(self, conditions: Conditions, now: float) -> None:
        self.series = TimeSeries(now)
        self.power = 0
        self.progress = 0.0
        """An estimate, from 0 to about 1."""
        self._conditions = conditions

    @property
    def unchanged_at(self) -> float:
        """From this time on, a silent sensor counts as one whose reading has not changed."""
        return math.inf

    def update(self) -> bool:
        """Decide the power after a reading was added. Return True if the step is over."""
        return False


class Cooling(Step):
    """A heater that is in use first cools, until it has headroom and no heat is under way."""

    def __init__(self, conditions: Conditions, now: float, power_before: int) -> None:
        super().__init__(conditions, now)
        self._power_before, self._fastest_fall = power_before, 0.0

    @property
    def headroom(self) -> float:
        return self._conditions.ceiling - self.series.latest

    @property
    def unchanged_at(self) -> float:
        # A sensor that reports only changes stays silent for as long as the heater is at rest.
        is_waiting = self.series.readings == 1 and not self._power_before
        return self.series.start + _SHORT_WAIT if is_waiting else math.inf

    @property
    def is_falling(self) -> bool:
        fallen = self.series.highest.temperature - self.series.latest
        return fallen >= 2 * self._conditions.least_change

    @property
    def fall(self) -> float:
        """The degrees that it now loses in a second."""
        return max(-self.series.slope(0.7), 0) if self.is_falling else 0

    def update(self) -> bool:
        series, conditions = self.series, self._conditions
        is_ample = self.headroom >= _AMPLE_HEADROOM * conditions.degree
        has_headroom = self.headroom >= _LEAST_HEADROOM * conditions.degree
        if self.is_falling:
            # Once the fall slows, the heat from before has arrived, and the losses have shown.
            fall = self.fall
            self._fastest_fall = max(self._fastest_fall, fall)
            enough = 0.75 if is_ample else 0.5
            slowed = 1 - fall / self._fastest_fall if self._fastest_fall else 0
            fallen = series.highest.temperature - series.latest
            nearness = fallen / (fallen + _AMPLE_HEADROOM * conditions.degree)
            self.progress = max(slowed / (1 - enough), nearness)
            if has_headroom and slowed >= 1 - enough:
                return True
        elif self._power_before <= _LOW_POWER and is_ample and not self._has_moved:
            return True
        return self._is_at_rest(has_headroom)

    @property
    def _has_moved(self) -> bool:
        span = self.series.highest.temperature - self.series.lowest
        return span >= 2 * self._conditions.least_change

    def _is_at_rest(self, has_headroom: bool) -> bool:
        series, conditions = self.series, self._conditions
        if abs(series.slope(0.5)) * series.duration >= conditions.least_change:
            return False
        if has_headroom:
            was_at_rest = not (self._power_before or self._has_moved)
            return series.end >= series.start + (_SHORT_WAIT if was_at_rest else _WAIT)
        if series.duration >= (_LONG_WAIT if self._power_before and not self.is_falling else _WAIT):
            raise TuningError(
                "too_close",
                f"the temperature stays at {series.latest:.1f} {conditions.unit} with the power "
                f"off, which leaves no room to heat; choose a target at least "
                f"{math.ceil(2 * _LEAST_HEADROOM * conditions.degree)} degrees above that",
            )
        return False


class Heating(Step):
    """High power shows how strong the heater is, and how late the probe answers."""

    def __init__(self, conditions: Conditions, cooling: Cooling) -> None:
        super().__init__(conditions, cooling.series.end)
        self._start, self._fall, self._fastest = cooling.series.latest, cooling.fall, 0.0
        share = cooling.headroom / (_GENTLE_HEADROOM * conditions.degree)
        self._gentle_level = round(FULL_POWER * min(share, 1))
        # A warm heater spends a part of its power on its losses.
        most = self._gentle_level if self._fall else self._gentle_level // 2
        self._level = self._level_before = min(most, FULL_POWER // 2)
        self._shows_at = 0.0
        self.power = min(self._level, _FIRST_POWERS[0])

    def update(self) -> bool:
        series, conditions = self.series, self._conditions
        lowest = min(self._start, series.lowest)
        risen = series.latest - lowest
        headroom = conditions.ceiling - lowest
        # With few readings, a steep start is measured as noise.
        if risen >= min(2 * conditions.least_change, headroom / 4) and series.energy:
            if self._is_enough(risen, headroom):
                return True
        elif series.energy >= conditions.rise_time:
            raise TuningError(
                "no_response",
                f"the temperature did not rise after {series.energy:.0f} s at full power; check "
                "that the heater works and that the probe touches it, or raise rise_time if the "
                "heater is very slow",
            )
        elif series.duration >= conditions.rise_time / 2:
            self._raise_to(FULL_POWER)
        elif series.duration >= _TRIAL_TIME:
            self._raise_to(self._gentle_level)
        self.power = min((self._level, *_FIRST_POWERS[series.readings :]))
        return False

    @property
    def _level_shown(self) -> int:
        """For a while after the power was raised, the slope still shows the lower power."""
        return self._level if self.series.duration >= self._shows_at else self._level_before

    def _is_enough(self, risen: float, headroom: float) -> bool:
        series = self.series
        self.progress = max(risen, self._expected_rise()) / (_HEADROOM_SHARE * headroom)
        if self.progress >= 1:
            return True
        if risen >= 6 * self._conditions.least_change:
            self._fastest = max(self._fastest, series.slope(0.6))
        is_levelling = series.slope(0.6) < self._fastest / 3
        has_stalled = series.duration >= _WAIT and series.slope(0.5) * series.duration < risen / 10
        if self._level_shown < self._level:
            return False
        if self._level == FULL_POWER:
            return is_levelling or has_stalled
        if series.readings < _ENOUGH_FOR_SLOPE:
            return False
        # The tangent to the curve tells when the probe began to answer.
        slope = series.slope(0.8)
        answered_for = min(risen / slope, series.duration / 2) if slope > 0 else 0
        if self.progress * FULL_POWER / self._level < 0.4:
            self._raise_to(FULL_POWER, answered_for)
        elif is_levelling or has_stalled or self.progress < _ROOM_TO_DOUBLE:
            self._raise_to(2 * self._level, answered_for)
        return False

    def _expected_rise(self) -> float:
        """With no more losses, the heat so far ends as the fastest slope times the time."""
        series, fall = self.series, self._fall
        slope, earlier = series.slope(0.8) + fall, series.slope(0.6, 0.8) + fall
        # While the curve still steepens, the fastest slope is yet to come.
        steepening = slope / earlier if earlier > 0 else _MOST_STEEPENING
        slope *= min(max(steepening, 1), _MOST_STEEPENING)
        return slope * series.energy * FULL_POWER / self._level_shown - fall * series.duration

    def _raise_to(self, level: int, answered_for: float = 0) -> None:
        if (level := min(level, FULL_POWER)) > self._level:
            self._level_before = self._level_shown
            self._level, self._shows_at = level, 2 * self.series.duration - answered_for


class Coasting(Step):
    """With the power off the temperature peaks and falls, which shows the lags and the losses."""

    def __init__(self, conditions: Conditions, heating: Heating) -> None:
        super().__init__(conditions, heating.series.end)
        self.heated_for = heating.series.energy

    @property
    def time_to_peak(self) -> float:
        return max(self.series.highest.time - self.series.start, self.heated_for / 50)

    def update(self) -> bool:
        series = self.series
        fall = (series.highest.temperature - series.latest) / self._conditions.least_change
        wait = series.duration / max(1.2 * self.time_to_peak, self.heated_for / 5)
        self.progress = min(fall, wait)
        if self.progress < 1 and series.duration > max(_LONG_WAIT, 20 * self.heated_for):
            raise TuningError(
                "disturbed",
                "the temperature did not fall with the power off; something else warms the probe",
            )
        return self.progress >= 1 and series.readings >= 4


class PartPower(Step):
    """A lower power shows whether the heat is proportional to the power."""

    def __init__(self, conditions: Conditions, coasting: Coasting, headroom: float) -> None:
        super().__init__(conditions, coasting.series.end)
        self._time_to_peak, heated_for = coasting.time_to_peak, coasting.heated_for
        self._length = max(1.2 * self._time_to_peak, heated_for / 4)
        self._highest = conditions.ceiling - headroom / 20
        # It gives a third of the heat-up's heat at most, so that it too stays below the target.
        self.power = round(FULL_POWER * min(heated_for / 3 / self._length, 0.4))
        room = conditions.ceiling - coasting.series.latest
        gained = headroom - (conditions.ceiling - coasting.series.highest.temperature)
        if room < headroom / 10:
            self.power = 0
        elif 0 < gained < min(room, _CLEAR_RISE * conditions.noise.noise):
            # Noise has ended the heat-up early. What it gained tells how much more heat is safe.
            energy = heated_for * _HEADROOM_SHARE * room / gained
            self._length = max(self._length, energy * FULL_POWER / _HIGHEST_PART_POWER)
            self.power = round(FULL_POWER * energy / self._length)

    def update(self) -> bool:
        series = self.series
        self.progress = series.duration / self._length
        to_come = series.slope(0.5) * self._time_to_peak if series.readings >= 8 else 0
        is_near = series.latest + max(to_come, 0) >= self._highest
        return not self.power or is_near or (self.progress >= 1 and series.readings >= 3)
