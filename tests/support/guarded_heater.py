"""A thermostat's rules in a closed loop with a plant and a probe that can fail, in made-up time."""

import math
import random
from dataclasses import dataclass, replace
from functools import cache

from lab2mqtt.control.controller import FULL_POWER
from lab2mqtt.control.parameters import Parameters
from lab2mqtt.control.record import ThermostatRecord
from lab2mqtt.control.regulation import Regulation
from lab2mqtt.control.response_check import ResponseCheck
from lab2mqtt.control.rules import ThermostatRules
from lab2mqtt.control.settings import EXTERNAL, ThermostatConfig, default_settings
from lab2mqtt.control.tuning.failure import TuningError
from lab2mqtt.control.tuning.fit import fit
from lab2mqtt.control.tuning.model import HeaterModel
from tests.support.plants import EIGHT_PLANTS, NOISE, HeatedPlant, random_spec
from tests.support.thermostat_bench import MemorySection

ROOM, DEFAULT_RISE_TIME, LEVELS = 20.0, 900, 255
NO_LIMIT = 2000
"""A `max_temperature` that leaves the other guards to act alone."""


@dataclass(frozen=True)
class Sensor:
    """How the probe's temperature is reported. `noise` and `dead_band` are in °C."""

    name: str
    per_rise_time: int = 150
    """The number of readings in one `rise_time`."""
    noise: float = NOISE
    dead_band: float = 0
    is_fahrenheit: bool = False
    heartbeat: float = 0
    """An unchanged reading is sent only after this share of a `rise_time`."""
    is_external: bool = False


USUAL = Sensor("usual")
SENSORS = (
    USUAL,
    Sensor("without noise", 60, noise=0),
    Sensor("in °F", is_fahrenheit=True),
    Sensor("once a minute", 15, is_external=True),
    Sensor("in steps of 0.2 °C", 60, dead_band=0.2),
    Sensor("only on a change of 0.2 °C", 60, dead_band=0.2, heartbeat=0.25, is_external=True),
    Sensor("with 0.1 °C of noise", noise=0.1),
)


@cache
def suitable_rise_time(spec, least=DEFAULT_RISE_TIME):
    """Twice the time of the first or the last degree at full power, if `least` is too short."""
    plant, times = HeatedPlant(spec), []
    for rise in (1, spec.step - 1, spec.step):
        while plant.temperature < plant.room + rise:
            plant.advance(spec.lags[0] / 200, 1.0)
        times.append(plant.time)
    return max(least, 2 * times[0], 2 * (times[2] - times[1]))


def holding_power(spec):
    """The percentage that holds the plant's usual target."""
    return FULL_POWER * (spec.step / spec.rise) ** spec.loss_exponent


def calm_tuning(spec, interval):
    """A `band` and an `integral_time` with which it does not swing, if read at this interval."""
    lag, second_lag = spec.lags
    return max(2, 2 * spec.rise * (spec.delay + interval + second_lag / 2) / lag), lag + second_lag


def seeded_heater(seed, **options):
    """The seeds go through the sensors in turn, each on the eight plants and then on random ones.

    Every eighth heater is a quick one, such as a test of the running bridge uses.
    """
    number, kind = divmod(seed, len(SENSORS) + 1)
    if kind < len(SENSORS):
        spec = EIGHT_PLANTS[number] if number < len(EIGHT_PLANTS) else random_spec(seed)
        return GuardedHeater(spec, SENSORS[kind], seed=seed, **options)
    rng, spec = random.Random(-seed), random_spec(seed)
    lag = rng.uniform(2, 20)
    spec = replace(spec, lags=(lag, lag * rng.uniform(0.01, 0.2)), delay=lag * rng.uniform(0, 0.05))
    rise_time = suitable_rise_time(spec, rng.uniform(4, 20))
    readings = round(rise_time * rng.choice((1, 2, 5, 10)))
    sensor = Sensor("quick", readings, noise=rng.choice((0, NOISE, 0.05)))
    return GuardedHeater(spec, sensor, rise_time=rise_time, seed=seed, **options)


class PromptOutput:
    """A `PowerOutput` whose dimmer takes each level at once."""

    online, owes_off, off_is_in_doubt, trouble = True, False, False, None

    def __init__(self):
        self.power, self._is_regulated = 0, False

    @property
    def at_full_power(self):
        return self.power == FULL_POWER

    def begin_regulating(self):
        self._is_regulated = True

    def end_regulating(self):
        if self._is_regulated:
            self.power, self._is_regulated = 0, False

    def regulate(self, percent, _now):
        self.power = percent

    set_manual_power = regulate

    def adjust_manual_power(self, percent, _now):
        self.power = self.power and max(percent, 1)

    def owe_off(self):
        self.power = 0

    def inhibit(self, inhibited):
        self.power = 0 if inhibited else self.power


class GuardedHeater:
    """Runs `ThermostatRules` as the thermostat does. Durations are in `rise_time`, degrees in °C.

    Once a guard has cut the power, `fault` names it, and nothing more happens.
    """

    def __init__(
        self, spec, sensor=USUAL, *, rise_time=None, seed=0, limit=NO_LIMIT, has_response_check=True
    ):
        self.spec, self.sensor, self._has_response_check = spec, sensor, has_response_check
        self.rise_time = rise_time or suitable_rise_time(spec)
        self.plant, self.random = HeatedPlant(spec, room=ROOM), random.Random(seed)
        self.target, self.manual = None, 0
        self.is_silent = False
        self.room_drift = 0.0
        """Degrees in a `rise_time`."""
        self.peak, self._before_dip = ROOM, ROOM
        self.dips = []
        """How far the temperature has fallen in each dip."""
        self._unit, self._scale = ("°F", 1.8) if sensor.is_fahrenheit else ("°C", 1)
        self._probe = self._probe_lag = self._frozen = self._sent = None
        self._reported, self._frozen_noise, self._sent_at = math.inf, 0, 0.0
        self._interval = self.rise_time / sensor.per_rise_time
        self.calm_tuning = calm_tuning(spec, self._interval)
        self.config = ThermostatConfig(
            EXTERNAL if sensor.is_external else "chamber.channel_1",
            self._in_unit(limit),
            sensor_timeout=self.rise_time + 2 * self._interval,
            rise_time=self.rise_time,
        )
        self._storage = MemorySection()
        band, integral_time = self.calm_tuning
        parameters = Parameters(band * self._scale, integral_time, 0)
        self._start(default_settings(self.config, self._unit, "here"), parameters)

    @property
    def time(self):
        return self.plant.time / self.rise_time

    @property
    def fault(self):
        return self.rules.settings.fault

    @property
    def is_dipping(self):
        return self.rules.checks.response.is_testing

    def set_parameters(self, band, integral_time):
        parameters = Parameters(band * self._scale, integral_time, 0)
        self.rules.set_parameters(parameters, self.plant.time)

    def set_ramp(self, degrees):
        """The ramp moves by so many degrees in a `rise_time`."""
        rate, before = degrees * self._scale * 60 / self.rise_time, self.rules.regulation.parameters
        self.rules.set_parameters(before.with_value("ramp_rate", rate), self.plant.time)

    def give_model(self):
        """Steer by the plant's own model, as after a tuning run, but without the time for one."""
        spec, scale = self.spec, self._scale
        shape = *spec.lags, spec.delay, spec.loss_exponent, 1
        noise = max(self.sensor.noise, 0.04) * scale
        model = HeaterModel(self._in_unit(ROOM), spec.rise * scale, *shape, noise)
        self._start(self.rules.settings, self.rules.regulation.parameters.tuned(model))

    def tune(self):
        """Make a tuning run at the usual target, and fit its model."""
        self._have_reading()
        self.rules.tune(self._in_unit(ROOM + self.spec.step), self.plant.time)
        while experiment := self.rules.regulation.experiment:
            if not experiment.response:
                self.step()
                continue
            try:
                result = fit(experiment.response)
            except TuningError as error:
                result = error
            self.rules.tuning_ended(result, self.plant.time)

    def heat(self, share=1.0):
        """Regulate to this share of the plant's usual step."""
        self.heat_to(ROOM + share * self.spec.step)

    def heat_to(self, target):
        if not self.fault:
            self._have_reading()
            self.target, self.manual = round(target, 1), 0
            self.rules.set_target(self._in_unit(self.target), self.plant.time)
            self.rules.heat(self.plant.time)

    def set_manual_power(self, percent):
        if not self.fault:
            self._have_reading()
            if self.target is not None:  # or else the power may be taken for a part of a scene
                self.rules.set_off(self.plant.time)
            self.target, self.manual = None, round(percent)
            self.rules.set_manual_power(self.manual, self.plant.time)

    def warm_up(self, percent):
        """Put the plant in the steady state of this power, unseen by the guards."""
        plant, spec = self.plant, self.spec
        plant.advance(spec.delay, percent / FULL_POWER)
        plant.advance(spec.delay, percent / FULL_POWER)
        rise = spec.rise * (percent / FULL_POWER) ** (1 / spec.loss_exponent)
        plant.core = plant.temperature = plant.room + rise
        self.rules.regulation.pi.integral = percent

    def freeze(self, temperature=None, *, is_noisy=False):
        self._frozen_noise = self.sensor.noise if is_noisy else 0
        self._frozen = self._reported if temperature is None else temperature

    def drop_probe(self, lag=0.0):
        self._probe, self._probe_lag = self.plant.temperature, lag

    def restart(self, pause=0.0):
        """The bridge is away for a while, and the user then repeats the manual power."""
        old = self.rules
        old.stop(self.plant.time)
        ThermostatRecord(self._storage).keep_progress(old.regulation.pi, old.checks)
        self._advance_to(self.plant.time + pause * self.rise_time)
        self._start(old.settings, old.regulation.parameters)
        if self.target is None:
            self.set_manual_power(self.manual)
        self._have_reading()

    def run(self, duration):
        for _ in range(max(round(duration * self.sensor.per_rise_time), 1)):
            if self.fault:
                return
            self.step()

    def step(self):
        """Go on to the sensor's next measurement."""
        plant, rules, end = self.plant, self.rules, self.plant.time + self._interval
        rules.pass_time(plant.time)
        while (wake_at := rules.wake_at) < end - 1e-6:
            self._advance_to(wake_at)
            rules.wake(wake_at)
            rules.pass_time(wake_at)
        self._advance_to(end)
        plant.room += self.room_drift / self.sensor.per_rise_time
        reading, silence = self._measure(), plant.time - self._sent_at
        is_due = reading != self._sent or silence >= self.sensor.heartbeat * self.rise_time
        if is_due and not self.is_silent:
            self._send(reading)

    def _start(self, settings, parameters):
        record, now, self.output = ThermostatRecord(self._storage), self.plant.time, PromptOutput()
        regulation = Regulation(parameters, record.controller(parameters), self._unit)
        checks = record.checks(self.config, self._unit, now)
        if not self._has_response_check:
            checks.response = ResponseCheck(0)
        self.rules = ThermostatRules(self.config, settings, self.output, regulation, checks, now)

    def _advance_to(self, time):
        plant, heat = self.plant, round(self.output.power * LEVELS / FULL_POWER) / LEVELS
        seconds = time - plant.time
        # A step must be short beside the lags, and must not swallow the delay.
        longest = min(self.spec.lags[0] / 4, max(self.spec.delay, self.rise_time / 100))
        for _ in range(parts := math.ceil(seconds / longest)):
            plant.advance(seconds / parts, heat)
            self.peak = max(self.peak, plant.temperature)
            if self.is_dipping:
                self.dips[-1] = max(self.dips[-1], self._before_dip - plant.temperature)
        plant.time = time

    def _have_reading(self):
        if self.rules.temperature is None:
            self._send(self._measure())

    def _send(self, reading):
        was_dipping, now = self.is_dipping, self.plant.time
        self._sent, self._sent_at = reading, now
        self.rules.read(reading, now)
        if self.is_dipping and not was_dipping:
            self._before_dip = self.plant.temperature
            self.dips.append(0)

    def _measure(self):
        temperature = self.plant.temperature
        if self._probe is not None:
            lag = self._probe_lag * self.sensor.per_rise_time
            left = math.exp(-1 / lag) if lag else 0
            temperature = self._probe = self.plant.room + (self._probe - self.plant.room) * left
        if self._frozen is None:
            temperature = self.random.gauss(temperature, self.sensor.noise)
        else:
            temperature = self.random.gauss(self._frozen, self._frozen_noise)
        if abs(round(temperature, 1) - self._reported) >= self.sensor.dead_band - 1e-9:
            self._reported = round(temperature, 1) if self.sensor.dead_band else temperature
        return self._in_unit(self._reported)

    def _in_unit(self, celsius):
        return round(celsius * 1.8 + 32 if self.sensor.is_fahrenheit else celsius, 1)
