"""Random actions, edits and reloads at once end as a restart would, with no unit lost."""

import asyncio
import logging
from random import Random

import pytest

from lab2mqtt.errors import BridgeError
from tests.support.lab import Accelerometer, Dimmer
from tests.support.rig import keys_for
from tests.support.virtual_bridge import virtually

SEEDS = [0, 8, 41]


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@virtually
async def test_crossing_changes(bridge, seed, caplog):
    dice = Random(seed)
    sensors = {f"sensor_{n}": Accelerometer(node=n) for n in range(3)}
    heaters = {f"heater_{n}": Dimmer(address=n, level=0, baud_rate=57600) for n in range(2)}
    wire = bridge.wire(*sensors.values(), *heaters.values())
    keys = {name: keys_for(each, wire.port, poll_interval=2) for name, each in sensors.items()}
    for name, each in heaters.items():
        keys[name] = keys_for(each, wire.port, poll_interval=2, load="heater")
    ports = {wire.port: {"baud_rate": 57600}}

    async def reload():
        devices = {"sensor_0": keys["sensor_0"] | {"name": dice.choice("AB")}}
        if dice.random() < 0.6:
            devices["heater_0"] = keys["heater_0"] | {"name": dice.choice("AB")}
        bridge.write(devices, ports=ports)
        await bridge.do("bridge", "reload")

    async def heat():
        bridge.set(dice.choice(list(heaters)), "output", 80)

    def move():
        address = dice.randrange(5)
        return bridge.do(dice.choice(list(sensors)), "set_address", address=address, confirm=True)

    def rename():
        device = dice.choice(["sensor_1", "sensor_2", "heater_1"])
        return bridge.do("bridge", "update_device", device=device, name=dice.choice("AB"))

    def add():
        return bridge.do("bridge", "add_device", device="heater_1", **keys["heater_1"])

    def remove():
        return bridge.do("bridge", "remove_device", device="heater_1")

    bridge.write({"sensor_0": keys["sensor_0"]}, ports=ports)
    async with bridge.running():
        for name in ("sensor_1", "sensor_2"):
            await bridge.do("bridge", "add_device", device=name, **keys[name])
        tasks = []
        for _ in range(40):
            step = dice.choice([reload, heat, heat, move, move, rename, add, remove])
            tasks.append(asyncio.create_task(step()))
            await asyncio.sleep(dice.choice([0, 0, 0.001, 0.05, 0.5, 2]))
        async with asyncio.timeout(120):
            results = await asyncio.gather(*tasks, return_exceptions=True)
        assert all(isinstance(each, dict | BridgeError | None) for each in results), results
        await asyncio.sleep(5)
        await bridge.do("bridge", "reload")
        info = bridge.info()
        for name, sensor in sensors.items():
            assert info[name]["address"] == sensor.settings.node
            await bridge.online(name)
        assert not any(each.level for name, each in heaters.items() if name not in info)
        last = [asyncio.create_task(step()) for step in (rename, heat, move, heat)]
        await asyncio.sleep(dice.choice([0, 0.001, 0.05]))
    await asyncio.gather(*last, return_exceptions=True)
    assert [each.level for each in heaters.values()] == [0, 0]
    async with bridge.running():
        addresses = {name: each["address"] for name, each in bridge.info().items()}
    assert addresses.keys() == info.keys()
    assert all(addresses[name] == each.settings.node for name, each in sensors.items())
    assert [each for each in caplog.records if each.levelno >= logging.ERROR] == []
