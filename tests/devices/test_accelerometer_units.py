"""Units that read their datasheet differently do all that the usual one does."""

import asyncio

import pytest

from lab2mqtt.devices.md_accelerometer.entities import label
from lab2mqtt.devices.md_accelerometer.protocol import AccelerometerRequests
from lab2mqtt.devices.md_accelerometer.simulator.commands import ITEMS
from lab2mqtt.errors import RefusedError
from lab2mqtt.simulation.faults import Faults
from tests.support.lab import Accelerometer, Motion
from tests.support.virtual_bridge import virtually
from tests.support.virtual_sensor import SAVE, accelerometer, watching

X_NEAR_1_G = Motion(pitch=89, gravity=1.005)
"""At 2 g, its data begins with 0x40."""
UNITS = [
    {},
    {"peak_reset": "zero"},
    *(
        {"save_time": seconds, "save_acknowledged": when}
        for seconds in (1, 3)
        for when in ("after", "before")
    ),
    *({"save_time": 1, "node_change": change} for change in ("unacknowledged", "after_save")),
    *(
        {side: padding}
        for side in ("before_reply", "behind_reply")
        for padding in ("zero", "ones", "line_end")
    ),
    *(
        {side: "zero", "current_layout": current, "burst_layout": burst}
        for side in ("before_reply", "behind_reply")
        for current, burst in (("bare", "bare"), ("per_axis", "framed"))
    ),
    *(
        {"before_reply": padding, "behind_reply": padding, "current_layout": "bare"}
        for padding in ("zero", "ones", "line_end")
    ),
    {"behind_reply": "zero", "peak_reset": "zero", "save_time": 1},
]
DEPENDENT_KEYS = {
    "mean": ["mean_x", "mean_y", "mean_z", "pitch", "roll"],
    "peak_max": ["peak_max_x", "peak_max_y", "peak_max_z", "vibration"],
    "peak_min": ["peak_min_x", "peak_min_y", "peak_min_z", "vibration"],
}
MOTION = {
    *(key for keys in DEPENDENT_KEYS.values() for key in keys),
    *(f"acceleration_{axis}" for axis in "xyz"),
}


def described(options):
    return "-".join(f"{key}={value}" for key, value in options.items()) or "usual"


def unknown(unit):
    keys = MOTION | ITEMS.keys() - DEPENDENT_KEYS.keys()
    return {key for key in keys if unit.state(key) == "None"}


@pytest.mark.slow
@pytest.mark.parametrize("options", UNITS, ids=described)
@virtually
async def test_a_unit_that_differs_does_everything(bridge, options):
    sensor = accelerometer(3, motion=X_NEAR_1_G, **options)
    sensor.configure(full_scale=0, threshold=40, save=True)
    async with watching(bridge, sensor, wire={"timing": True}) as unit:
        assert (sensor.saved.alarm_output, len(sensor.received(SAVE))) == (1, 1)
        for key in ("acceleration_x", "mean_x", "peak_max_x", "peak_min_x"):
            assert unit.numbers(key) == [pytest.approx(1.005, abs=0.001)]
        assert (unit.states("vibration"), unknown(unit)) == (["0"], set())
        assert set(await unit.burst()) == {(16463, 0, 287)}
        assert (await unit.do("calibrate"))["counts_per_g"] == pytest.approx(16466, abs=1)

        await unit.do("set_settings", settings={"full_scale": "8 g", "shock_threshold": 1})
        assert (sensor.saved.full_scale, sensor.saved.threshold) == (2, 16)
        assert len(sensor.received(SAVE)) == 2
        await unit.do("set_address", address=9, confirm=True)
        assert sensor.saved.node == 9
        await asyncio.sleep(4)
        sensor.knock(-2.5, "x")
        await unit.wait("shock_peak", "2.5", 1)

        assert (await unit.do("factory_reset", confirm=True))["settings"]["full_scale"] == "4 g"
        assert (sensor.saved.node, sensor.saved.alarm_output) == (0, 1)
        await asyncio.sleep(5)
        assert unit.number("acceleration_x") == pytest.approx(1.005, abs=0.001)
        assert (unit.events(), unit.problems()) == ([("shock", 1)], [])
        assert unit.states("availability") == ["offline", "online"]


@virtually
async def test_peaks_that_reset_to_0_still_give_the_vibration(bridge):
    sensor = accelerometer(peak_reset="zero", motion=Motion(pitch=-10, noise=0.004))
    async with watching(bridge, sensor) as unit:
        assert max(unit.numbers("vibration")) < 0.04
        for axis in "zy":
            sensor.vibrate(0.15, 31, axis)
            await asyncio.sleep(3)
            assert unit.number("vibration") == pytest.approx(0.32, abs=0.02)
        sensor.move(sines=())
        await asyncio.sleep(2)
        mark = unit.mark()
        sensor.knock(0.5, "z")
        await asyncio.sleep(3)
        assert max(unit.numbers("vibration", mark)) == pytest.approx(0.51, abs=0.02)


@virtually
async def test_the_usual_unit_still_shows_a_peak_of_exactly_0(bridge):
    sensor = accelerometer()
    async with watching(bridge, sensor) as unit:
        sensor.knock(-1, "z")
        await asyncio.sleep(3)
        assert (unit.states("peak_min_z"), unit.state("shock_peak")) == (["1", "0", "1"], "1")


@pytest.mark.slow
@pytest.mark.parametrize("reply", ["silence", "nonsense"])
@pytest.mark.parametrize("item", ITEMS)
@virtually
async def test_an_unreadable_item_costs_that_item_alone_and_is_named(bridge, item, reply):
    sensor = accelerometer(unreadable=item, unreadable_reply=reply)
    lost = set(DEPENDENT_KEYS.get(item, [item]))
    if item == "full_scale":  # no count has a meaning without it
        lost |= {*MOTION, "shock_threshold"}
    async with watching(bridge, sensor) as unit:
        await asyncio.sleep(10)
        assert (unknown(unit), unit.problems()) == (lost, ["unreadable"])
        assert f"does not tell its {label(item)};" in unit.state("last_error")
        assert sensor.knock()
        await unit.wait("shock", "ON")
        assert not lost & (await unit.do("get_settings"))["settings"].keys()
        other = {"analog_axis": "y"} if item != "analog_axis" else {"shock_duration": 5}
        assert (await unit.do("set_settings", settings=other))["changed"] == list(other)

        sensor.options.unreadable = "nothing"
        await asyncio.sleep(100)
        assert (unknown(unit), unit.problems()) == (set(), [])

        sensor.options.unreadable = item
        await asyncio.sleep(80)
        assert (unknown(unit), unit.problems()) == (lost, ["unreadable"])
        assert unit.states("availability") == ["offline", "online"]
        assert unit.events() == [("shock", 1)]


@virtually
async def test_a_setting_that_cannot_be_read_back_is_not_written(bridge):
    sensor = accelerometer(unreadable="shock_threshold")
    async with watching(bridge, sensor) as unit:
        writes = len(sensor.writes)
        for key, value in (("shock_threshold", 1), ("full_scale", "2 g")):
            with pytest.raises(RefusedError, match='does not tell its "Shock threshold"') as error:
                await unit.do("set_settings", settings={"analog_axis": "y", key: value})
            assert error.value.field == key
        assert len(sensor.writes) == writes


@virtually
async def test_a_run_is_followed_without_the_mean(bridge):
    sensor = accelerometer(unreadable="mean")
    async with watching(bridge, sensor, machine=True, poll_interval=600) as unit:
        await asyncio.sleep(3)
        sensor.vibrate(0.03, 31.25, "z")  # the slow reads always meet the same phase
        await asyncio.sleep(300)
        assert unit.states("running")[-1:] == ["ON"]
        assert (unit.state("starts"), unit.number("run_time") * 3600 > 230) == ("1", True)


@virtually
async def test_a_silent_sensor_is_offline_and_no_item_counts_as_unreadable(bridge):
    sensor = accelerometer()
    async with watching(bridge, sensor) as unit:
        sensor.silent = True
        await unit.wait("availability", "offline", 10)
        await asyncio.sleep(60)
        assert (unknown(unit), unit.problems()) == (set(), [])


@pytest.mark.slow
@virtually
async def test_another_client_on_the_line_makes_no_item_unreadable(bridge):
    wire = {"faults": Faults(late_chance=1, late_by=0.05)}
    async with watching(bridge, accelerometer(), wire=wire) as unit:
        unit.wire.add(accelerometer(1))
        _, other = await asyncio.open_connection("127.0.0.1", unit.wire.tcp_port)
        for turn in range(300):
            other.write(AccelerometerRequests(1).current().data)
            await asyncio.sleep(0.35 if turn % 20 else 3)
        other.close()
        await asyncio.sleep(15)
        assert not any("does not tell" in each for each in unit.states("last_error"))
        assert (unit.state("availability"), unknown(unit)) == ("online", set())


def test_a_unit_that_differs_in_every_way_through_the_real_bridge(rig):
    odd = {"behind_reply": "zero", "peak_reset": "zero", "unreadable": "temperature"}
    sensor = Accelerometer(3, motion=X_NEAR_1_G, save_time=1, **odd)
    sensor.configure(full_scale=0, save=True)
    unit = rig(sensor)
    unit.wait_near("acceleration_x", 1.005)
    unit.wait_problems("unreadable")
    assert unit.do("set_address", address=9, confirm=True) == {"address": 9}
    assert (sensor.saved.node, sensor.saved.alarm_output) == (9, 1)
    assert set(unit.states("vibration")) - {"None"} == {"0"}
