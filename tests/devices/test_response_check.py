"""The guard that has the reading follow the power: it must cut faults, and nothing else."""

import asyncio
import json
from statistics import median

import pytest
import voluptuous as vol
from hypothesis import given, settings
from hypothesis import strategies as st

from lab2mqtt.control.dip import Verdict
from lab2mqtt.control.response_check import PROGRESS, ResponseCheck
from tests.support.guarded_heater import (
    ROOM,
    GuardedHeater,
    Sensor,
    holding_power,
    seeded_heater,
)
from tests.support.heated_lab import HeatedLab
from tests.support.heater_scenarios import FAULTS, SOUND, is_cut_wrongly, time_to_cut
from tests.support.plants import EIGHT_PLANTS, PlantSpec
from tests.support.virtual_bridge import now, until, virtually

PLANTS = {each.name: each for each in EIGHT_PLANTS}
MAT = PLANTS["heat mat"]
QUICK = PlantSpec("quick", 30, (10, 0.3), 0.3, 17)
SLOW = PlantSpec("a degree and a half in 900 s", 40, (24000, 100), 30, 10)
NEED_A_LONG_DIP = ("fallen after a warm start", "off from the start", "fallen on low power")


def name_of(value):
    return getattr(value, "name", None)


def until_dipping(heater):
    while not heater.is_dipping:
        assert heater.time < 40
        heater.step()


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in FAULTS if name not in NEED_A_LONG_DIP])
def test_a_fault_is_cut_within_three_rise_times(name):
    for seed, spec in enumerate(EIGHT_PLANTS):
        FAULTS[name](heater := GuardedHeater(spec, seed=seed))
        assert not heater.fault
        assert time_to_cut(heater) <= 3, spec.name
        assert (heater.fault, heater.output.power) == ("not_heating", 0)


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize(("rise_time", "poll"), [(4, 0.1), (4, 0.5), (10, 0.25), (20, 1)])
@pytest.mark.parametrize(
    "name", ["frozen under the target", "fallen on manual power", "fallen at 85 percent"]
)
def test_so_it_is_on_a_quick_heater(name, rise_time, poll, noise):
    sensor = Sensor("quick", round(rise_time / poll), noise)
    FAULTS[name](heater := GuardedHeater(QUICK, sensor, rise_time=rise_time))
    assert not heater.fault
    assert time_to_cut(heater) <= 3


@pytest.mark.slow
@pytest.mark.parametrize("name", SOUND)
def test_a_sound_heater_is_not_cut(name):
    first = list(SOUND).index(name)  # so that each scenario meets other plants on each sensor
    for seed in range(first, first + 16 * 9, 9):
        SOUND[name](heater := seeded_heater(seed))
        assert not is_cut_wrongly(SOUND[name], heater, seed), seed


@pytest.mark.parametrize("percent", [5, 15, 25, 40, 100])
def test_nor_is_one_that_barely_keeps_to_its_rise_time(percent):
    heater = GuardedHeater(SLOW, Sensor("slow", 30), rise_time=900)
    heater.warm_up(percent)
    heater.set_manual_power(percent)
    heater.run(40)
    assert (bool(heater.dips), heater.fault) == (True, None)


@pytest.mark.parametrize(("percent", "latest"), [(60, 3), (20, 8)])
def test_at_low_power_a_heater_that_was_never_seen_to_warm_gets_a_long_dip(percent, latest):
    heater = GuardedHeater(MAT)
    heater.drop_probe()
    heater.set_manual_power(percent)
    assert time_to_cut(heater) <= latest
    assert len(heater.dips) == (1 if latest == 3 else 2)


def test_a_dip_that_is_too_small_to_show_proves_nothing():
    heater = GuardedHeater(MAT)
    heater.drop_probe()
    heater.set_manual_power(6)
    heater.run(20)
    assert (len(heater.dips), heater.fault, heater.output.power) == (1, None, 6)


@pytest.mark.slow
def test_dips_are_rare_and_cost_about_half_a_degree():
    costs = []
    for spec in EIGHT_PLANTS:
        manual, regulated = GuardedHeater(spec), GuardedHeater(spec)
        manual.set_manual_power(holding_power(spec))
        regulated.heat()
        manual.run(24)
        regulated.run(12)
        while_warming = len(regulated.dips)
        regulated.run(12)
        assert (len(manual.dips), len(regulated.dips)) == (1, while_warming), spec.name
        costs += manual.dips
    assert median(costs) < 0.6
    assert max(costs) < 1


def test_steady_manual_power_is_tested_again_after_a_long_time():
    heater = GuardedHeater(MAT, Sensor("usual", 48))
    heater.set_manual_power(50)
    heater.run(4)
    heater.freeze(is_noisy=True)
    assert 20 < time_to_cut(heater, 40) < 35


def test_a_rise_time_of_0_is_no_check():
    check = ResponseCheck(0)
    for second in range(5000):
        assert check.read(36.7, 80, second, 37) is None
        assert check.limit(80) == 80


@pytest.mark.parametrize("every", [0.2, 0.7])
def test_restarts_do_not_put_the_cut_off(every):
    FAULTS["frozen under the target"](heater := GuardedHeater(MAT))
    began, restarts_in_a_dip = heater.time, 0
    while not heater.fault:
        restarts_in_a_dip += heater.is_dipping
        heater.restart()
        heater.run(every)
        assert heater.time - began <= 3.5  # a restart loses the sample that was under way
    assert restarts_in_a_dip >= 2


@pytest.mark.parametrize("pause", [0, 0.05, 1])
@pytest.mark.parametrize("spec", EIGHT_PLANTS, ids=name_of)
def test_a_restart_in_a_dip_does_not_cut_a_sound_heater(spec, pause):
    heater = GuardedHeater(spec, Sensor("usual", 48))
    heater.set_manual_power(percent := round(holding_power(spec)))
    until_dipping(heater)
    heater.restart(pause)
    assert heater.is_dipping
    heater.run(12)
    assert (heater.fault, heater.output.power) == (None, percent)


@pytest.mark.parametrize("is_regulating", [False, True])
@pytest.mark.parametrize("delay", [0, 0.2, 0.6])
def test_a_probe_that_falls_off_in_a_dip_does_not_pass_for_its_answer(is_regulating, delay):
    heater = GuardedHeater(PLANTS["incubator"])
    heater.set_parameters(20, 0)
    heater.heat() if is_regulating else heater.set_manual_power(50)
    until_dipping(heater)
    heater.run(delay)
    heater.drop_probe(0.05)
    assert time_to_cut(heater) <= 3.5


def test_a_cut_does_not_make_the_sensor_seem_coarse():
    """After the cut, the reading moves quickly and then freezes again."""
    FAULTS["frozen under the target"](heater := GuardedHeater(MAT))
    assert time_to_cut(heater) <= 3
    check, rise_time = heater.rules.checks.response, heater.rise_time
    readings = [34.5, 34.5, 34.9, 34.9, 35.3, 35.3, 35.9, *[36.7] * 72]
    verdicts = [
        check.read(reading, check.limit(60), heater.plant.time + number * rise_time / 24, 37)
        for number, reading in enumerate(readings)
    ]
    assert Verdict.IGNORES in verdicts


def stored(check):
    return vol.Schema(PROGRESS)(json.loads(json.dumps(check.progress)))


STRETCHES = st.tuples(
    st.sampled_from([0, 0, 0.1, -0.3, 5, -17]),
    st.sampled_from([0, 0, 0.02, -0.05]),
    st.sampled_from([0, 3, 20, 60, 100]),
    st.sampled_from([None, 37]),
    st.sampled_from([0, 0.3, 1, 1, 50]),
    st.integers(1, 70),
)


@pytest.mark.slow
@settings(max_examples=25, deadline=None)
@given(st.lists(STRETCHES, max_size=6))
def test_whatever_it_is_fed_its_progress_can_be_stored_and_resumed(stretches):
    check, reading, time = ResponseCheck(24), 36.7, 0.0
    for leap, slope, wanted, target, interval, count in stretches:
        reading += leap
        for _ in range(count):
            power, reading, time = check.limit(wanted), reading + slope, time + interval
            assert min(wanted, 1) <= power <= wanted
            check.read(round(reading, 1), power, time, target)
            assert stored(check) == check.progress
        resumed = ResponseCheck(24, stored(check))
        assert (resumed.progress, resumed.is_testing) == (check.progress, check.is_testing)
        check = resumed


def progress_in_a_dip():
    check = ResponseCheck(24)
    for second in range(40):
        check.read(20, check.limit(60), second, None)
    assert check.is_testing
    return stored(check)


FIELDS = [
    (part, key)
    for part, fields in progress_in_a_dip().items()
    if isinstance(fields, dict)
    for key in fields
]
ANY_VALUE = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-2, 100),
    st.floats(),
    st.text(max_size=2),
    st.lists(st.floats(-100, 100), max_size=2),
)


@pytest.mark.slow
@settings(max_examples=150, deadline=None)
@given(st.sampled_from(FIELDS), ANY_VALUE)
def test_damaged_progress_is_refused_or_harmless(field, value):
    progress = progress_in_a_dip()
    progress[field[0]][field[1]] = value
    try:
        check = ResponseCheck(24, vol.Schema(PROGRESS)(progress))
    except vol.Invalid:
        return
    for second in range(70):
        power = check.limit(60)
        assert 1 <= power <= 60
        check.read(20, power, second, None)
    assert stored(check) == check.progress


def test_progress_for_another_rise_time_is_dropped():
    assert not ResponseCheck(25, progress_in_a_dip()).is_testing


# Through the running bridge

RISE_TIME = 12


def quick_lab(bridge, **keys):
    thermostat = {"rise_time": RISE_TIME, "band": 12, "integral_time": 10} | keys
    return HeatedLab(bridge, thermostat, failsafe=0)  # with no broker, it would end manual power


@pytest.mark.parametrize(
    ("keys", "command", "reading", "highest"),
    [
        ({}, ("mode", "heat"), 36.7, 40),
        ({}, ("output", 60), ROOM, 38.1),
        ({"band": 20, "integral_time": 0}, ("mode", "heat"), ROOM, 45.6),
    ],
    ids=["frozen under the target", "fallen on manual power", "fallen at 85 percent"],
)
@virtually
async def test_the_bridge_cuts_a_reading_that_parts_from_the_power(
    bridge, keys, command, reading, highest
):
    lab = quick_lab(bridge, **keys)
    async with bridge.running(), lab.warming(QUICK):
        await lab.has_reading()
        lab.set("target", 37)
        lab.set(*command)
        await asyncio.sleep(8 * RISE_TIME)
        assert (bool(lab.dimmer.level), lab.fault["cause"]) == (True, None)
        lab.read, began = lambda: reading, now()
        assert "does not follow" in await lab.cut_for("not_heating", 3 * RISE_TIME)
        print(f"cut after {(now() - began) / RISE_TIME:.1f} rise_time, at most {lab.peak:.1f} °C")
        await until(lambda: lab.state("mode") == "off")
        assert lab.peak < highest


@virtually
async def test_the_bridge_dips_a_sound_heater_once_and_gives_its_power_back(bridge):
    lab = quick_lab(bridge)
    async with bridge.running(), lab.warming(QUICK) as plant:
        await lab.has_reading()
        lab.set("output", 60)
        await until(lambda: lab.dimmer.level)
        level = lab.dimmer.level
        await until(lambda: lab.dimmer.level < level)
        assert lab.state("probe_test") == "ON"
        before = lowest = plant.temperature
        for _ in range(8 * RISE_TIME):
            await asyncio.sleep(0.25)
            lowest = min(lowest, plant.temperature)
        written = len(lab.dimmer.levels)
        await asyncio.sleep(15 * RISE_TIME)
        assert before - lowest < 1
        assert (lab.dimmer.level, len(lab.dimmer.levels)) == (level, written)
        assert (lab.state("output"), lab.fault["cause"]) == ("60", None)
        assert bridge.published.on("mat/probe_test")[-3:] == ["OFF", "ON", "OFF"]
