"""Commands on a line of 16 dimmers that is polled flat out, with all alive and with half dead."""

import asyncio
import random
from typing import NamedTuple

from . import report
from .bench import Bench, devices_on
from .instruments import dimmers
from .lines import TimedLine
from .stopwatch import level_request, light_command, time_command

SAMPLES = 300
DIMMERS = 16
_TOPIC = "lab2mqtt/lab/{}/{}"
IN_TRANSIT = 0.0005
"""A request that comes so soon after the broker passed the command on had already left."""


class Sample(NamedTuple):
    """How long each command of a series waited for the wire."""

    waits: list[float]
    overtaken: int
    """How often another request began while a command was waiting."""

    def cells(self) -> list[str]:
        waits = report.milliseconds(self.waits, 50, 90, 99, 100)
        return [*waits, f"{self.overtaken} of {len(self.waits)}"]


async def measure(bench: Bench) -> None:
    line = bench.line(dimmers(DIMMERS), timing=True)
    await bench.bridge("lab", devices_on(line, poll_interval=0))
    await bench.probe.subscribe(_TOPIC.format("+", "output/set"))
    alive = await _sample(bench, line, bench.setup.scaled(SAMPLES), pause=0.03)
    for dimmer in line.instruments[DIMMERS // 2 :]:
        dimmer.power_off()
    for address in range(DIMMERS // 2, DIMMERS):
        await bench.probe.wait_for(_TOPIC.format(f"dimmer_0_{address}", "availability"), b"offline")
    await asyncio.sleep(8)  # until the probes have backed off
    half_dead = await _sample(bench, line, bench.setup.scaled(SAMPLES // 2), pause=0.3)
    percentiles = ["Median", "90th percentile", "99th", "Longest"]
    report.table(
        ["Command to a full line", *percentiles, "Overtaken by a poll"],
        [["all alive", *alive.cells()], ["half dead", *half_dead.cells()]],
    )
    share = 100 * alive.overtaken / len(alive.waits)
    report.target("% of commands overtaken by a poll", share, at_most=4)


async def _sample(bench: Bench, line: TimedLine, count: int, pause: float) -> Sample:
    chance, waits, overtaken = random.Random(0), [], 0
    for turn in range(count):
        await asyncio.sleep(chance.uniform(0.2, 1) * pause)
        address, level = chance.randrange(DIMMERS // 2), 1 + turn % 255
        topic, request = (
            _TOPIC.format(f"dimmer_0_{address}", "output/set"),
            level_request(address, level),
        )
        payload = light_command(level)
        bench.probe.latest.pop(topic, None)
        waits.append(await time_command(bench.probe, line, topic, payload, request))
        arrived = line.last_read
        since = (await bench.probe.wait_for(topic, payload)).time + IN_TRANSIT
        overtaken += any(since < each.time < arrived for each in line.received)
    return Sample(waits, overtaken)
