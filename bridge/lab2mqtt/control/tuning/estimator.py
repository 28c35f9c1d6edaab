"""Runs a heater's model beside the real heater, and corrects it at each reading."""

import math
from collections import deque

from .least_squares import Vector
from .model import HeaterModel

_MOST_IN_TRANSIT = 12
_CORE_DOUBT = 8.0
"""The higher this is, the more a surprise counts as a single event and not as a lasting loss."""


class Estimator:
    """A Kalman filter for the probe's temperature, the core's, and the extra heat.

    The extra heat is whatever the model lacks, such as an open door or a warmer room. Making up
    for it leaves no steady offset. It follows from the power that was really applied, so it
    cannot wind up.
    """

    def __init__(
        self, model: HeaterModel, temperature: float, heat: float, extra_heat: float, now: float
    ) -> None:
        self.probe = self.core = temperature
        self.extra_heat = extra_heat
        self.time = now
        self._model = model
        self._in_transit: deque[tuple[float, float]] = deque([(model.delay, heat)])
        """The heat within the delay, the oldest first, as pairs of seconds and heat."""
        self._covariance: list[Vector] | None = None

    def advance(self, heat: float, now: float) -> None:
        """Let time pass in which the heater was given this heat."""
        seconds, self.time = now - self.time, now
        if seconds <= 0:
            return
        self._send(heat, seconds)
        while seconds > 0 and self._in_transit:
            length, arriving = self._in_transit.popleft()
            if length > seconds:
                self._in_transit.appendleft((length - seconds, arriving))
            self.core, self.probe = self._model.advance(
                self.core, self.probe, arriving + self.extra_heat, min(length, seconds)
            )
            seconds -= length

    def correct(self, temperature: float, interval: float, response_time: float) -> None:
        """Take a reading, `interval` after the last. A surprise is learned in `response_time`."""
        covariance = self._spread(interval, response_time)
        # A reading counts for the time that it stands for, so their rate does not matter.
        variance = covariance[0][0] + 1 / min(interval, response_time)
        gains = [each / variance for each in covariance[0]]
        surprise = temperature - self.probe
        self.probe += gains[0] * surprise
        self.core += gains[1] * surprise
        self.extra_heat += gains[2] * surprise
        self._covariance = [
            [each - gain * first for each, first in zip(row, covariance[0], strict=True)]
            for row, gain in zip(covariance, gains, strict=True)
        ]

    def after_the_delay(self) -> tuple[float, float]:
        """The core and the probe at the first moment that new power can affect."""
        core, probe = self.core, self.probe
        for seconds, heat in self._in_transit:
            core, probe = self._model.advance(core, probe, heat + self.extra_heat, seconds)
        return core, probe

    def _send(self, heat: float, seconds: float) -> None:
        if self._in_transit:
            length, last = self._in_transit[-1]
            if last == heat or length + seconds < self._model.delay / _MOST_IN_TRANSIT:
                self._in_transit.pop()
                heat, seconds = heat + (last - heat) * length / (length + seconds), length + seconds
        self._in_transit.append((seconds, heat))

    def _spread(self, seconds: float, response_time: float) -> list[Vector]:
        """Return the covariance of probe, core and extra heat after `seconds` with no reading."""
        model, speed = self._model, 1 / response_time
        cooling, rate = model.cooling_constant(self.core), model.fastest_rate
        # These drifts, in variance a second, give the filter the wanted speed.
        drift = speed**2 * (1 + (speed * model.probe_lag) ** 2)
        core_drift, heat_drift = _CORE_DOUBT * drift, drift * (speed**2 + cooling**2) / rate**2
        covariance = self._covariance or [
            [100 * speed, 100 * speed, 0],
            [100 * speed, 100 * speed + 10 * core_drift * response_time, 0],
            [0, 0, heat_drift * response_time],
        ]
        steps = min(math.ceil(4 * seconds / response_time), 20)
        step = seconds / steps
        follows = -math.expm1(-step / model.probe_lag)
        cools = -math.expm1(-step * cooling)
        warms = rate * cools / cooling
        for _ in range(steps):
            covariance[1][1] += core_drift * min(step, response_time)
            covariance[2][2] += heat_drift * min(step, response_time)
            for _side in range(2):  # F P F', with the model's equations as F
                columns = []
                for probe, core, heat in covariance:
                    core += warms * heat - cools * core
                    columns.append((probe + follows * (core - probe), core, heat))
                covariance = [list(row) for row in zip(*columns, strict=True)]
        return covariance
