"""How many alarms collide with a request on a half-duplex line, and how many knocks go untold."""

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
_STRENGTHS = (0.8, 2.5)
_SAME_STRENGTH = 0.002
_MOST_SKIPPED = 8
"""So many knocks in a row may go unshown, and the next is still recognised."""
_SETTLING = 2
"""Longer than an event interval, so that the last count is published."""


class Case(NamedTuple):
    title: str
    sensors: int
    dimmers: int
    keys: dict
    knocks: int


CASES = (
    Case("1 sensor, defaults", 1, 0, {}, 10_000),
    Case("4 sensors, defaults", 4, 0, {}, 10_000),
    Case("1 sensor and 2 dimmers, defaults", 1, 2, {}, 4000),
    Case("1 sensor, `poll_interval: 5`", 1, 0, {"poll_interval": 5}, 4000),
    Case("1 sensor, `poll_interval: 0.1`", 1, 0, {"poll_interval": 0.1}, 1000),
    Case("1 sensor, `poll_interval: 0`", 1, 0, {"poll_interval": 0}, 100),
)


class Knock(NamedTuple):
    g: float
    lost: bool
    """Its alarm, on the wire."""


class Account:
    """One sensor's knocks, and what was published of them. A knock is known by its strength."""

    def __init__(self) -> None:
        self.knocks: list[Knock] = []
        self.counted = 0
        self.peaks: list[float] = []
        self.unheard: dict[str, float] = {}
        """By the event's time, so that one that the broker got twice counts once."""

    def hear(self, key: str, payload: bytes) -> None:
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


def _matches(knocks: list[float], shown: list[float]) -> int:
    """How many of the strengths that were shown are those of knocks, in their order."""
    matches = position = 0
    for g in shown:
        ahead = knocks[position : position + _MOST_SKIPPED]
        skipped = next((n for n, each in enumerate(ahead) if abs(each - g) <= _SAME_STRENGTH), None)
        if skipped is not None:
            matches, position = matches + 1, position + skipped + 1
    return matches


class Tally(NamedTuple):
    requests_a_second: float
    knocks: int
    lost: int
    miscounted: int
    untold: int
    invented: int
    measured: int

    def cells(self) -> list[object]:
        margin = 196 * math.sqrt(self.lost * (1 - self.lost / self.knocks)) / self.knocks
        return [
            f"{self.requests_a_second:.1f}",
            self.knocks,
            f"{100 * self.lost / self.knocks:.2f} ± {margin:.2f} %",
            self.miscounted,
            f"{self.untold} ({100 * self.untold / self.knocks:.2f} %)",
            self.invented,
            f"{100 * self.measured / self.knocks:.2f} %",
        ]


async def measure(bench: Bench) -> None:
    tallies = {case.title: await _tally(bench, f"lab{n}", case) for n, case in enumerate(CASES)}
    report.table(
        [
            *("Line", "Requests a second", "Knocks", "Alarms lost on the wire"),
            *("Counted minus arrived", "Untold", "Invented", "With the right `shock_peak`"),
        ],
        ([title, *tally.cells()] for title, tally in tallies.items()),
    )
    one = tallies[CASES[0].title]
    uncounted = 100 * (one.lost - one.miscounted) / one.knocks
    report.target("% of one sensor's alarms not counted, at defaults", uncounted, at_most=1)
    for title in (case.title for case in CASES[:2]):
        untold = 100 * tallies[title].untold / tallies[title].knocks
        report.target(f"% of knocks untold with {title}", untold, at_most=0.1)
    report.target("shocks invented", sum(each.invented for each in tallies.values()), at_most=0)


async def _tally(bench: Bench, name: str, case: Case) -> Tally:
    """The bridge runs on this loop, so that it shares the clock that skips idle time."""
    loop, chance = asyncio.get_running_loop(), random.Random(0)
    knocked = {f"sensor_0_{each.settings.node}": each for each in sensors(case.sensors)}
    instruments = [*knocked.values(), *dimmers(case.dimmers)]
    for each in instruments:
        each.clock = loop.time
    for each in knocked.values():
        each.power_cycle()  # onto the new clock
    line = bench.line(instruments, collisions=True)
    devices, accounts = devices_on(line, **case.keys), {device: Account() for device in knocked}

    def hear(heard) -> None:
        *_, device, key = heard.topic.split("/")
        if heard.topic.startswith(f"lab2mqtt/{name}/") and device in accounts:
            accounts[device].hear(key, heard.payload)

    bench.probe.on_message = hear
    keys = ("availability", "shock_count", "shock_peak", "shock_event")
    await bench.probe.subscribe(*(f"lab2mqtt/{name}/+/{key}" for key in keys))
    bridge = asyncio.create_task(
        run_bridge(load(bench.bridge_file(name, devices)), LaunchOptions())
    )
    await bench.all_online(name, devices)

    loop.skipping = True
    began, requests = loop.time(), line.requests.total()
    for _ in range(bench.setup.scaled(case.knocks)):
        device = chance.choice(list(knocked))
        sensor, g = knocked[device], chance.uniform(*_STRENGTHS)
        lost_before = sensor.alarms_lost
        raised = sensor.knock(g * chance.choice((1, -1)), chance.choice("xyz"))
        assert raised, "every knock is strong enough for an alarm"
        await asyncio.sleep(_LEAST_SPACING + chance.random())
        accounts[device].knocks.append(Knock(g, sensor.alarms_lost > lost_before))
    rate = (line.requests.total() - requests) / (loop.time() - began)
    loop.skipping = False
    await asyncio.sleep(_SETTLING)
    bridge.cancel()
    await asyncio.wait([bridge])
    return _add_up(rate, list(accounts.values()))


def _add_up(rate: float, accounts: list[Account]) -> Tally:
    knocks = sum(len(each.knocks) for each in accounts)
    lost, found = sum(len(each.lost) for each in accounts), sum(each.found for each in accounts)
    miscounted = sum(each.counted for each in accounts) - (knocks - lost)
    untold = lost - found + max(-miscounted, 0)
    invented = sum(len(each.unheard) for each in accounts) - found + max(miscounted, 0)
    measured = sum(each.measured for each in accounts)
    return Tally(rate, knocks, lost, miscounted, untold, invented, measured)
