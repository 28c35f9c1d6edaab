"""The simulated instruments that the sections share."""

import math
import random
from dataclasses import replace

from lab2mqtt.devices.do9404.simulator import Regulator
from lab2mqtt.devices.do9404.simulator.physics import Chamber
from lab2mqtt.devices.idp_pwm1.simulator import Dimmer
from lab2mqtt.devices.md_accelerometer.simulator import Accelerometer
from lab2mqtt.devices.md_accelerometer.simulator.physics import ON_A_PUMP, Motion

from .bench import Bench
from .lines import TimedLine

AT_REST = replace(ON_A_PUMP, sines=(), knock_interval=0)
RUNNING = replace(ON_A_PUMP, knock_interval=0)
LEVEL = 128
DAY = 86400


class Room(Chamber):
    """A simulated room whose temperature and humidity follow a daily cycle, with sensor noise."""

    def __init__(self) -> None:
        super().__init__()
        self._seconds = 0.0
        self._noise = random.Random(0)

    def step(self, seconds: float, relays: object) -> None:
        self._seconds += seconds
        swing = math.sin(math.tau * self._seconds / DAY)
        self.temperature = self._noise.gauss(21.5 + 1.5 * swing, 0.05)
        self.humidity = self._noise.gauss(50 - 4 * swing, 0.1)


def sensors(count: int, motion: Motion = RUNNING) -> list[Accelerometer]:
    return [Accelerometer(node, motion=motion, seed=node) for node in range(count)]


def dimmers(count: int, **options) -> list[Dimmer]:
    return [Dimmer(address, level=LEVEL, **options) for address in range(count)]


def three_devices(bench: Bench, *, timing: bool) -> tuple[TimedLine, TimedLine]:
    """A sensor and a dimmer on one line, and a regulator on another."""
    shared = bench.line([*sensors(1), *dimmers(1)], timing=timing)
    return shared, bench.line([Regulator(chamber=Room())], timing=timing)
