"""The tilt from a reference position, through the virtual bridge."""

import asyncio
import json
import math

import pytest

from lab2mqtt.devices.md_accelerometer.simulator.physics import Motion
from lab2mqtt.errors import ConflictError, RefusedError
from tests.support.virtual_bridge import now, until, virtually
from tests.support.virtual_sensor import MEAN, accelerometer, watching

CROOKED = Motion(roll=30, noise=0.005)


class AlongX:
    """An acceleration along X that the sensor's mean shows too, as a real one's does."""

    gravity = None

    def __init__(self, acceleration, reach):
        self._acceleration, self.reach = acceleration, reach

    def _samples(self, start, end):
        count = max(round((end - start) * 400), 1)
        return [self._acceleration(end - n / 400) for n in range(min(count, 1024))]

    def at(self, time):
        return [self._acceleration(time), 0, 0]

    def mean(self, start, end):
        samples = self._samples(start, end)
        return [sum(samples) / len(samples), 0, 0]

    def extremes(self, sign, start, end):
        return [sign * max(sign * each for each in self._samples(start, end)), 0, 0]


def vibration(amplitude, frequency):
    return AlongX(lambda time: amplitude * math.sin(math.tau * frequency * time), amplitude)


async def tilt_becomes(unit, degrees, seconds=30):
    await until(lambda: abs(unit.number("tilt") - degrees) < 0.3, seconds)


@virtually
async def test_the_tilt_is_unknown_without_a_reference_and_then_runs_to_180(bridge):
    sensor = accelerometer(motion=CROOKED)
    async with watching(bridge, sensor) as unit:
        await asyncio.sleep(30)
        assert unit.states("tilt") == ["None"]
        bridge.set("unit", "set_reference", "PRESS")
        await unit.wait("tilt", "0", 5)
        for roll, tilt in ((20, 10), (120, 90), (210, 180), (30, 0)):
            sensor.move(roll=roll)
            await tilt_becomes(unit, tilt)
        sensor.move(pitch=-45)
        await tilt_becomes(unit, 45)


@virtually
async def test_the_reference_outlives_a_restart_and_can_be_taken_again(bridge):
    sensor = accelerometer(motion=CROOKED)
    async with watching(bridge, sensor) as unit:
        result = await unit.do("set_reference")
        assert result["reference"] == pytest.approx({"x": 0, "y": 0.5, "z": 0.866}, abs=0.002)
        stored = json.loads(bridge.store.path.read_text())["devices"]["unit"]
        assert stored["tilt_reference"] == list(result["reference"].values())
    sensor.move(roll=70)
    async with bridge.running():
        assert unit.numbers("tilt") == [pytest.approx(40, abs=0.2)]
        await unit.do("set_reference")
        assert unit.state("tilt") == "0"
        await asyncio.sleep(60)
        assert len(unit.states("tilt")) == 2


@pytest.mark.parametrize("poll_interval", [1, 60])
@virtually
async def test_a_fall_is_confirmed_without_waiting_for_further_reports(bridge, poll_interval):
    sensor = accelerometer(motion=CROOKED)
    async with watching(bridge, sensor, poll_interval=poll_interval, report_interval=60) as unit:
        await unit.do("set_reference")
        await asyncio.sleep(70)
        sensor.move(roll=90)
        await until(lambda: unit.number("roll") > 89)
        await tilt_becomes(unit, 60, seconds=5)


@pytest.mark.parametrize("report_interval", [0, 10])
@virtually
async def test_a_knock_moves_the_pitch_but_not_the_tilt(bridge, report_interval):
    sensor = accelerometer(motion=CROOKED)
    async with watching(bridge, sensor, report_interval=report_interval) as unit:
        await unit.do("set_reference")
        mark = unit.mark()
        sensor.move(recording=AlongX(lambda time: 1.5 * (time % 13 < 0.1), 0))
        await asyncio.sleep(130)
        assert max(unit.numbers("pitch", mark)) > 3
        assert max(unit.numbers("tilt", mark), default=0) <= 0.1


@virtually
async def test_a_vibrating_machine_takes_a_reference_and_fills_no_history(bridge):
    sensor = accelerometer(motion=Motion(noise=0.02, recording=vibration(0.5, 12.3)))
    async with watching(bridge, sensor, report_interval=1) as unit:
        await unit.do("set_reference")
        mark = unit.mark()
        await asyncio.sleep(300)
        assert unit.number("vibration") > 0.9
        assert unit.states("tilt", mark) == []


@virtually
async def test_a_sensor_that_is_being_moved_keeps_its_reference(bridge):
    sensor = accelerometer(motion=CROOKED)
    async with watching(bridge, sensor) as unit:
        await unit.do("set_reference")
        request, began = bridge.begin("unit", "set_reference"), now()
        while not request.done():
            sensor.move(roll=30 + 2 * (now() - began))
            await asyncio.sleep(0.1)
        with pytest.raises(ConflictError, match=r"being moved \(it turned by 6°\)"):
            await request
        sensor.move(roll=50)
        await tilt_becomes(unit, 20)


@virtually
async def test_neither_the_range_nor_a_calibration_changes_the_tilt(bridge):
    sensor = accelerometer(motion=CROOKED, scale="st_chip", gain=1.2)
    async with watching(bridge, sensor, report_interval=0) as unit:
        await unit.do("set_settings", settings={"full_scale": "4 g"})
        await unit.do("set_reference")
        sensor.move(roll=55)
        await tilt_becomes(unit, 25)
        mark = unit.mark()
        for full_scale in ("16 g", "2 g", "8 g"):
            await unit.do("set_settings", settings={"full_scale": full_scale})
            await asyncio.sleep(10)
            await unit.do("calibrate")
            await asyncio.sleep(10)
        assert all(abs(each - 25) <= 0.1 for each in unit.numbers("tilt", mark))
        assert unit.number("tilt") == pytest.approx(25, abs=0.1)


@virtually
async def test_a_sensor_that_was_tipped_while_offline_returns_with_its_true_tilt(bridge):
    sensor = accelerometer(motion=CROOKED)
    async with watching(bridge, sensor) as unit:
        await unit.do("set_reference")
        sensor.power_off()
        await unit.wait("availability", "offline")
        sensor.move(roll=120)
        sensor.power_on()
        await until(lambda: unit.state("availability") == "online")
        assert unit.number("tilt") == pytest.approx(90, abs=0.2)


@virtually
async def test_without_gravity_there_is_neither_a_tilt_nor_a_reference(bridge):
    sensor = accelerometer()
    async with watching(bridge, sensor) as unit:
        await unit.do("set_reference")
        sensor.pin(0, 0, 0, MEAN)
        await unit.wait("tilt", "None")
        with pytest.raises(ConflictError, match="no gravity"):
            await unit.do("set_reference")


@virtually
async def test_a_unit_that_tells_no_mean_takes_no_reference(bridge):
    async with watching(bridge, accelerometer(unreadable="mean")) as unit:
        await until(lambda: "unreadable" in unit.problems())
        with pytest.raises(RefusedError, match="does not tell its"):
            await unit.do("set_reference")
