"""How many alarms collide with a request on a half-duplex line, and how many knocks are missed."""

import asyncio
import json
import math
import random
import time
from typing import NamedTuple

from lab2mqtt.config.file import load
from lab2mqtt.service.bridge import LaunchOptions, run_bridge
from tests.support.virtual_time import SkippingLoop

from . import report
from .bench import Bench, devices_on
from .instruments import dimmers, sensors


class CpuTimeLoop(SkippingLoop):
    """An event loop that skips idle time, and meanwhile advances only by its own processor time.

    If a pause of the machine counted too, alarms and requests would fall due together after it.
    """

    _wall = _worked = 0.0

    def time(self) -> float:
        wall, worked = time.monotonic(), time.thread_time()
        if self.skipping:
            self.skipped -= (wall - self._wall) - (worked - self._worked)
        self._wall, self._worked = wall, worked
        return wall + self.skipped


LOOP = CpuTimeLoop
_MIN_SPACING = 0.5
"""A collision leaves the line idle for a time-out, which would spare an alarm that came sooner."""
_STRENGTHS = (0.8, 2.5)
_SAME_STRENGTH = 0.002
_MAX_SKIPPED = 8
"""The number of knocks among which the next published strength is looked for."""
_SETTLING = 2
"""Longer than an event interval, so that the last count is published."""


class LineCase(NamedTuple):
    """One line to measure: its numbers of devices, their keys, and how many knocks it gets."""

    title: str
    sensors: int
    dimmers: int
    keys: dict
    knocks: int


CASES = (
    LineCase("1 sensor, defaults", 1, 0, {}, 10_000),
    LineCase("4 sensors, defaults", 4, 0, {}, 10_000),
    LineCase("1 sensor and 2 dimmers, defaults", 1, 2, {}, 4000),
    LineCase("1 sensor, `poll_interval: 5`", 1, 0, {"poll_interval": 5}, 4000),
    LineCase("1 sensor, `poll_interval: 0.1`", 1, 0, {"poll_interval": 0.1}, 1000),
    LineCase("1 sensor, `poll_interval: 0`", 1, 0, {"poll_interval": 0}, 100),
)


class Knock(NamedTuple):
    """A simulated knock: its strength, and whether its alarm was lost on the wire."""

    g: float
    lost: bool


class KnockLog:
    """One sensor's knocks and what the bridge published of them, matched by their strengths."""

    def __init__(self) -> None:
        self.knocks: list[Knock] = []
        self.counted = 0
        self.peaks: list[float] = []
        self.unheard: dict[str, float] = {}
        """Strengths of the `unheard` events by their time, so that a repeated event counts once."""

    def on_message(self, key: str, payload: bytes) -> None:
        if key == "shock_count":
            self.counted = int(payload)
        elif key == "shock_peak" and payload != b"None":
            self.peaks.append(float(payload))
        elif key == "shock_event" and (event := json.loads(payload)).get("cause") == "unheard":
            self.unheard.setdefault(event["time"], self.peaks[-1])

    @property
    def lost(self) -> list[float]:
        return [knock.g for knock in self.knocks if knock.lost]

    @property
    def found(self) -> int:
        return _matches(self.lost, list(self.unheard.values()))

    @property
    def measured(self) -> int:
        return _matches([knock.g for knock in self.knocks], self.peaks)


def _matches(knocks: list[float], published: list[float]) -> int:
    """How many of the published strengths are those of knocks, in their order."""
    matches = position = 0
    for g in published:
        ahead = knocks[position : position + _MAX_SKIPPED]
        skipped = next((n for n, each in enumerate(ahead) if abs(each - g) <= _SAME_STRENGTH), None)
        if skipped is not None:
            matches, position = matches + 1, position + skipped + 1
    return matches


class LossCounts(NamedTuple):
    """The results for one line: how many knocks it had, and how many the bridge got wrong."""

    requests_a_second: float
    knocks: int
    lost: int
    miscounted: int
    unreported: int
    false_shocks: int
    measured: int

    def cells(self) -> list[object]:
        margin = 196 * math.sqrt(self.lost * (1 - self.lost / self.knocks)) / self.knocks
        return [
            f"{self.requests_a_second:.1f}",
            self.knocks,
            f"{100 * self.lost / self.knocks:.2f} ± {margin:.2f} %",
            self.miscounted,
            f"{self.unreported} ({100 * self.unreported / self.knocks:.2f} %)",
            self.false_shocks,
            f"{100 * self.measured / self.knocks:.2f} %",
        ]


async def measure(bench: Bench) -> None:
    results = {case.title: await _run_case(bench, f"lab{n}", case) for n, case in enumerate(CASES)}
    report.table(
        [
            *("Line", "Requests a second", "Knocks", "Alarms lost on the wire"),
            *("Counted minus arrived", "Unreported", "False shocks", "With the right `shock_peak`"),
        ],
        ([title, *counts.cells()] for title, counts in results.items()),
    )
    one = results[CASES[0].title]
    uncounted = 100 * (one.lost - one.miscounted) / one.knocks
    report.target("% of one sensor's alarms not counted, at defaults", uncounted, at_most=1)
    for title in (case.title for case in CASES[:2]):
        unreported = 100 * results[title].unreported / results[title].knocks
        report.target(f"% of knocks unreported with {title}", unreported, at_most=0.1)
    report.target("false shocks", sum(each.false_shocks for each in results.values()), at_most=0)


async def _run_case(bench: Bench, name: str, case: LineCase) -> LossCounts:
    """The bridge runs on this loop, so that it shares the clock that skips idle time."""
    loop, rng = asyncio.get_running_loop(), random.Random(0)
    knocked = {f"sensor_0_{each.settings.node}": each for each in sensors(case.sensors)}
    instruments = [*knocked.values(), *dimmers(case.dimmers)]
    for each in instruments:
        each.clock = loop.time
    for each in knocked.values():
        each.power_cycle()  # onto the new clock
    line = bench.line(instruments, collisions=True)
    devices, logs = devices_on(line, **case.keys), {device: KnockLog() for device in knocked}

    def on_message(message) -> None:
        *_, device, key = message.topic.split("/")
        if message.topic.startswith(f"lab2mqtt/{name}/") and device in logs:
            logs[device].on_message(key, message.payload)

    bench.probe.on_message = on_message
    keys = ("availability", "shock_count", "shock_peak", "shock_event")
    await bench.probe.subscribe(*(f"lab2mqtt/{name}/+/{key}" for key in keys))
    bridge = asyncio.create_task(
        run_bridge(load(bench.bridge_file(name, devices)), LaunchOptions())
    )
    await bench.all_online(name, devices)

    loop.skipping = True
    began, requests = loop.time(), line.requests.total()
    for _ in range(bench.setup.scaled(case.knocks)):
        device = rng.choice(list(knocked))
        sensor, g = knocked[device], rng.uniform(*_STRENGTHS)
        lost_before = sensor.alarms_lost
        raised = sensor.knock(g * rng.choice((1, -1)), rng.choice("xyz"))
        assert raised, "every knock is strong enough for an alarm"
        await asyncio.sleep(_MIN_SPACING + rng.random())
        logs[device].knocks.append(Knock(g, sensor.alarms_lost > lost_before))
    rate = (line.requests.total() - requests) / (loop.time() - began)
    loop.skipping = False
    await asyncio.sleep(_SETTLING)
    bridge.cancel()
    await asyncio.wait([bridge])
    return _add_up(rate, list(logs.values()))


def _add_up(rate: float, logs: list[KnockLog]) -> LossCounts:
    knocks = sum(len(each.knocks) for each in logs)
    lost, found = sum(len(each.lost) for each in logs), sum(each.found for each in logs)
    miscounted = sum(each.counted for each in logs) - (knocks - lost)
    unreported = lost - found + max(-miscounted, 0)
    false_shocks = sum(len(each.unheard) for each in logs) - found + max(miscounted, 0)
    measured = sum(each.measured for each in logs)
    return LossCounts(rate, knocks, lost, miscounted, unreported, false_shocks, measured)
