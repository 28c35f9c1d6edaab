"""Processor time, memory and alarm latency with 3, 30 and 300 devices at default settings."""

import asyncio
import random
from dataclasses import dataclass, field
from statistics import fmean

from . import report, usage
from .bench import Bench, devices_on, with_every_alarm
from .instruments import dimmers, sensors
from .lines import TimedLine
from .stopwatch import time_alarm

SIZES = {3: 1, 30: 3, 300: 10}
"""Devices, and the ports they are spread over. Two in three are accelerometers."""
TURNS = 2
SECONDS = 10
ALARMS = 200


@dataclass
class Samples:
    """What was measured with one number of devices, over all turns."""

    starts: list[float] = field(default_factory=list)
    core_shares: list[float] = field(default_factory=list)
    memories: list[float] = field(default_factory=list)
    alarms: list[float] = field(default_factory=list)


async def measure(bench: Bench) -> None:
    results = {size: Samples() for size in SIZES}
    for turn in range(TURNS):
        for size, samples in results.items():
            await _take_turn(bench, f"lab{size}_{turn}", size, samples)
    report.table(
        [
            "Devices",
            "Ports",
            "Start",
            "Share of a core",
            "Memory",
            "Alarm, median",
            "99th percentile",
        ],
        (
            [
                size,
                SIZES[size],
                f"{fmean(each.starts):.1f} s",
                f"{fmean(each.core_shares):.2f} %",
                f"{max(each.memories):.1f} MiB",
                *report.milliseconds(each.alarms, 50, 99),
            ]
            for size, each in results.items()
        ),
    )
    small, middle, large = results.values()
    for step, fewer, more in (("3 to 30", small, middle), ("30 to 300", middle, large)):
        factor = fmean(more.core_shares) / fmean(fewer.core_shares)
        report.target(f"processor time, {step}", factor, at_most=10)
    report.target("MiB for 300 devices", max(large.memories), at_most=55)


async def _take_turn(bench: Bench, name: str, size: int, samples: Samples) -> None:
    on_each = size // SIZES[size]
    sensor_count = round(on_each * 2 / 3)
    lines = [
        bench.line([*sensors(sensor_count), *dimmers(on_each - sensor_count)], timing=True)
        for _ in range(SIZES[size])
    ]
    began = lines[0].loop.time()
    bridge = await bench.bridge(name, with_every_alarm(devices_on(*lines)))
    samples.starts.append(lines[0].loop.time() - began)
    await bench.probe.subscribe(f"lab2mqtt/{name}/+/shock_event")
    samples.core_shares += await usage.core_shares([bridge.pid], bench.setup.scaled(SECONDS))
    samples.alarms += await _alarms(bench, name, lines, sensor_count)
    samples.memories.append(usage.memory(bridge.pid))
    bridge.kill()


async def _alarms(bench: Bench, name: str, lines: list[TimedLine], nodes: int) -> list[float]:
    rng, samples = random.Random(name), []
    for _ in range(bench.setup.scaled(ALARMS)):
        await asyncio.sleep(rng.uniform(0.01, 0.04))
        number, node = rng.randrange(len(lines)), rng.randrange(nodes)
        topic = f"lab2mqtt/{name}/sensor_{number}_{node}/shock_event"
        samples.append(await time_alarm(bench.probe, lines[number], topic, node))
    return samples
