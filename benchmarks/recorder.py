"""The state changes that Home Assistant would record in a day, and whether every peak shows."""

import asyncio
import json
import random
import signal
from collections import Counter
from dataclasses import replace

from lab2mqtt.config.file import load
from lab2mqtt.devices.do9404.simulator import Regulator
from lab2mqtt.devices.do9404.simulator.physics import Chamber
from lab2mqtt.devices.md_accelerometer.simulator import Accelerometer
from lab2mqtt.devices.md_accelerometer.simulator.physics import AXES, Motion
from lab2mqtt.service.bridge import LaunchOptions, run_bridge
from tests.support.virtual_time import SkippingLoop

from . import report
from .bench import Bench, devices_on
from .instruments import AT_REST, DAY, RUNNING, Room, dimmers
from .probe import Message

LOOP = SkippingLoop
SECONDS = 3600
KNOCK_INTERVAL = 600
"""Half of the knocks are too weak for an alarm, so only the peaks show them."""
_REPORTED_WITHIN = 15
_RESOLUTION = 0.0002


class Recorder:
    """Counts each entity's state changes as Home Assistant does, where a repeated value is none."""

    def __init__(self) -> None:
        self.changes: Counter[str] = Counter()
        self.enabled: dict[str, bool] = {}
        """By each entity's topic: whether it is enabled by default."""
        self.extremes: dict[str, list[float]] = {}
        self._states: dict[str, bytes] = {}

    def on_message(self, message: Message) -> None:
        if message.topic.endswith("/config"):
            bridge, device = message.topic.split("/")[2:4]
            for key, entity in json.loads(message.payload)["components"].items():
                topic = f"{bridge.replace('-', '/')}/{device}/{key}"
                self.enabled[topic] = entity.get("enabled_by_default", True)
        elif self._states.get(message.topic) != message.payload:
            self._states[message.topic] = message.payload
            self.changes[message.topic.removesuffix("/attributes")] += 1
            if message.topic in self.extremes:
                self.extremes[message.topic].append(float(message.payload))


async def measure(bench: Bench) -> None:
    labs = {
        "quiet lab": (AT_REST, Room()),
        "the same, sensor 2.5 times as noisy": (replace(AT_REST, noise=0.01), Room()),
        "pump running, chamber regulating": (RUNNING, Chamber()),
    }
    rows = {}
    for number, (title, (motion, climate)) in enumerate(labs.items()):
        rows[title] = await _record(bench, f"lab{number}", motion, climate)
    report.table(
        ["Changes a day", "Default entities", "All entities", "Knocks", "Peaks lost"],
        ([title, *row] for title, row in rows.items()),
    )
    report.target("changes a day in the quiet lab", rows["quiet lab"][0], at_most=20_000)
    report.target("peaks lost", sum(row[3] for row in rows.values()), at_most=0)


async def _record(bench: Bench, name: str, motion: Motion, climate: Chamber) -> list[int]:
    """The bridge runs on this loop, so that it shares the clock that skips."""
    loop = asyncio.get_running_loop()
    sensor = Accelerometer(motion=motion, clock=loop.time)
    lines = (
        bench.line([sensor, *dimmers(1)]),
        bench.line([Regulator(chamber=climate, clock=loop.time)]),
    )
    devices, recorder = devices_on(*lines), Recorder()
    bench.probe.on_message = recorder.on_message
    await bench.probe.subscribe(f"lab2mqtt/{name}/#", f"homeassistant/device/lab2mqtt-{name}/#")
    bridge = asyncio.create_task(
        run_bridge(load(bench.bridge_file(name, devices)), LaunchOptions())
    )
    await bench.all_online(name, devices)
    for number in (signal.SIGINT, signal.SIGTERM):  # these must stop the benchmark, not the bridge
        signal.signal(number, signal.default_int_handler)
    jitter = asyncio.create_task(_jitter_temperature(sensor))
    loop.skipping = True
    await asyncio.sleep(30)
    await _wait_for_broker(bench)
    recorder.changes.clear()
    began, rng = loop.time(), random.Random(0)
    knocks, lost = bench.setup.scaled(SECONDS // KNOCK_INTERVAL), 0
    for turn in range(knocks):
        await asyncio.sleep(KNOCK_INTERVAL - _REPORTED_WITHIN + rng.random())
        strength = rng.choice((1, -1)) * rng.uniform(*((0.2, 0.6), (0.7, 2.5))[turn % 2])
        lost += not await _knock_shows(bench, recorder, name, sensor, strength, rng.choice(AXES))
    per_day = DAY / (loop.time() - began)
    loop.skipping = False
    jitter.cancel()
    counts = dict(recorder.changes)
    bridge.cancel()
    await asyncio.wait([bridge])
    offline = [topic for topic in counts if topic.endswith("/availability")]
    assert not offline, f"the clock's jumps upset {offline}"
    by_default = sum(counts.get(topic, 0) for topic, on in recorder.enabled.items() if on)
    in_all = sum(counts.get(topic, 0) for topic in recorder.enabled)
    return [round(by_default * per_day), round(in_all * per_day), knocks, lost]


async def _knock_shows(
    bench: Bench, recorder: Recorder, name: str, sensor: Accelerometer, strength: float, axis: str
) -> bool:
    """Knock twice, and return whether the second knock's peak is published.

    It comes one report later than the first, and is harder by less than any dead band.
    """
    base = f"lab2mqtt/{name}/sensor_0_0"
    peak, vibration = f"{base}/peak_{'max' if strength > 0 else 'min'}_{axis}", f"{base}/vibration"
    recorder.extremes = {peak: [], vibration: []}
    sensor.knock(strength * 0.99, axis)
    await asyncio.sleep(5)
    sensor.knock(strength, axis)
    await asyncio.sleep(_REPORTED_WITHIN - 5)
    await _wait_for_broker(bench)
    truth = sensor.motion.at_rest[AXES.index(axis)] + strength
    exact = any(abs(value - truth) <= _RESOLUTION for value in recorder.extremes[peak])
    return exact and max(recorder.extremes[vibration], default=0) >= abs(strength) - _RESOLUTION


async def _wait_for_broker(bench: Bench) -> None:
    """The broker runs in real time, so the clock must stop skipping for its messages to arrive."""
    loop = asyncio.get_running_loop()
    loop.skipping = False
    await asyncio.sleep(0.05)
    loop.skipping = True


async def _jitter_temperature(sensor: Accelerometer) -> None:
    """Alternate at random, as a sensor does whose temperature lies between two degrees."""
    rng = random.Random(0)
    while True:
        sensor.temperature = rng.choice((24, 25))
        await asyncio.sleep(7)
