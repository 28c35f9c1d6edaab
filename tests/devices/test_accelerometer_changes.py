"""No change to a sensor is left half made, loses it, or wears its flash for nothing."""

import asyncio
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from lab2mqtt.errors import NoReplyError
from tests.support.lab import Accelerometer
from tests.support.rig import keys_for
from tests.support.virtual_bridge import until, virtually
from tests.support.virtual_sensor import SAVE, accelerometer, watching
from tests.support.waiting import wait_until

SET_NODE, SET_THRESHOLD = 0x70, 0x36


def test_of_two_sensors_that_want_one_address_one_is_refused(rig, mqtt):
    sensors = Accelerometer(1), Accelerometer(2)
    unit, together = rig(sensors[0], others={"other": sensors[1]}), threading.Barrier(2)

    def move(device):
        together.wait()
        return mqtt.request(device, "set_address", address=5, confirm=True)

    with ThreadPoolExecutor() as threads:
        answers = list(threads.map(move, ("unit", "other")))
    assert [each["error"]["code"] for each in answers if not each["ok"]] == ["conflict"]
    assert sorted(each.saved.node for each in sensors) in ([1, 5], [2, 5])
    mark = mqtt.mark()
    unit.restart()
    mqtt.wait_online("other", since=mark)
    unit.of("other").do("get_settings")


def test_a_sensor_that_is_renamed_while_it_moves_is_followed(lab, start_bridge, mqtt):
    sensor = Accelerometer(save_time=0.5)
    port = lab.line(sensor).port
    start_bridge({}, ports={port: {}})
    mqtt.wait_online()
    assert mqtt.request("bridge", "add_device", device="unit", **keys_for(sensor, port))["ok"]
    mqtt.wait_online("unit")
    mark = mqtt.mark()
    mqtt.publish(f"{mqtt.base}unit/request/set_address", {"address": 5, "confirm": True})
    wait_until(lambda: sensor.received(SET_NODE), "the move")
    assert mqtt.request("bridge", "update_device", device="unit", name="Pump")["ok"]
    assert mqtt.wait_state("unit/response/set_address", since=mark).json["ok"]
    mqtt.wait_online("unit", since=mark)
    assert (sensor.saved.node, sensor.knock()) == (5, True)
    mqtt.wait_state("unit/shock_count", "1")


def test_the_old_address_means_a_new_sensor_once_the_file_has_followed_the_move(rig):
    moved, new = Accelerometer(0), Accelerometer(0, temperature=40)
    unit = rig(moved)
    unit.do("set_address", address=5, confirm=True)
    unit.bridge.config["devices"]["unit"]["address"] = 5
    unit.restart()
    unit.line.remove(moved)
    unit.line.add(new)
    unit.bridge.config["devices"]["unit"]["address"] = 0
    unit.restart()
    assert unit.state("temperature") == "40"


@pytest.mark.parametrize("between", [5, 7])
@virtually
async def test_the_old_address_means_a_new_sensor_after_a_reload_or_a_third_address(
    bridge, between
):
    moved = accelerometer()
    async with watching(bridge, moved) as unit:
        await unit.do("set_address", address=5, confirm=True)
        for address in (between, 0):
            bridge.write(
                {"unit": keys_for(moved, unit.wire.port, poll_interval=1, address=address)}
            )
            await bridge.do("bridge", "reload")
            await asyncio.sleep(1)
        unit.wire.add(accelerometer(temperature=40))
        await unit.wait("temperature", "40")


def test_a_dragged_slider_and_a_repeated_value_spare_the_flash(rig):
    sensor = Accelerometer()
    unit = rig(sensor)
    saves = len(sensor.received(SAVE))
    began = time.monotonic()
    for step in range(50):
        unit.set("shock_threshold", str(0.8 + step * 0.045))
        time.sleep(max(0, began + step * 0.05 - time.monotonic()))
    wait_until(lambda: sensor.saved.threshold_g == 3, "the last value to be saved")
    assert len(sensor.received(SET_THRESHOLD)) <= 10
    assert len(sensor.received(SAVE)) - saves <= 10

    writes = len(sensor.writes)
    for value in ("3", "3.01") * 5:  # one and the same step
        unit.set("shock_threshold", value)
        unit.do("get_settings")
    assert unit.do("set_settings", **unit.do("get_settings"))["changed"] == []
    assert len(sensor.writes) == writes


@virtually
async def test_a_value_that_was_only_tried_out_is_saved_when_asked(bridge):
    sensor = accelerometer()
    async with watching(bridge, sensor) as unit:
        await unit.do("set_settings", settings={"shock_threshold": 1}, save=False)
    saves = len(sensor.received(SAVE))
    async with bridge.running():
        for _ in range(2):
            bridge.set("unit", "shock_threshold", 1)
            await asyncio.sleep(2)
        assert (sensor.saved.threshold_g, len(sensor.received(SAVE))) == (1, saves + 1)

        await unit.do("set_settings", settings={"shock_threshold": 2}, save=False)
        sensor.power_cycle()
        await unit.do("set_settings", settings={"shock_threshold": 1})
        assert len(sensor.received(SAVE)) == saves + 1


@virtually
async def test_a_value_whose_save_failed_is_saved_when_asked_again(bridge):
    sensor = accelerometer()
    async with watching(bridge, sensor) as unit:
        sensor.ignore_write(SAVE, count=None)
        with pytest.raises(NoReplyError, match="did not confirm saving"):
            await unit.do("set_settings", settings={"shock_duration": 10})
        sensor.behave()
        await asyncio.sleep(10)
        await unit.do("set_settings", settings={"shock_duration": 10})
        assert sensor.saved.duration == 4


@virtually
async def test_a_stop_amid_a_change_lets_it_finish_and_be_saved(bridge):
    sensor = accelerometer(save_time=1)
    async with watching(bridge, sensor) as unit:
        sensor.delay_reply(0.2, count=None)
        wanted = {"full_scale": "8 g", "shock_duration": 10, "analog_axis": "z"}
        change = asyncio.create_task(unit.do("set_settings", settings=wanted))
        await until(lambda: sensor.settings.full_scale == 2)
        await bridge.stop()
        assert (await change)["changed"] == list(wanted)
    assert (sensor.saved.full_scale, sensor.saved.duration, sensor.saved.analog_axis) == (2, 4, 2)
    assert sensor.saved.threshold_g == 0.625
