"""A simulated plant with its sensor and dimmer, on a clock that skips idle time."""

import math
import random
from dataclasses import dataclass

from lab2mqtt.control.controller import PiController
from lab2mqtt.control.tuning.experiment import Experiment, Phase
from lab2mqtt.control.tuning.fit import fit
from tests.support.plants import NOISE, SETTLED, HeatedPlant

ROOM = 20.0
HEARTBEAT = 300
"""A sensor that reports changes also reports after so many seconds without one."""


@dataclass(frozen=True)
class Sensor:
    """It measures every `interval`, and reports if the value has moved by `change`."""

    interval: float = 1
    change: float = 0
    noise: float = NOISE
    unit: str = "°C"
    extra_lag: float = 0
    """A third lag, which the bridge's model does not have."""
    jitter: float = 0
    """Each interval is longer or shorter by up to this share."""
    decimals: int = 1

    def shown(self, celsius):
        return celsius if self.unit == "°C" else celsius * 1.8 + 32


@dataclass(frozen=True)
class Outcome:
    """What the plant's true temperature did, in °C from the target and in seconds."""

    above: float
    below: float
    settled_after: float
    """Infinite if it was not near the target throughout the last quarter of the time."""
    swing: float
    """From the lowest temperature of that last quarter to the highest."""
    flicker: float
    """The mean change of the power from one step to the next, in that last quarter."""


class ReleasedPi:
    """The PI controller, behind the predictive controller's methods."""

    step_interval = math.inf

    def __init__(self, band=2, integral_time=600):
        self._pi, self._time = PiController(band, integral_time), None

    def observe(self, temperature, _applied, now):
        self._seconds = 0 if self._time is None else now - self._time
        self._temperature, self._time = temperature, now

    def power(self, target):
        return self._pi.power(target - self._temperature, self._seconds)


class HeaterLoop:
    """Runs experiments and controllers on one plant. Its methods take temperatures in °C."""

    def __init__(self, spec, sensor=None, *, power_curve=lambda level: level, seed=0, room=ROOM):
        self.plant, self.sensor = HeatedPlant(spec, room=room), sensor or Sensor()
        self.target = ROOM + spec.step
        self.power, self.reading = 0, round(self.sensor.shown(room), self.sensor.decimals)
        self.most_power = 100
        """A test lowers this to stand for a guard, or for a dimmer that is offline."""
        self.temperature = self.highest = room
        self._measures_at, self._reported_at = self.sensor.interval, 0.0
        self._power_curve, self._random = power_curve, random.Random(seed)

    @property
    def now(self):
        return self.plant.time

    @property
    def rise_time(self):
        """As released, or longer if the plant needs that."""
        spec = self.plant.spec
        return max(900, spec.delay + spec.lags[0] / 2)

    def wait(self, seconds):
        """Let time pass at the present power, with no reading."""
        heat = self._power_curve(round(self.power * 2.55) / 255)
        main_lag, lag = self.plant.spec.lags[0], self.sensor.extra_lag
        steps = math.ceil(seconds / max(min(main_lag / 100, 1), main_lag / 500) - 1e-6)
        for _ in range(steps):
            self.plant.advance(seconds / steps, heat)
            follows = -math.expm1(-seconds / steps / lag) if lag else 1
            self.temperature += follows * (self.plant.temperature - self.temperature)
            self.highest = max(self.highest, self.temperature)

    def read(self, timeout=math.inf):
        """Wait for the sensor's next report. Return None if `timeout` passes first."""
        sensor, deadline = self.sensor, self.now + timeout
        while self._measures_at <= deadline + 1e-6:
            self.wait(self._measures_at - self.now)
            unevenness = 1 + sensor.jitter * self._random.uniform(-1, 1)
            self._measures_at = self.now + sensor.interval * unevenness
            value = sensor.shown(self._random.gauss(self.temperature, sensor.noise))
            value = round(value, sensor.decimals)
            has_changed = round(abs(value - self.reading), 6) >= sensor.change
            if has_changed or self.now - self._reported_at >= HEARTBEAT:
                self.reading, self._reported_at = value, self.now
                return value
        self.wait(deadline - self.now)
        return None

    def experiment(self, *, rise_time=None, headroom=10):
        rise_time = self.rise_time if rise_time is None else rise_time
        target, limit = map(self.sensor.shown, (self.target, self.target + headroom))
        return Experiment(target, limit, self.power, self.sensor.unit, rise_time)

    def record(self, experiment=None, each_reading=lambda: None):
        """Run an experiment. Afterwards `highest` is the highest temperature that it caused."""
        experiment, self.highest = experiment or self.experiment(), self.temperature
        self._apply(experiment.power(self.reading, self.power, self.now))
        while not experiment.response:
            self._apply(experiment.power(self.read(), self.power, self.now))
            each_reading()
            if experiment.phase is Phase.COOLING:  # heat from before is not the run's doing
                self.highest = self.temperature
        return experiment.response

    def tune(self, experiment=None):
        return fit(self.record(experiment))

    def hold(self, controller, seconds, target=None, each_reading=lambda: None, ramp_rate=0):
        """Regulate for a time. With `ramp_rate`, in °C a second, a ramp leads to the target."""
        target = self.target if target is None else target
        shown = self.sensor.shown
        ramp = (shown(target), shown(ramp_rate) - shown(0)) if ramp_rate else ()
        self.working_target = self.temperature if ramp_rate else target

        def step():
            began = self.now
            self._apply(controller.power(shown(self.working_target), *ramp))
            controller.observe(self.read(controller.step_interval), self.power, self.now)
            most = ramp_rate * (self.now - began)
            self.working_target += min(max(target - self.working_target, -most), most)
            each_reading()

        controller.observe(self.reading, self.power, self.now)
        return self.watch(seconds, target, step)

    def watch(self, seconds, target, step):
        """Call `step`, which lets time pass, and return what the temperature has done."""
        target = self.target if target is None else target
        start, last_quarter = self.now, self.now + 0.75 * seconds
        above = below = 0.0
        unsettled_at, changes, late = start, [], []
        while self.now < start + seconds:
            before, self.highest = self.power, self.temperature
            step()
            over, under = self.highest - target, target - self.temperature
            above, below = max(above, over), max(below, under)
            if max(over, under) > SETTLED:
                unsettled_at = self.now
            if self.now > last_quarter:
                changes.append(abs(self.power - before))
                late.append(self.temperature)
        settled_after = unsettled_at - start if unsettled_at < last_quarter else math.inf
        swing = max(late) - min(late)
        return Outcome(above, below, settled_after, swing, sum(changes) / len(changes))

    def _apply(self, power):
        self.power = min(power, self.most_power)
