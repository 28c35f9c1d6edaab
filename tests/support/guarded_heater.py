"""A heater in a closed loop with its controller and both guards, on a plant and in made-up time."""

import json
import math
import random
from dataclasses import dataclass, replace
from functools import cache

from lab2mqtt.control.controller import FULL_POWER, PiController
from lab2mqtt.control.response_check import PROGRESS, ResponseCheck
from lab2mqtt.control.rise_check import NEAR_TARGET, RiseCheck
from tests.support.plants import EIGHT_PLANTS, NOISE, HeatedPlant, random_spec

ROOM, DEFAULT_RISE_TIME, LEVELS = 20.0, 900, 255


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


USUAL = Sensor("usual")
SENSORS = (
    USUAL,
    Sensor("without noise", 60, noise=0),
    Sensor("in °F", is_fahrenheit=True),
    Sensor("once a minute", 15),
    Sensor("in steps of 0.2 °C", 60, dead_band=0.2),
    Sensor("only on a change of 0.2 °C", 60, dead_band=0.2, heartbeat=0.25),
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


def seeded_heater(seed):
    """The seeds go through the sensors in turn, each on the eight plants and then on random ones.

    Every eighth heater is a quick one, such as a test of the running bridge uses.
    """
    number, kind = divmod(seed, len(SENSORS) + 1)
    if kind < len(SENSORS):
        spec = EIGHT_PLANTS[number] if number < len(EIGHT_PLANTS) else random_spec(seed)
        return GuardedHeater(spec, SENSORS[kind], seed=seed)
    rng, spec = random.Random(-seed), random_spec(seed)
    lag = rng.uniform(2, 20)
    spec = replace(spec, lags=(lag, lag * rng.uniform(0.01, 0.2)), delay=lag * rng.uniform(0, 0.05))
    rise_time = suitable_rise_time(spec, rng.uniform(4, 20))
    readings = round(rise_time * rng.choice((1, 2, 5, 10)))
    sensor = Sensor("quick", readings, noise=rng.choice((0, NOISE)))
    return GuardedHeater(spec, sensor, rise_time=rise_time, seed=seed)


class GuardedHeater:
    """Wires the parts as the thermostat does. Durations are in `rise_time`, and degrees in °C.

    Set `target` to regulate, or `manual` for a fixed power. `cut_by` names the guard that has cut.
    """

    def __init__(self, spec, sensor=USUAL, *, rise_time=None, seed=0):
        self.spec, self.sensor = spec, sensor
        self.rise_time = rise_time or suitable_rise_time(spec)
        self.plant, self.random = HeatedPlant(spec, room=ROOM), random.Random(seed)
        self.target, self.manual, self.power, self.wanted = None, 0, 0, 0
        self.room_drift = 0.0
        """Degrees in a `rise_time`."""
        self.is_connected = True
        self.cut_by, self.peak = None, ROOM
        self.dips = 0
        self.check, self._rise = ResponseCheck(self.rise_time), RiseCheck(self.rise_time)
        self._scale = 1.8 if sensor.is_fahrenheit else 1
        self._probe = self._probe_lag = self._frozen = None
        self._reported, self._is_short_at_full_power = math.inf, False
        self._frozen_noise, self._sent, self._sent_at = 0, None, 0.0
        self.calm_tuning = calm_tuning(spec, self.rise_time / sensor.per_rise_time)
        self.tune(*self.calm_tuning)

    @property
    def time(self):
        return self.plant.time / self.rise_time

    def tune(self, band, integral_time):
        self.controller = PiController(band * self._scale, integral_time)

    def heat(self, share=1.0):
        """Regulate to this share of the plant's usual step."""
        self.target = round(ROOM + share * self.spec.step, 1)

    def set_manual_power(self, percent):
        self.target, self.manual = None, round(percent)

    def warm_up(self, percent):
        """Put the plant in the steady state of this power, unseen by the guards."""
        plant, spec = self.plant, self.spec
        plant.advance(spec.delay, percent / FULL_POWER)
        plant.advance(spec.delay, percent / FULL_POWER)
        rise = spec.rise * (percent / FULL_POWER) ** (1 / spec.loss_exponent)
        plant.core = plant.temperature = plant.room + rise
        self.controller.integral = percent

    def freeze(self, temperature=None, *, is_noisy=False):
        self._frozen_noise = self.sensor.noise if is_noisy else 0
        self._frozen = self._reported if temperature is None else temperature

    def drop_probe(self, lag=0.0):
        self._probe, self._probe_lag = self.plant.temperature, lag

    def restart(self):
        stored = PROGRESS(json.loads(json.dumps(self.check.progress)))
        self.check = ResponseCheck(self.rise_time, stored)

    def run(self, duration):
        """Stop early if a guard cuts."""
        for _ in range(max(round(duration * self.sensor.per_rise_time), 1)):
            if self.cut_by:
                return
            self.step()

    def step(self):
        share = 1 / self.sensor.per_rise_time
        seconds, plant = share * self.rise_time, self.plant
        parts = math.ceil(4 * seconds / self.spec.lags[0])
        for _ in range(parts):
            plant.advance(seconds / parts, round(self.power * LEVELS / FULL_POWER) / LEVELS)
        plant.room += self.room_drift * share
        self.peak = max(self.peak, plant.temperature)
        reading = self._read(share)
        silence = plant.time - self._sent_at
        if not self.is_connected:
            self.check.gap()
            self.power, self._sent_at = 0, plant.time
        elif reading != self._sent or silence >= self.sensor.heartbeat * self.rise_time:
            self._sent, self._sent_at = reading, plant.time
            self._decide(reading, silence)

    def _read(self, share):
        temperature = self.plant.temperature
        if self._probe is not None:
            left = math.exp(-share / self._probe_lag) if self._probe_lag else 0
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

    def _decide(self, reading, seconds):
        check, now, was_testing = self.check, self.plant.time, self.check.is_testing
        target = None if self.target is None else self._in_unit(self.target)
        if self._is_short_at_full_power:
            self._rise.full_power_for(seconds)
        self._rise.read(reading, now)
        check.read(reading, self.power, now, target)
        self.dips += check.is_testing and not was_testing
        self.wanted, is_short = self.manual, False
        if target is not None:
            self.wanted = self.controller.power(target - reading, 0 if was_testing else seconds)
            is_short = target - check.setback - reading > NEAR_TARGET
            if self._rise.fails(target - check.setback):
                self.cut_by = "rise"
        if check.has_failed:
            self.cut_by = "response"
        self.power = 0 if self.cut_by else check.limit(self.wanted)
        self._is_short_at_full_power = self.power == FULL_POWER and is_short
