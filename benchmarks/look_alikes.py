"""What a faulty wire makes the bridge get wrong: lost alarms, false alarms and false readings."""

import asyncio
import random
from collections import Counter, deque
from contextlib import suppress
from typing import NamedTuple

from lab2mqtt.bus.line import Line
from lab2mqtt.devices.idp_pwm1.protocol import DimmerRequests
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
_REPORTED_WITHIN = 3.0
_LEVEL = 128
_NO_FRAME_BYTES = Faults.noise_bytes.replace(b"\x3c", b"")


class FaultCase(NamedTuple):
    """One faulty line to measure. `faults` holds the arguments of the simulation's `Faults`."""

    title: str
    faults: dict
    look_alike: bool = False
    """X is 60 counts in every reading, which then begins like the sensor's alarm."""


_NOISE = {"noise_rate": 100, "noise_bytes": _NO_FRAME_BYTES}
CASES = (
    FaultCase("clean", {}, look_alike=True),
    FaultCase("0x00 behind each reply", {"junk_after": b"\0"}, look_alike=True),
    FaultCase("frames split by 16 ms", {"split": 2}, look_alike=True),
    FaultCase("noise", _NOISE),
    FaultCase("noise", _NOISE, look_alike=True),
    FaultCase("noise, 30 % of replies lost", {**_NOISE, "drop_chance": 0.3}),
    FaultCase("noise, 30 % of replies lost", {**_NOISE, "drop_chance": 0.3}, look_alike=True),
    FaultCase(
        "noise, 5 % of replies 1 s late", {**_NOISE, "late_chance": 0.05, "late_by": 1}, True
    ),
    FaultCase("noise of any byte", {"noise_rate": 100, "noise_bytes": bytes(range(256))}),
    FaultCase("a flipped bit in 1 % of replies", {"flip_chance": 0.01}),
)


async def measure(bench: Bench) -> None:
    alarms = bench.setup.scaled(ALARMS)
    rows = []
    for case in CASES:
        counts = await _run_case(case, alarms)
        rows.append(
            [
                case.title,
                "all" if case.look_alike else "by chance",
                f"{counts['lost']} of {alarms}",
                counts["false alarm"],
                f"{counts['false reading']} of {counts['readings']}",
                f"{counts['false level']} of {counts['levels']}",
            ]
        )
    header = ["Wire", "Look-alikes", "Alarms lost", "False alarms", "False replies", "False levels"]
    report.table(header, rows)


async def _run_case(case: FaultCase, alarms: int) -> Counter[str]:
    loop, rng, counts = asyncio.get_running_loop(), random.Random(0), Counter[str]()
    sensor, unreported = Accelerometer(0, settings=Settings(alarm_output=1)), deque[float]()

    def on_alarms(number: int) -> None:
        for _ in range(number):
            if unreported and loop.time() - unreported[-1] < _REPORTED_WITHIN:
                unreported.pop()
            else:
                counts["false alarm"] += 1

    async with line_to(sensor, Dimmer(12, level=_LEVEL), faults=Faults(**case.faults)) as opened:
        line, _ = opened
        line.listen(alarm(0), on_alarms)
        polling = asyncio.create_task(_poll(line, sensor, case, counts))
        for _ in range(alarms):
            await asyncio.sleep(0.2 + rng.random() / 5)
            unreported.append(loop.time())
            sensor.alarm()
        await asyncio.sleep(_REPORTED_WITHIN)
        polling.cancel()
        await asyncio.wait([polling])
    counts["lost"] = len(unreported)
    return counts


async def _poll(line: Line, sensor: Accelerometer, case: FaultCase, counts: Counter[str]) -> None:
    """The sensor is read once, as for a peak. A changed level is verified, as the driver does."""
    rng, pump, lamp = random.Random(1), Link("pump", line), Link("lamp", line)
    while True:
        x, y, z = (round(rng.gauss(mean, 32)) for mean in (0, 0, 8192))
        sensor.pin(60 if case.look_alike else x, y, z)
        with suppress(NoReplyError):
            reading = await pump.ask(AccelerometerRequests(0).current())
            counts["readings"] += 1
            counts["false reading"] += reading != USUAL_LAYOUT.decode(sensor.commands[-1].reply)
        with suppress(NoReplyError):
            level = await lamp.read(DimmerRequests(12).read("level"), _LEVEL)
            counts["levels"] += 1
            counts["false level"] += level != _LEVEL
        await asyncio.sleep(_POLL_INTERVAL)
