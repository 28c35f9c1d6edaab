"""Simulated accelerometers behind the virtual bridge, the first of them as the device `unit`."""

import asyncio
import json
from contextlib import asynccontextmanager

from lab2mqtt.devices.md_accelerometer import analysis_process
from lab2mqtt.devices.md_accelerometer.analysis.program import answer
from tests.support.lab import Accelerometer
from tests.support.rig import keys_for
from tests.support.virtual_bridge import now, until

SAMPLE, HIGHEST, LOWEST, MEAN, BURST, TEMPERATURE, SAVE = 0x51, 0x39, 0x3A, 0x3B, 0x55, 0x59, 0xAA
SLOW = {"poll_interval": 3600}


def accelerometer(node=0, **options):
    return Accelerometer(node, clock=now, **options)


class Analyses:
    """Stands in for the analysis processes. Each analysis is the real one, and takes `seconds`."""

    returncode = 0
    seconds = 1
    running = most_at_once = 0

    async def start(self):
        return self

    async def communicate(self, request):
        self.running += 1
        self.most_at_once = max(self.most_at_once, self.running)
        try:
            await asyncio.sleep(self.seconds)
        finally:
            self.running -= 1
        return json.dumps(answer(json.loads(request))).encode(), b""


def analyse_in_this_process(monkeypatch):
    """Let captures work on the virtual clock."""
    analyses = Analyses()
    monkeypatch.setattr(analysis_process, "_start", analyses.start)
    return analyses


class Unit:
    def __init__(self, bridge, wire):
        self.bridge, self.wire = bridge, wire

    def mark(self):
        return len(self.bridge.published)

    def state(self, key):
        return self.bridge.published.last(f"unit/{key}")

    def states(self, key, since=0):
        return self.bridge.published.on(f"unit/{key}", since)

    def number(self, key):
        return float(self.state(key))

    def numbers(self, key, since=0):
        return [float(each) for each in self.states(key, since)]

    def attributes(self, key):
        return json.loads(self.state(f"{key}/attributes"))

    def events(self):
        events = map(json.loads, self.states("shock_event"))
        return [(each.get("cause", each["event_type"]), each["count"]) for each in events]

    def problems(self):
        return self.bridge.info()["unit"]["problems"]

    async def wait(self, key, payload, seconds=30):
        await until(lambda: self.state(key) == payload, seconds)

    async def do(self, action, /, **arguments):
        return await self.bridge.do("unit", action, **arguments)

    async def burst(self):
        """A capture's counts. Its analysis is another process, which has no virtual clock."""
        driver = self.bridge.devices.runners["unit"].driver
        return (await driver.capturer.read_burst()).counts


@asynccontextmanager
async def watching(bridge, sensor, *others, wire=None, **keys):
    """Runs the bridge until all are online and settled. Polls are a second apart by default."""
    line = bridge.wire(sensor, *others, baud_rate=57600, **(wire or {}))
    devices = {
        f"other{n}": keys_for(each, line.port, poll_interval=1) for n, each in enumerate(others)
    }
    bridge.write({"unit": keys_for(sensor, line.port, **{"poll_interval": 1} | keys), **devices})
    async with bridge.running():
        for device in ("unit", *devices):
            await bridge.online(device)
        await asyncio.sleep(3)
        yield Unit(bridge, line)
