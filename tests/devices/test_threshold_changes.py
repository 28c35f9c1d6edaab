"""`learn_rest` and `run_threshold` while a machine runs, through the virtual bridge."""

import asyncio
import json
from contextlib import asynccontextmanager

import pytest

from lab2mqtt.devices.md_accelerometer.simulator.physics import Motion
from lab2mqtt.errors import ConflictError
from tests.support.virtual_bridge import virtually
from tests.support.virtual_sensor import accelerometer, analyse_in_this_process, watching


@asynccontextmanager
async def running_pump(bridge, **keys):
    sensor = accelerometer(motion=Motion(noise=0.003))
    sensor.vibrate(0.1, 47)
    async with watching(bridge, sensor, machine=True, **keys) as unit:
        await unit.wait("running", "ON")
        await asyncio.sleep(20)
        yield sensor, unit


def events(unit):
    return [json.loads(each)["event_type"] for each in unit.states("run_event")]


async def play(sensor, *stretches):
    for amplitude, seconds in stretches:
        sensor.vibrate(amplitude, 47)
        await asyncio.sleep(seconds)


@pytest.mark.slow
@virtually
async def test_learn_rest_is_refused_while_the_machine_vibrates_as_learned(bridge, monkeypatch):
    analyse_in_this_process(monkeypatch)
    async with running_pump(bridge) as (sensor, unit):
        await unit.do("learn_baseline", captures=3, interval=0)
        await unit.wait("condition", "normal")
        mark = unit.mark()
        for threshold in ("0.05", "1"):  # with the second, the machine does not count as running
            bridge.set("unit", "run_threshold", threshold)
            await asyncio.sleep(70)
            with pytest.raises(ConflictError, match=r"seems to run.* normal state 1"):
                await unit.do("learn_rest")
            assert unit.state("run_threshold") == threshold

        sensor.vibrate(0, 47)
        learning = bridge.begin("unit", "learn_rest")
        await play(sensor, (0, 32), (0.1, 0))  # it starts too late for the peaks to tell
        with pytest.raises(ConflictError, match="seems to run"):
            await learning

        await play(sensor, (0, 5))
        assert (await unit.do("learn_rest"))["run_threshold"] < 0.05
        assert events(unit) == ["started"]
        assert unit.states("rms", mark) + unit.states("deviation", mark) == []


@pytest.mark.slow
@pytest.mark.parametrize("stop_delay", [0, 60])
@pytest.mark.parametrize("way", ["learn_rest", "number"])
@virtually
async def test_a_run_that_only_the_threshold_ends_sends_no_finished(bridge, way, stop_delay):
    async with running_pump(bridge, stop_delay=stop_delay) as (sensor, unit):
        if way == "learn_rest":
            await unit.do("learn_rest")
        else:
            bridge.set("unit", "run_threshold", 0.3)
        await unit.wait("running", "OFF", stop_delay + 3)
        await play(sensor, (0.1, 70), (0, 70))
        assert events(unit) == ["started"]
        await play(sensor, (0.3, 20), (0, 70))
        assert (events(unit), unit.state("starts")) == (["started", "started", "finished"], "2")


@pytest.mark.parametrize(
    ("before", "threshold", "after", "finishes"),
    [
        pytest.param([(0, 20)], 0.3, [], True, id="it had stopped"),
        pytest.param([], 0.3, [(0.1, 20)], True, id="it stops within the delay"),
        pytest.param([], 0.15, [(0.1, 20), (0.05, 90)], True, id="it ran on over the new one"),
        pytest.param([], 0.04, [(0.1, 20)], True, id="the threshold fell"),
        pytest.param([], 0.3, [(0.1, 30), (0, 50), (0.1, 10)], False, id="it only paused"),
    ],
)
@virtually
async def test_a_machine_that_really_stops_is_still_finished(
    bridge, before, threshold, after, finishes
):
    async with running_pump(bridge) as (sensor, unit):
        await play(sensor, *before)
        bridge.set("unit", "run_threshold", threshold)
        await play(sensor, *after, (0, 65))
        assert (unit.state("running"), events(unit)[1:]) == ("OFF", ["finished"] * finishes)


@virtually
async def test_neither_a_second_change_nor_a_restart_brings_the_false_finished_back(bridge):
    async with running_pump(bridge) as (_, unit):
        for threshold in ("0.3", "0.4"):
            bridge.set("unit", "run_threshold", threshold)
            await asyncio.sleep(10)
    async with bridge.running():
        await unit.wait("running", "OFF", 70)
        await asyncio.sleep(30)
        assert events(unit) == []
    assert "earlier_run_threshold" not in bridge.store.path.read_text()
