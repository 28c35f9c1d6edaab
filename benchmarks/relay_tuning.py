"""The method of Klipper and Marlin, rebuilt from its description, to compare the tuning with."""

import math

from tests.support.heater_loop import HeaterLoop

SWITCH_BACK = 1.0
"""The relay switches off at the target, and on again so many degrees below it."""
PEAKS = 12


class RelayTest:
    """Switches between full power and none, and measures the swing that this causes."""

    def __init__(self, target):
        self._target, self._is_on = target, True
        self._extreme, self._peaks = (math.inf, 0.0), []

    @property
    def is_done(self):
        return len(self._peaks) >= PEAKS

    def power(self, temperature, _applied, now):
        if (temperature < self._extreme[0]) == self._is_on:
            self._extreme = (temperature, now)
        limit = self._target if self._is_on else self._target - SWITCH_BACK
        if (temperature >= limit) == self._is_on:
            self._peaks.append(self._extreme)
            self._is_on, self._extreme = not self._is_on, (temperature, now)
        return 100 * self._is_on

    def gains(self):
        """Ziegler and Nichols' gain, integral time and derivative time, from the median cycle."""
        peaks = self._peaks
        cycles = sorted(
            (peaks[n][1] - peaks[n - 2][1], abs(peaks[n][0] - peaks[n - 1][0]) / 2)
            for n in range(4, len(peaks))
        )
        period, amplitude = cycles[len(cycles) // 2]
        ultimate_gain = 4 * 50 / (math.pi * amplitude)  # the relay swings by 50 % either way
        return 0.6 * ultimate_gain, period / 2, period / 8


class Pid:
    """A PID controller with a smoothed derivative, whose integral rests at the power's limits."""

    step_interval = math.inf

    def __init__(self, gain, integral_time, derivative_time):
        self._gain, self._integral_time = gain, integral_time
        self._derivative_time = derivative_time
        self._integral = self._slope = self._seconds = 0.0
        self._last = None

    def observe(self, temperature, _applied, now):
        if self._last and now > self._last[1]:
            self._seconds = now - self._last[1]
            smoothing = max(self._derivative_time / 5, self._seconds)
            self._slope += (temperature - self._last[0] - self._slope * self._seconds) / smoothing
        self._last = (temperature, now)

    def power(self, target):
        error = target - self._last[0]
        grown = self._integral + self._gain * error * self._seconds / self._integral_time
        grown = min(max(grown, 0), 100)
        power = self._gain * (error - self._derivative_time * self._slope) + grown
        if 0 <= power <= 100:
            self._integral = grown
        return min(max(power, 0), 100)


class PidLoop(HeaterLoop):
    """A plant under the PID controller that the relay test has tuned, with no guards."""

    def __init__(self, spec, *, gains, **options):
        super().__init__(spec, **options)
        self._pid = Pid(*gains)

    def regulate(self, seconds):
        return self.hold(self._pid, seconds)
