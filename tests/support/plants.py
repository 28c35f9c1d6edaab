"""Heated objects to test a thermostat on: two lags in a row behind a delay, and a noisy probe."""

import math
import random
from collections import deque
from dataclasses import dataclass

NOISE, RESOLUTION = 0.03, 0.1
SETTLED = 0.3
"""A temperature within this distance of the target counts as reached."""


@dataclass(frozen=True)
class PlantSpec:
    """At full power the temperature ends `rise` degrees above the room. Times are in seconds."""

    name: str
    rise: float
    lags: tuple[float, float]
    delay: float
    step: float
    """How far above the room its usual target lies."""
    loss_exponent: float = 1
    """Above 1, the losses grow faster than the temperature."""

    @property
    def least_time(self):
        """How long full power takes to bring it from cold to the usual target."""
        plant = HeatedPlant(self)
        while plant.temperature < plant.room + self.step - SETTLED:
            plant.advance(1, 1.0)
        return plant.time


# The first two are fitted to a public step test of the TCLab board's transistor heater (data by
# Jeffrey Kantor, CBE30338). The others are made up.
EIGHT_PLANTS = (
    PlantSpec("bench heater", 69.6, (142, 17.8), 3, 17),
    PlantSpec("its far probe", 21, (123, 123), 3, 12),
    PlantSpec("heat mat", 30, (120, 1), 6, 17),
    PlantSpec("incubator", 35, (1500, 200), 30, 17),
    PlantSpec("water bath", 60, (3600, 60), 20, 17),
    PlantSpec("oven", 200, (900, 120), 15, 60),
    PlantSpec("hot block", 250, (300, 25), 5, 75),
    PlantSpec("long pipe", 40, (200, 40), 80, 17),
)


def random_spec(seed):
    """A plant whose main lag is 10 s to 2 h. Every third has losses that are not linear."""
    rng = random.Random(seed)
    lag = math.exp(rng.uniform(math.log(10), math.log(7200)))
    rise = math.exp(rng.uniform(math.log(15), math.log(250)))
    return PlantSpec(
        f"random {seed}",
        rise,
        (lag, lag * math.exp(rng.uniform(math.log(0.01), 0))),
        lag * math.exp(rng.uniform(math.log(0.005), math.log(0.3))),
        round(rise * rng.uniform(0.25, 0.7), 1),
        1 if seed % 3 else rng.uniform(1.1, 1.5),
    )


def quick_spec(seed):
    """A plant that can be watched in real time: its main lag is 10 to 60 s."""
    rng = random.Random(seed)
    lag, rise = rng.uniform(10, 60), math.exp(rng.uniform(math.log(25), math.log(120)))
    return PlantSpec(
        f"quick {seed}",
        rise,
        (lag, lag * math.exp(rng.uniform(math.log(0.01), math.log(0.7)))),
        lag * math.exp(rng.uniform(math.log(0.01), math.log(0.4))),
        round(rise * rng.uniform(0.3, 0.7)),
        rng.choice((1, 1, 1.3)),
    )


class HeatedPlant:
    """The running simulation of a PlantSpec. A test may change `room`, `losses` and `core`."""

    def __init__(self, spec, *, room=20.0, seed=0):
        self.spec, self.room, self.time = spec, room, 0.0
        self.losses = 1.0
        """An open door multiplies the losses by this."""
        self.core = self.temperature = room
        """The heater warms the core, and the temperature follows it with the second lag."""
        self._felt, self._on_the_way = 0.0, deque()
        self._random = random.Random(seed)

    def advance(self, seconds, power):
        """Let time pass, in steps of a second at most, with a power from 0 to 1."""
        spec = self.spec
        self._on_the_way.append((self.time + spec.delay, power))
        while self._on_the_way and self._on_the_way[0][0] <= self.time + seconds / 2:
            _, self._felt = self._on_the_way.popleft()
        share = (self.core - self.room) / spec.rise
        lost = self.losses * math.copysign(abs(share) ** spec.loss_exponent, share)
        before = self.core
        self.core -= spec.rise * (self._felt - lost) * math.expm1(-seconds / spec.lags[0])
        mean = (before + self.core) / 2
        self.temperature += (self.temperature - mean) * math.expm1(-seconds / spec.lags[1])
        self.time += seconds

    def read(self, temperature=None):
        """Return a reading of the plant, or of a probe at another temperature."""
        true = self.temperature if temperature is None else temperature
        return round(round(self._random.gauss(true, NOISE) / RESOLUTION) * RESOLUTION, 1)
