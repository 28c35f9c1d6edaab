"""Captures that are wanted at the same time, through the virtual bridge."""

import asyncio

import pytest

from lab2mqtt.devices.md_accelerometer.simulator.physics import Motion
from lab2mqtt.errors import NoReplyError
from tests.support.virtual_bridge import until, virtually
from tests.support.virtual_sensor import BURST, accelerometer, analyse_in_this_process, watching


@pytest.fixture
def sensor(monkeypatch):
    analyse_in_this_process(monkeypatch)
    return lambda **options: accelerometer(motion=Motion(noise=0.003), **options)


@pytest.mark.slow
@virtually
async def test_a_request_amid_the_bridges_own_captures_is_served(bridge, sensor):
    pump = sensor()
    pump.vibrate(0.2, 47)
    async with watching(bridge, pump, machine=True, start_delay=0, capture_interval=10) as unit:
        await unit.do("learn_baseline", captures=6, interval=0)
        await until(lambda: pump.bursting)
        bridge.set("unit", "capture", "PRESS")
        result = await unit.do("capture", samples=True)
        assert (result["dominant_frequency"], len(result["samples"]["x"])) == (47, 1000)
        assert unit.state("spectrum")
        await unit.wait("condition", "normal", 60)
        assert (unit.states("error"), unit.states("last_error")) == ([], ["None"])


@pytest.mark.slow
@virtually
async def test_all_who_ask_during_a_capture_share_the_next_one(bridge, sensor):
    pump = sensor()
    pump.vibrate(0.2, 47)
    async with watching(bridge, pump) as unit:
        first = bridge.begin("unit", "capture")
        await until(lambda: pump.bursting)
        pump.vibrate(0.2, 60)
        for _ in range(50):
            bridge.set("unit", "capture", "PRESS")
        full, plain = await asyncio.gather(unit.do("capture", samples=True), unit.do("capture"))
        await asyncio.sleep(20)
        assert [each["dominant_frequency"] for each in (await first, plain)] == [47, 60]
        assert full.keys() - plain.keys() == {"samples"}
        assert (len(pump.received(BURST)), unit.states("error")) == (2, [])


@pytest.mark.slow
@virtually
async def test_those_who_waited_together_all_learn_of_a_failure(bridge, sensor):
    pump = sensor()
    async with watching(bridge, pump) as unit:
        bridge.begin("unit", "capture")
        await until(lambda: pump.bursting)
        hear, missed = pump.hear, []
        pump.hear = lambda data: hear(missed.append(data) or b"" if data[3] == BURST else data)
        waiting = [unit.do("capture") for _ in range(5)]
        errors = await asyncio.gather(*waiting, return_exceptions=True)
        assert ([type(each) for each in errors], len(missed)) == ([NoReplyError] * 5, 1)
        pump.hear = hear
        assert (await unit.do("capture"))["rms"] < 0.01
