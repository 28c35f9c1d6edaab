"""A year of daily fades and thermostat cycling, judged by the simulated EEPROM's own counts.

The drivers, the store and a socket are real. Time is virtual, idle polls are thinned out, and the
store does not wait for the disk.
"""

import asyncio
import json
import os
import random
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from lab2mqtt.config.file import load
from lab2mqtt.devices import write_count
from lab2mqtt.presence import Presence
from lab2mqtt.service.running_devices import RunningDevices
from lab2mqtt.simulation.gateway import GatewayWire
from lab2mqtt.state_sink import StateSink
from lab2mqtt.store import Store
from tests.support.lab import Dimmer
from tests.support.rig import keys_for
from tests.support.virtual_time import VirtualTimeLoop

HOUR, DAY = 3600, 86400
DAYS = 365
POLL_HOURS = 6
LIMIT = 30
LOADS = {"lamp": "light", "fan": "fan", "heater": "heater"}


class Display(StateSink):
    def __init__(self):
        self.states, self.errors = {}, []

    def state(self, key, state):
        self.states[key] = state

    def error(self, key, error):
        self.errors.append(error)


class WatchedDimmer(Dimmer):
    def __init__(self, address, clock):
        super().__init__(address, clock=clock, flag_survives_power_cut=address % 2 == 0)
        self.commands.limit = self.history.limit = 10
        self.worn_at = {}

    def _wear(self, cell):
        super()._wear(cell)
        self.worn_at.setdefault(cell, []).append(self.clock())

    def busiest_day(self):
        """The most writes to one cell within any 24 hours."""
        most = 0
        for times in self.worn_at.values():
            first = 0
            for last, time in enumerate(times):
                while time - times[first] >= DAY:
                    first += 1
                most = max(most, last - first + 1)
        return most


class Year:
    def __init__(self, folder):
        self.loop, self.random = asyncio.get_running_loop(), random.Random(1)
        self.dimmers = {name: WatchedDimmer(n, self.loop.time) for n, name in enumerate(LOADS)}
        self.displays = {name: Display() for name in LOADS}
        self.wires = [GatewayWire(0, [each]) for each in self.dimmers.values()]
        devices = {}
        for (name, dimmer), wire in zip(self.dimmers.items(), self.wires, strict=True):
            wire.received.limit = wire.sent.limit = 10
            keys = {"failsafe": 0, "load": LOADS[name]}
            devices[name] = keys_for(dimmer, wire.port, **keys)
        file = folder / "lab2mqtt.yaml"
        file.write_text(yaml.safe_dump({"data_dir": "data", "devices": devices}))
        config = load(file)
        seldom = {
            name: replace(each, poll_interval=POLL_HOURS * HOUR)
            for name, each in config.devices.items()
        }
        self.config = replace(config, devices=seldom)

    @asynccontextmanager
    async def bridge(self):
        store = Store(self.config.data_dir, self.config.id)
        store.open()
        running_devices = RunningDevices(self.config, store, Presence(), self.displays.get)
        running_devices.start_all(running_devices.plan_start(pytest.fail))
        await asyncio.sleep(5)
        try:
            yield running_devices
        finally:
            await running_devices.stop_all(leaving=True)
            await store.close()

    async def live(self):
        """The bridge restarts every 20 hours, and the dimmers lose power once a week."""
        for first in range(0, DAYS * 24, 20):
            async with self.bridge() as running_devices:
                for hour in range(first, first + 20):
                    await self.one_hour(running_devices, hour)
        for wire in self.wires:
            wire.close()

    async def one_hour(self, running_devices, hour):
        """The fan's thermostat cycles 20 times a day, and the heater's 4 times."""
        lamp = self.dimmers["lamp"]
        if hour % (7 * 24) == 1:
            for each in self.dimmers.values():
                each.power_cycle()
        if 1 <= hour % (7 * 24) <= POLL_HOURS:  # until a poll has noticed
            await asyncio.sleep(HOUR + 1)
            return
        if hour % 24 in (7, 22):
            brightness = self.random.randint(1, 255) if hour % 24 == 7 else 0
            fade = {"brightness": brightness, "transition": 0.4}
            running_devices.driver("lamp").set("output", json.dumps(fade))
        name = "fan" if hour % 6 else "heater"
        dimmer = self.dimmers[name]
        for percentage in (0, self.random.randint(1, 100)):
            command = {"percentage": percentage} if name == "fan" else percentage
            running_devices.driver(name).set("output", json.dumps(command))
            await asyncio.sleep(HOUR / 2)
            assert bool(dimmer.level) == bool(percentage)
            # Whatever the budget, a power cut would bring back the present level, or 0.
            assert dimmer.saved.level in (dimmer.level if name == "fan" else 0, 0)
        if hour % 24 == 12:
            assert lamp.saved.level == lamp.level != 0


def replace_unflushed(new, old):
    """ext4 writes a file out if it replaces another."""
    old.unlink(missing_ok=True)
    new.rename(old)


@pytest.mark.slow
@pytest.mark.timeout(400)
def test_a_year_of_use_spares_the_eeprom(tmp_path, monkeypatch):
    async def run():
        clock = asyncio.get_running_loop().time
        monkeypatch.setattr(write_count, "time", SimpleNamespace(time=lambda: 1.8e9 + clock()))
        year = Year(tmp_path)
        await year.live()
        return year

    monkeypatch.setattr(os, "fsync", lambda _: None)
    monkeypatch.setattr(os, "fdatasync", lambda _: None, raising=False)
    monkeypatch.setattr(Path, "replace", replace_unflushed)
    monkeypatch.setattr("lab2mqtt.devices.runner.HEARTBEAT", POLL_HOURS * HOUR)
    monkeypatch.setattr("lab2mqtt.devices.runner.LONGEST_SILENCE", DAY)
    with asyncio.Runner(loop_factory=VirtualTimeLoop) as runner:
        year = runner.run(run())

    for name, dimmer in year.dimmers.items():
        print(name, "busiest day:", dimmer.busiest_day(), "a year:", dict(dimmer.cell_writes))
        assert dimmer.busiest_day() <= LIMIT
        assert not year.displays[name].errors
        # Levels set between the last poll and a restart are counted, since they may be stored.
        doubtful = year.displays[name].states["eeprom_writes"] - dimmer.eeprom_writes
        assert 0 <= doubtful <= 2 * POLL_HOURS * DAYS // 7
    lamp, fan, heater = year.dimmers.values()
    assert lamp.cell_writes["level"] == pytest.approx(2 * DAYS, abs=2)
    assert fan.busiest_day() >= LIMIT - 6, "the thermostat must have pressed against the limit"
    assert heater.cell_writes["level"] == 1
