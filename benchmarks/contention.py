"""Commands on a line of 16 dimmers that is polled flat out, with all alive and with half dead."""

import asyncio
import random
from collections import Counter

from . import report
from .bench import Bench, devices_on
from .instruments import dimmers
from .lines import TimedLine
from .stopwatch import level_request, light_command, time_command

SAMPLES = 400
DIMMERS = 16
IN_TRANSIT = 0.001
"""A request that begins so soon after the publishing may have left before the command came."""


async def measure(bench: Bench) -> None:
    line = bench.line(dimmers(DIMMERS), timing=True)
    await bench.bridge("lab", devices_on(line, poll_interval=0))
    alive = await _sample(bench, line, bench.setup.scaled(SAMPLES), pause=0.03)
    for dimmer in line.instruments[DIMMERS // 2 :]:
        dimmer.power_off()
    for address in range(DIMMERS // 2, DIMMERS):
        await bench.probe.wait_for(f"lab2mqtt/lab/dimmer_0_{address}/availability", b"offline")
    await asyncio.sleep(8)  # until the probes have backed off
    half_dead = await _sample(bench, line, bench.setup.scaled(SAMPLES // 2), pause=0.3)
    cases = {"all alive": alive, "half dead": half_dead}
    report.table(
        ["Command to a full line", "Median", "99th percentile", "Longest", "Overtaken"],
        (
            [name, *report.milliseconds(waits, 50, 99, 100), f"{overtaken.total()} of {len(waits)}"]
            for name, (waits, overtaken) in cases.items()
        ),
    )
    for name, (_, overtaken) in cases.items():
        report.target(f"most exchanges waited for, {name}", 1 + max(overtaken or [0]), at_most=1)


async def _sample(
    bench: Bench, line: TimedLine, count: int, pause: float
) -> tuple[list[float], Counter[int]]:
    """The waits, and how often so many other requests began while a command was waiting."""
    chance, waits, overtaken = random.Random(0), [], Counter[int]()
    for turn in range(count):
        await asyncio.sleep(chance.uniform(0.2, 1) * pause)
        address, level = chance.randrange(DIMMERS // 2), 1 + turn % 255
        topic, request = (
            f"lab2mqtt/lab/dimmer_0_{address}/output/set",
            level_request(address, level),
        )
        waits.append(await time_command(bench.probe, line, topic, light_command(level), request))
        since = line.last_read - waits[-1] + IN_TRANSIT
        if others := sum(each.time > since and each.data != request for each in line.received):
            overtaken[others] += 1
    return waits, overtaken
