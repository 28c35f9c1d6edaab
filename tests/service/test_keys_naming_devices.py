"""A thermostat's sensor must fit when it is given, and may go afterwards."""

import pytest

from lab2mqtt.config.file import load
from lab2mqtt.config.problems import ConfigError
from tests.support.lab import Dimmer, Regulator
from tests.support.rig import keys_for
from tests.support.virtual_bridge import until, virtually

CHANNELS = {"1": {"unit": "°C", "device_class": "temperature"}, "2": {"unit": "%"}}
UNFIT = ["nowhere.channel_1", "oven.channel_2", "mat.channel_1"]


def thermostat(sensor):
    return {"thermostat": {"sensor": sensor, "max_temperature": 45}}


def oven_and_mat(bridge):
    regulator, dimmer = Regulator(), Dimmer(level=0)
    oven = keys_for(regulator, bridge.wire(regulator).port, poll_interval=1, channels=CHANNELS)
    return oven, keys_for(dimmer, bridge.wire(dimmer).port, poll_interval=1, load="heater")


@pytest.mark.parametrize("sensor", UNFIT)
@virtually
async def test_a_sensor_that_does_not_fit_is_refused_by_its_key(bridge, sensor):
    oven, mat = oven_and_mat(bridge)
    bridge.write({"mat": mat | thermostat(sensor), "oven": oven})
    with pytest.raises(ConfigError, match=r"line \d+: devices\.mat\.thermostat\.sensor: "):
        load(bridge.file)
    bridge.write({"oven": oven})
    async with bridge.running():
        with pytest.raises(ConfigError, match=r"^thermostat\.sensor: "):
            await bridge.do("bridge", "add_device", device="mat", **mat, **thermostat(sensor))
        await bridge.do("bridge", "add_device", device="mat", **mat)
        with pytest.raises(ConfigError, match=r"^thermostat\.sensor: "):
            await bridge.do("bridge", "update_device", device="mat", **thermostat(sensor))


@virtually
async def test_a_stored_heater_outlives_its_regulator(bridge):
    oven, mat = oven_and_mat(bridge)
    bridge.write({})
    async with bridge.running():
        await bridge.do("bridge", "add_device", device="oven", **oven)
        await bridge.do("bridge", "add_device", device="mat", **mat, **thermostat("oven.channel_1"))
        await bridge.do("bridge", "remove_device", device="oven")
    async with bridge.running():
        await bridge.online("mat")
        await until(lambda: bridge.published.last("mat/thermostat_fault") == "ON")
        assert bridge.published.json("mat/thermostat_fault/attributes")["cause"] == "sensor"
