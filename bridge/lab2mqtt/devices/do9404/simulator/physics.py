"""What a simulated DO 9404 measures and controls: a climate chamber, and a heated plate."""

import math
import random
from collections import deque
from collections.abc import Callable, Mapping

ROOM_TEMPERATURE, ROOM_HUMIDITY = 24.0, 66.0
LEAK_TIME = 240.0  # seconds in which the chamber goes most of the way to the room's climate
HEATER, CHILLER, HUMIDIFIER, DRYER = 1, 2, 4, 5
HEATING_RATE, WETTING_RATE = 0.12, 0.2  # a second, in °C and in %
TRANSMITTER_SPANS = {1: (-30.0, 130.0), 2: (0.0, 100.0)}


class Chamber:
    """A simulated climate chamber, which a DO 9404's relays heat, cool, humidify and dry.

    Its temperature is on channel 1, and its humidity on channel 2. Both stay fixed unless `alive`
    is set.
    """

    def __init__(
        self,
        temperature: float = 21.5,
        humidity: float = 50.0,
        *,
        alive: bool = True,
        seed: int = 0,
    ) -> None:
        self.temperature = temperature
        self.humidity = humidity
        self.alive = alive
        self._random = random.Random(seed)

    def transmitter_share(self, channel: int) -> float:
        """How far along its span the channel's transmitter is, from 0 to 1."""
        low, high = TRANSMITTER_SPANS[channel]
        value = self.temperature if channel == 1 else self.humidity
        return max(0.0, min(1.0, (value - low) / (high - low)))

    def step(self, seconds: float, relays: Mapping[int, bool]) -> None:
        warming = (ROOM_TEMPERATURE - self.temperature) / LEAK_TIME
        warming += HEATING_RATE * (relays[HEATER] - relays[CHILLER])
        wetting = (ROOM_HUMIDITY - self.humidity) / LEAK_TIME
        wetting += WETTING_RATE * (relays[HUMIDIFIER] - relays[DRYER])
        self.temperature += seconds * self._random.gauss(warming, 0.005)
        self.humidity += seconds * self._random.gauss(wetting, 0.02)
        self.humidity = max(0.0, min(100.0, self.humidity))


class Plant:
    """A simulated object that a heater warms, modelled as a first-order lag with a delay.

    `power` gives the heater's power, from 0 to 1. At full power the temperature ends `gain` degrees
    above `ambient`. Each change of power takes effect `delay` seconds late. All attributes may be
    changed.
    """

    def __init__(
        self,
        power: Callable[[], float],
        *,
        gain: float = 30.0,
        time_constant: float = 600.0,
        delay: float = 30.0,
        ambient: float = 20.0,
    ) -> None:
        self.power, self.gain, self.ambient = power, gain, ambient
        self.time_constant, self.delay = time_constant, delay
        self.temperature = ambient
        self.probe_attached = True
        self._time = self._felt = 0.0
        self._on_the_way: deque[tuple[float, float]] = deque()

    @property
    def probe(self) -> float:
        """The temperature at the probe, which is the room's once the probe has fallen off."""
        return self.temperature if self.probe_attached else self.ambient

    def step(self, seconds: float) -> None:
        self._on_the_way.append((self._time, self.power()))
        while self._on_the_way and self._on_the_way[0][0] + self.delay <= self._time:
            _, self._felt = self._on_the_way.popleft()
        final = self.ambient + self.gain * self._felt
        self.temperature += (self.temperature - final) * math.expm1(-seconds / self.time_constant)
        self._time += seconds
