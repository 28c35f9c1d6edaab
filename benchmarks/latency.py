"""Alarms and commands on an idle line, beside mqtt-io and the floor, and `off_on_shock`."""

import asyncio
import random
from collections.abc import Awaitable, Callable
from statistics import median

from . import report
from .bench import Bench, devices_on, with_every_alarm
from .instruments import dimmers, sensors
from .stopwatch import level_request, light_command, time_alarm, time_command, time_shock_off

SAMPLES, SHOCKS = 1000, 200
PAUSE = (0.005, 0.015)
"""At random, so that no subject's polling falls in step with the samples."""

Sampler = Callable[[int], Awaitable[float]]


async def measure(bench: Bench) -> None:
    probe = bench.probe
    ours = bench.line([*sensors(1), *dimmers(1)])
    peers, floors = bench.line(baud_rate=57600), bench.line(baud_rate=57600)
    await bench.bridge("lab", with_every_alarm(devices_on(ours)))
    await bench.peer(peers)
    await bench.floor(floors)
    event = "lab2mqtt/lab/sensor_0_0/shock_event"
    await probe.subscribe(event, "peer/stream/line", "floor/in")

    def command(line, topic: str, *, raw: bool) -> Sampler:
        def sample(turn: int) -> Awaitable[float]:
            level = 1 + turn % 255
            request = level_request(0, level)
            payload = request if raw else light_command(level)
            return time_command(probe, line, topic, payload, request)

        return sample

    alarms = await _compare(
        bench,
        "Alarm to a subscriber",
        {
            "lab2mqtt": lambda _: time_alarm(probe, ours, event),
            "mqtt-io": lambda _: time_alarm(probe, peers, "peer/stream/line"),
            "floor": lambda _: time_alarm(probe, floors, "floor/in"),
        },
    )
    report.target("alarm, times the floor", alarms["lab2mqtt"] / alarms["floor"], at_most=2)
    commands = await _compare(
        bench,
        "Command to the wire",
        {
            "lab2mqtt": command(ours, "lab2mqtt/lab/dimmer_0_0/output/set", raw=False),
            "mqtt-io": command(peers, "peer/stream/line/send", raw=True),
            "floor": command(floors, "floor/out", raw=True),
        },
    )
    report.target("command, times the floor", commands["lab2mqtt"] / commands["floor"], at_most=2)
    await _measure_off_on_shock(bench)


async def _measure_off_on_shock(bench: Bench) -> None:
    sensor_line, dimmer_line = bench.line(sensors(1)), bench.line(dimmers(1))
    devices = with_every_alarm(devices_on(sensor_line, dimmer_line))
    sensor, dimmer = devices
    devices[dimmer] |= {"off_on_shock": sensor, "load": "heater"}
    await bench.bridge("shock", devices)
    probe, output, samples = bench.probe, f"lab2mqtt/shock/{dimmer}/output", []
    await probe.subscribe(output)
    for _ in range(bench.setup.scaled(SHOCKS)):
        probe.publish(f"{output}/set", b"100")
        await probe.wait_for(output, b"100")
        await asyncio.sleep(random.uniform(*PAUSE))
        samples.append(await time_shock_off(sensor_line, dimmer_line))
        await probe.wait_for(output, b"0")
    report.table(
        ["off_on_shock", "Median", "99th percentile"],
        [["Alarm to the off on the wire", *report.milliseconds(samples, 50, 99)]],
    )
    report.target("off_on_shock, milliseconds", 1000 * median(samples), at_most=10)


async def _compare(bench: Bench, title: str, samplers: dict[str, Sampler]) -> dict[str, float]:
    """Take the subjects' samples in turn, print them, and return the medians."""
    chance = random.Random(0)
    samples: dict[str, list[float]] = {name: [] for name in samplers}
    for turn in range(bench.setup.scaled(SAMPLES)):
        for name in chance.sample(list(samplers), len(samplers)):
            await asyncio.sleep(chance.uniform(*PAUSE))
            samples[name].append(await samplers[name](turn))
    medians = {name: median(each) for name, each in samples.items()}
    report.table(
        [title, "Median", "99th percentile", "Median / floor"],
        (
            [name, *report.milliseconds(each, 50, 99), f"{medians[name] / medians['floor']:.2f}"]
            for name, each in samples.items()
        ),
    )
    return medians
