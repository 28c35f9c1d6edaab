"""What a faulty wire makes the bridge get wrong: alarms lost or invented, and false readings."""

import asyncio
import random
from collections import Counter, deque
from contextlib import suppress
from typing import NamedTuple

from lab2mqtt.bus.line import Line
from lab2mqtt.devices.idp_pwm1.protocol import DimmerRequests as DimmerRequests
from lab2mqtt.devices.idp_pwm1.simulator import Dimmer
from lab2mqtt.devices.link import Link
from lab2mqtt.devices.md_accelerometer.protocol import USUAL_LAYOUT, AccelerometerRequests, alarm
from lab2mqtt.devices.md_accelerometer.simulator import Accelerometer
from lab2mqtt.devices.md_accelerometer.simulator.commands import Settings
from lab2mqtt.errors import NoReplyError
from lab2mqtt.simulation.faults import Faults
from tests.support.virtual_line import line_to
from tests.support.virtual_time import VirtualTimeLoop

from . import report
from .bench import Bench

LOOP = VirtualTimeLoop
ALARMS = 2000
_POLL_INTERVAL = 0.1
_TOLD_WITHIN = 3.0
_LEVEL = 128
_NO_FRAME_BYTES = Faults.noise_bytes.replace(b"\x3c", b"")


class Case(NamedTuple):
    title: str
    faults: dict
    look_alike: bool = False
    """X is 60 counts in every reading, which then begins like the sensor's alarm."""


_NOISE = {"noise_rate": 100, "noise_bytes": _NO_FRAME_BYTES}
CASES = (
    Case("clean", {}, look_alike=True),
    Case("0x00 behind each reply", {"junk_after": b"\0"}, look_alike=True),
    Case("frames split by 16 ms", {"split": 2}, look_alike=True),
    Case("noise", _NOISE),
    Case("noise", _NOISE, look_alike=True),
    Case("noise, 30 % of replies lost", {**_NOISE, "drop_chance": 0.3}),
    Case("noise, 30 % of replies lost", {**_NOISE, "drop_chance": 0.3}, look_alike=True),
    Case("noise, 5 % of replies 1 s late", {**_NOISE, "late_chance": 0.05, "late_by": 1}, True),
    Case("noise of any byte", {"noise_rate": 100, "noise_bytes": bytes(range(256))}),
    Case("a flipped bit in 1 % of replies", {"flip_chance": 0.01}),
)


async def measure(bench: Bench) -> None:
    alarms = bench.setup.scaled(ALARMS)
    rows = []
    for case in CASES:
        tally = await _tally(case, alarms)
        rows.append(
            [
                case.title,
                "all" if case.look_alike else "by chance",
                f"{tally['lost']} of {alarms}",
                tally["invented"],
                f"{tally['false']} of {tally['readings']}",
                f"{tally['false level']} of {tally['levels']}",
            ]
        )
    header = ["Wire", "Look-alikes", "Alarms lost", "Invented", "False replies", "False levels"]
    report.table(header, rows)


async def _tally(case: Case, alarms: int) -> Counter[str]:
    loop, chance, tally = asyncio.get_running_loop(), random.Random(0), Counter[str]()
    sensor, untold = Accelerometer(0, settings=Settings(alarm_output=1)), deque[float]()

    def count(number: int) -> None:
        for _ in range(number):
            if untold and loop.time() - untold[-1] < _TOLD_WITHIN:
                untold.pop()
            else:
                tally["invented"] += 1

    async with line_to(sensor, Dimmer(12, level=_LEVEL), faults=Faults(**case.faults)) as opened:
        line, _ = opened
        line.listen(alarm(0), count)
        polling = asyncio.create_task(_poll(line, sensor, case, tally))
        for _ in range(alarms):
            await asyncio.sleep(0.2 + chance.random() / 5)
            untold.append(loop.time())
            sensor.alarm()
        await asyncio.sleep(_TOLD_WITHIN)
        polling.cancel()
        await asyncio.wait([polling])
    tally["lost"] = len(untold)
    return tally


async def _poll(line: Line, sensor: Accelerometer, case: Case, tally: Counter[str]) -> None:
    """The sensor is asked once, as for a peak. The dimmer's level goes by the rule for belief."""
    chance, pump, lamp = random.Random(1), Link("pump", line), Link("lamp", line)
    while True:
        x, y, z = (round(chance.gauss(mean, 32)) for mean in (0, 0, 8192))
        sensor.pin(60 if case.look_alike else x, y, z)
        with suppress(NoReplyError):
            reading = await pump.ask(AccelerometerRequests(0).current())
            tally["readings"] += 1
            tally["false"] += reading != USUAL_LAYOUT.decode(sensor.commands[-1].reply)
        with suppress(NoReplyError):
            level = await lamp.read(DimmerRequests(12).read("level"), _LEVEL)
            tally["levels"] += 1
            tally["false level"] += level != _LEVEL
        await asyncio.sleep(_POLL_INTERVAL)
