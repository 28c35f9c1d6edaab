"""What a user is shown of an accelerometer: only true values, and words that need no manual."""

import asyncio
import io
import re
from itertools import permutations

import numpy as np
import pytest
from PIL import Image

from lab2mqtt.devices.md_accelerometer.simulator.physics import Motion
from lab2mqtt.errors import BridgeError
from tests.support.virtual_bridge import until, virtually
from tests.support.virtual_sensor import accelerometer, analyse_in_this_process, watching

SET_THRESHOLD, SET_DURATION = 0x36, 0x37
RANGES = ("2 g", "4 g", "8 g", "16 g")
KEY = re.compile(r"\b[a-z]+_[a-z_]+\b")


def components(bridge):
    topic = "ha/device/lab2mqtt-lab/unit/config"
    return bridge.published.json(topic)["components"]


def overhear(sensor, on_command):
    """`on_command` gets each command's byte, and returns whether the sensor is to miss it."""
    hear = sensor.hear
    sensor.hear = lambda data: hear(b"" if on_command(data[3]) else data)


@pytest.mark.parametrize("peak_reset", ["zero", "next_sample"])
@virtually
async def test_a_new_full_scale_changes_no_other_state(bridge, peak_reset):
    sensor = accelerometer(motion=Motion(roll=30), peak_reset=peak_reset)
    sensor.vibrate(0.2, 47)
    async with watching(bridge, sensor, machine=True, report_interval=1) as unit:
        await unit.do("set_reference")
        await unit.wait("running", "ON")
        before, mark = dict(bridge.published), unit.mark()
        for pair in permutations(RANGES, 2):
            for full_scale in pair:
                bridge.set("unit", "full_scale", full_scale)
                await unit.wait("full_scale", full_scale)
                await asyncio.sleep(4)
        for topic, payload in bridge.published[mark:]:
            if not topic.endswith(("/config", "full_scale", "run_time", "acceleration_x")):
                assert float(payload) == pytest.approx(float(before[topic]), abs=0.002), topic


@pytest.mark.parametrize(
    ("wanted", "shown"),
    [
        ({"full_scale": "16 g", "shock_threshold": 10}, "10"),
        ({"full_scale": "2 g", "shock_threshold": 1}, "1"),
    ],
)
@virtually
async def test_a_range_with_a_threshold_shows_only_the_wanted_one(bridge, wanted, shown):
    async with watching(bridge, accelerometer()) as unit:
        mark = unit.mark()
        await unit.do("set_settings", settings=wanted)
        await asyncio.sleep(2)
        assert unit.states("shock_threshold", mark) == [shown]
        assert components(bridge)["shock_threshold"]["max"] > wanted["shock_threshold"]


@virtually
async def test_a_change_that_is_undone_shows_nothing(bridge):
    sensor = accelerometer()
    async with watching(bridge, sensor) as unit:
        overhear(sensor, lambda command: command == SET_DURATION)
        mark = unit.mark()
        with pytest.raises(BridgeError, match='"Shock must last"; nothing was changed'):
            await unit.do("set_settings", settings={"full_scale": "8 g", "shock_duration": 50})
        await asyncio.sleep(2)
        assert sensor.received(SET_THRESHOLD)
        assert unit.states("full_scale", mark) + unit.states("shock_threshold", mark) == []


@virtually
async def test_a_change_that_is_left_half_made_names_the_true_old_threshold(bridge):
    sensor = accelerometer()
    async with watching(bridge, sensor) as unit:
        overhear(sensor, lambda command: command == SET_DURATION and sensor.power_off())
        wanted = {"full_scale": "8 g", "shock_threshold": 2, "shock_duration": 50}
        with pytest.raises(BridgeError, match=r'"Shock threshold" is 2 g \(was 0.625 g\)'):
            await unit.do("set_settings", settings=wanted)


@virtually
async def test_names_differ_in_what_a_phone_shows_of_them(bridge):
    async with watching(bridge, accelerometer(), machine=True):
        shown = components(bridge)
    names = [each["name"] for each in shown.values()]
    assert len({name[:16] for name in names}) == len(names)
    assert not {"Deviation", "Shock duration", "Frequency", "Alarm output"} & set(names)
    assert "rs485 = Home Assistant" in shown["alarm_output"]["name"]
    assert shown["deviation"]["default_entity_id"] == "sensor.unit_deviation"


@pytest.mark.parametrize(
    ("options", "settings", "key"),
    [
        ({"unreadable": "peak_max"}, {}, "peak_max_x"),
        ({"unreadable": "full_scale"}, {}, "full_scale"),
        ({"unreadable": "shock_duration"}, {"shock_duration": 5}, "shock_duration"),
        ({}, {"shock_threshold": 9}, "shock_threshold"),
        ({}, {"shock_threshold": 0}, "shock_threshold"),
        ({}, {"alarm_output": "analog"}, "alarm_output"),
    ],
)
@virtually
async def test_a_message_names_an_entity_as_it_is_shown(bridge, options, settings, key):
    async with watching(bridge, accelerometer(motion=Motion(noise=0.003), **options)) as unit:
        message, field = None, key
        try:
            await unit.do("set_settings", settings=settings)
            await until(unit.problems)
        except BridgeError as error:
            message, field = str(error), error.field
        message = message or unit.state("last_error")
        name = components(bridge)[key]["name"].partition(" (")[0].removesuffix(" X")
        assert (f'"{name}"' in message, KEY.findall(message), field) == (True, [], key), message


def luminance(colours):
    share = np.asarray(colours) / 255
    linear = np.where(share <= 0.04045, share / 12.92, ((share + 0.055) / 1.055) ** 2.4)
    return linear @ (0.2126, 0.7152, 0.0722) + 0.05


@virtually
async def test_the_spectrum_has_no_background_and_stands_out_on_both_themes(bridge, monkeypatch):
    analyse_in_this_process(monkeypatch)
    sensor, raw = accelerometer(motion=Motion(noise=0.2)), {}
    sensor.vibrate(5, 47)  # clipped, so that the warning is drawn too
    sensor.configure(alarm_output=0, threshold=127, duration=127, save=True)
    async with watching(bridge, sensor) as unit:
        bridge.published.publish = lambda topic, payload, retain=False: raw.update({topic: payload})
        assert (await unit.do("capture"))["clipped"]
    pixels = np.array(Image.open(io.BytesIO(raw["lab2mqtt/lab/unit/spectrum"]))).reshape(-1, 4)
    assert np.mean(pixels[:, 3] == 0) > 0.8
    ink = luminance(pixels[pixels[:, 3] == 255, :3])
    assert len(ink) > 10000
    assert luminance([0xFF] * 3) / ink.max() >= 3
    assert ink.min() / luminance([0x1C] * 3) >= 3
