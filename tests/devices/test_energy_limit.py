"""The limit on the heat between two readings: it must protect, and must not starve a heater."""

import pytest

from tests.support.guarded_heater import ROOM, GuardedHeater, Sensor
from tests.support.plants import EIGHT_PLANTS

EACH_MINUTE = Sensor("each minute", 15, is_external=True)
ON_A_CHANGE = Sensor("on a change", 225, dead_band=0.2, heartbeat=1 / 3, is_external=True)
UNLIMITED = Sensor("each minute, with no limit", 15)
PLANTS = {each.name: each for each in EIGHT_PLANTS}
LAGGING = ("incubator", "oven", "hot block", "long pipe")
"""They hold so much heat that they pass the limit even on a sensor that reports at once."""


def name_of(value):
    return getattr(value, "name", None)


def heater_for(spec, sensor, headroom):
    return GuardedHeater(spec, sensor, limit=ROOM + spec.step + headroom)


def excess_at_full_power(spec, sensor):
    heater = heater_for(spec, sensor, 8)
    heater.set_manual_power(100)
    for _ in range(8 * sensor.per_rise_time):
        heater.step()
    return heater.peak - heater.config.max_temperature


@pytest.mark.parametrize("spec", EIGHT_PLANTS, ids=name_of)
def test_a_minute_of_full_power_does_not_pass_the_limit(spec):
    most = excess_at_full_power(spec, UNLIMITED) if spec.name in LAGGING else 0
    assert -2 < excess_at_full_power(spec, EACH_MINUTE) < most


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("name", ["bench heater", "heat mat", "water bath", "hot block"])
def test_nor_does_a_sensor_that_falls_silent_in_the_heat_up(name, share):
    heater = heater_for(PLANTS[name], EACH_MINUTE, 3)
    heater.set_parameters(2, 600)
    heater.heat()
    while heater.plant.temperature < ROOM + share * heater.spec.step:
        assert heater.time < 8
        heater.step()
    heater.is_silent = True
    heater.run(600 / heater.rise_time)
    assert heater.peak < heater.config.max_temperature


@pytest.mark.parametrize("is_tuned", [False, True])
@pytest.mark.parametrize("sensor", [EACH_MINUTE, ON_A_CHANGE], ids=name_of)
@pytest.mark.parametrize("spec", EIGHT_PLANTS, ids=name_of)
def test_a_target_three_degrees_under_the_limit_is_held(spec, sensor, is_tuned):
    heater = heater_for(spec, sensor, 3)
    if is_tuned:
        heater.give_model()
    heater.heat()
    heater.run(4 if is_tuned else 12)
    assert (heater.fault, heater.plant.temperature) == (None, pytest.approx(heater.target, abs=0.5))


def test_bursts_of_full_power_do_not_count_as_not_heating():
    heater = heater_for(PLANTS["hot block"], EACH_MINUTE, 1)
    heater.set_parameters(2, 600)
    heater.heat()
    heater.run(30)
    assert heater.fault != "not_heating"


def test_but_a_fallen_probe_is_still_cut():
    heater = heater_for(PLANTS["heat mat"], EACH_MINUTE, 3)
    heater.heat()
    heater.run(4)
    heater.drop_probe()
    heater.run(3)
    assert heater.fault == "not_heating"
