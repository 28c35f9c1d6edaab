"""A simulated DO 9404 behind the real driver, line and store, on the virtual clock."""

import asyncio
import functools
import json
from collections import defaultdict
from contextlib import asynccontextmanager

import pytest
import yaml

from lab2mqtt.config.file import load
from lab2mqtt.presence import Presence
from lab2mqtt.service.running_devices import RunningDevices
from lab2mqtt.simulation.gateway import GatewayWire
from lab2mqtt.state_sink import StateSink
from lab2mqtt.store import Store
from tests.support.lab import Regulator
from tests.support.virtual_time import VirtualTimeLoop

CELSIUS = {"unit": "°C", "device_class": "temperature"}


def on_virtual_time(test):
    @functools.wraps(test)
    def run(*arguments, **keywords):
        with asyncio.Runner(loop_factory=VirtualTimeLoop) as runner:
            runner.run(test(*arguments, **keywords))

    return run


class RecordingRegulator(Regulator):
    """Keeps every set-up that channel 1 passes through."""

    def __init__(self, *setups, **options):
        super().__init__(*setups, clock=asyncio.get_running_loop().time, **options)
        self.passed = []

    def set_parameter(self, channel, number, value):
        super().set_parameter(channel, number, value)
        self.passed.append(self.setups[1])

    @property
    def points(self):
        """Channel 1's four points and two alarms."""
        return [each / 10 for each in self.setups[1][6:]]


class RecordingSink(StateSink):
    """Keeps all that the device has published, and can command it."""

    def __init__(self):
        self.history = defaultdict(list)
        self.errors, self.warnings, self.measurements = [], [], []
        self.online = False
        self.entities = {}
        self.driver = self.wire = None

    def __getitem__(self, key):
        return self.history[key][-1] if self.history[key] else None

    def describe(self, description):
        self.entities = {each.key: each for each in description.entities}

    def availability(self, online):
        self.online = online

    def state(self, key, state):
        if self.history[key][-1:] != [state]:
            self.history[key].append(state)

    def attributes(self, key, attributes):
        self.state(f"{key}/attributes", attributes)

    def error(self, key, error):
        self.errors.append((key, error))

    def warn(self, message):
        self.warnings.append(message)

    async def set(self, pause=0.01, then=3, **values):
        for key, value in values.items():
            self.driver.set(key, str(value))
            await asyncio.sleep(pause)
        await asyncio.sleep(then)

    async def do(self, action, **arguments):
        return json.loads(json.dumps(await self.driver.act(action, arguments)))


@asynccontextmanager
async def running(folder, regulator, *, wire=None, **keys):
    """Yield the sink once the device is online, or has failed to answer."""
    sink = RecordingSink()
    sink.wire = GatewayWire(0, [regulator], **(wire or {}))
    device = {"type": "do9404", "port": sink.wire.port, "poll_interval": 1, "report_interval": 0}
    file = folder / "lab2mqtt.yaml"
    ports = {sink.wire.port: {"baud_rate": regulator.baud_rate}}
    file.write_text(
        yaml.safe_dump({"data_dir": "data", "ports": ports, "devices": {"unit": device | keys}})
    )
    config = load(file)
    store = Store(config.data_dir, config.id)
    store.open()
    devices = RunningDevices(config, store, Presence(), lambda _: sink)
    devices.start_all(devices.plan_start(pytest.fail))
    sink.driver = devices.driver("unit")
    sink.driver.context.measurements.watch(
        "unit.channel_1",
        "heater",
        lambda measurement: sink.measurements.append(measurement and measurement.value),
    )
    try:
        await devices.runners["unit"].decided.wait()
        yield sink
    finally:
        await devices.stop_all(leaving=True)
        await store.close()
        sink.wire.close()
