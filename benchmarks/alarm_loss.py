"""How many alarms collide with a request on a half-duplex line, and so never arrive."""

import asyncio
import math
import random
import time
from typing import NamedTuple

from lab2mqtt.config.file import load
from lab2mqtt.service.bridge import LaunchOptions, run_bridge

from . import report
from .bench import Bench, devices_on
from .instruments import dimmers, sensors
from .loops import SkippingLoop


class UnstalledLoop(SkippingLoop):
    """While skipping, only its own work takes time: a stall would bunch alarms with requests."""

    _wall = _worked = 0.0

    def time(self) -> float:
        wall, worked = time.monotonic(), time.thread_time()
        if self.skipping:
            self.skipped -= (wall - self._wall) - (worked - self._worked)
        self._wall, self._worked = wall, worked
        return wall + self.skipped


LOOP = UnstalledLoop
_LEAST_SPACING = 0.5
"""A collision leaves the line idle for a time-out, which would spare an alarm that came sooner."""
_SETTLING = 2
"""Longer than an event interval, so that the last count is published."""


class Case(NamedTuple):
    title: str
    sensors: int
    dimmers: int
    keys: dict
    alarms: int


CASES = (
    Case("1 sensor, defaults", 1, 0, {}, 10_000),
    Case("1 sensor and 2 dimmers, defaults", 1, 2, {}, 4000),
    Case("4 sensors, defaults", 4, 0, {}, 2000),
    Case("1 sensor, `poll_interval: 5`", 1, 0, {"poll_interval": 5}, 10_000),
    Case("1 sensor, `poll_interval: 0.1`", 1, 0, {"poll_interval": 0.1}, 1000),
    Case("1 sensor, `poll_interval: 0`", 1, 0, {"poll_interval": 0}, 100),
)


class Tally(NamedTuple):
    raised: int
    lost: int
    """On the wire."""
    counted: int
    requests_a_second: float

    @property
    def percent_lost(self) -> float:
        return 100 * self.lost / self.raised

    @property
    def miscounted(self) -> int:
        return self.counted - (self.raised - self.lost)

    def cells(self) -> list[object]:
        margin = 196 * math.sqrt(self.lost * (1 - self.lost / self.raised)) / self.raised
        loss = f"{self.percent_lost:.2f} ± {margin:.2f} %"
        return [f"{self.requests_a_second:.1f}", self.raised, loss, self.miscounted]


async def measure(bench: Bench) -> None:
    tallies = {case.title: await _tally(bench, f"lab{n}", case) for n, case in enumerate(CASES)}
    report.table(
        ["Line", "Requests a second", "Alarms", "Lost on the wire", "Counted minus arrived"],
        ([title, *tally.cells()] for title, tally in tallies.items()),
    )
    default = tallies[CASES[0].title]
    lost = 100 * (1 - default.counted / default.raised)
    report.target("% of one sensor's alarms not counted, at defaults", lost, at_most=1)


async def _tally(bench: Bench, name: str, case: Case) -> Tally:
    """The bridge runs on this loop, so that it shares the clock that skips idle time."""
    loop, chance = asyncio.get_running_loop(), random.Random(0)
    instruments = [*sensors(case.sensors), *dimmers(case.dimmers)]
    for each in instruments:
        each.clock = loop.time
    line, sensor = bench.line(instruments, collisions=True), instruments[0]
    devices, counts = devices_on(line, **case.keys), []
    count_topic = f"lab2mqtt/{name}/sensor_0_0/shock_count"

    def hear(heard) -> None:
        if heard.topic == count_topic:
            counts.append(int(heard.payload))

    bench.probe.on_message = hear
    await bench.probe.subscribe(f"lab2mqtt/{name}/+/availability", count_topic)
    bridge = asyncio.create_task(
        run_bridge(load(bench.bridge_file(name, devices)), LaunchOptions())
    )
    await bench.all_online(name, devices)

    loop.skipping = True
    began, requests, raised = loop.time(), line.requests.total(), 0
    for _ in range(bench.setup.scaled(case.alarms)):
        await asyncio.sleep(_LEAST_SPACING + chance.random())
        raised += sensor.alarm()
    rate = (line.requests.total() - requests) / (loop.time() - began)
    loop.skipping = False
    await asyncio.sleep(_SETTLING)
    bridge.cancel()
    await asyncio.wait([bridge])
    return Tally(raised, sensor.alarms_lost, counts[-1], rate)
