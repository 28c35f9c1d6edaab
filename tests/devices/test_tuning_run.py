"""The tuning run and the fit: what they measure, how hot it gets, and each way of failing."""

import json
import math
from dataclasses import replace

import pytest
import voluptuous as vol

from lab2mqtt.control.rise_check import RiseCheck
from lab2mqtt.control.tuning.experiment import Experiment, Phase
from lab2mqtt.control.tuning.failure import TuningError
from lab2mqtt.control.tuning.fit import fit
from lab2mqtt.control.tuning.model import HeaterModel
from lab2mqtt.control.tuning.predictive import PredictiveController
from tests.support.heater_loop import ROOM, HeaterLoop, ReleasedPi, Sensor
from tests.support.plants import EIGHT_PLANTS, PlantSpec

PLANTS = {spec.name: spec for spec in EIGHT_PLANTS}
MAT, BENCH, PIPE = PLANTS["heat mat"], PLANTS["bench heater"], PLANTS["long pipe"]
MODEL = HeaterModel(20, 30, 120, 1, 6, 1, 1, 0.04)


def assert_holds_from_cold(model, spec, sensor=None, **options):
    least_time = spec.least_time
    outcome = HeaterLoop(spec, sensor, **options).hold(PredictiveController(model), 6 * least_time)
    assert outcome.above <= 1
    assert outcome.settled_after <= 4 * least_time


def failure_of(loop, experiment=None, each_reading=lambda: None):
    with pytest.raises(TuningError) as caught:
        fit(loop.record(experiment, each_reading))
    return caught.value


@pytest.mark.parametrize("spec", EIGHT_PLANTS, ids=PLANTS)
def test_each_of_the_eight_plants_is_tuned_soon_and_then_held_well(spec):
    loop, least_time, rise = HeaterLoop(spec), spec.least_time, RiseCheck(900)

    def check_the_rise():
        rise.full_power_for(loop.power == 100)
        rise.read(loop.reading, loop.now)
        assert not rise.fails(loop.target)

    model = fit(loop.record(loop.experiment(rise_time=900), check_the_rise))
    assert loop.now <= 2 * least_time
    assert loop.highest <= loop.target
    outcome = HeaterLoop(spec, seed=1).hold(PredictiveController(model), 5 * least_time)
    assert outcome.above <= 0.3
    assert outcome.settled_after <= 2 * least_time


def test_the_model_is_the_plants():
    model = HeaterLoop(PIPE).tune()
    measured = model.room, model.rise, model.lag, model.probe_lag, model.delay
    assert measured == pytest.approx((ROOM, 40, 200, 40, 80), rel=0.1)
    assert model.fastest_rate == pytest.approx(40 / 200, rel=0.05)
    assert model.reading_lag == pytest.approx(120, rel=0.05)


def test_the_phases_come_in_order_and_the_progress_never_goes_back():
    loop, seen = HeaterLoop(MAT), []
    loop.hold(ReleasedPi(), 400)
    experiment = loop.experiment()
    loop.record(experiment, lambda: seen.append((experiment.phase, experiment.percent)))
    phases, percents = zip(*seen, strict=True)
    assert list(dict.fromkeys(phases)) == list(Phase)
    assert list(percents) == sorted(percents)
    assert (percents[0], percents[-1]) == (0, 99)
    assert {percent // 20 for percent in percents} == {0, 1, 2, 3, 4}


def test_the_power_is_off_during_the_fit_and_the_controller_takes_over_from_there():
    loop = HeaterLoop(PIPE)
    experiment = loop.experiment()
    model = loop.tune(experiment)
    for _ in range(5):
        assert experiment.power(loop.read(), 0, loop.now) == 0
    assert experiment.samples[-1].end == loop.now
    outcome = loop.hold(PredictiveController.after(experiment.samples, model), 1500)
    assert outcome.above <= 0.3
    assert outcome.settled_after <= 2 * PIPE.least_time


@pytest.mark.parametrize("name", ["bench heater", "hot block", "long pipe"])
@pytest.mark.parametrize("least_times", [0.5, 8])
def test_a_heater_that_is_in_use_is_tuned(name, least_times):
    spec = PLANTS[name]
    loop = HeaterLoop(spec)
    loop.hold(ReleasedPi(), least_times * spec.least_time)
    began, model = loop.now, loop.tune()
    assert loop.now - began <= 5 * spec.least_time
    assert loop.highest <= loop.target
    assert_holds_from_cold(model, spec)


def test_the_demos_heat_mat_is_tuned_within_three_minutes_while_it_holds_30_degrees():
    loop = HeaterLoop(PlantSpec("demo", 30, (120, 0.01), 6, 10), room=21)
    loop.hold(ReleasedPi(4, 80), 600)
    began, model = loop.now, loop.tune()
    assert loop.now - began <= 180
    assert_holds_from_cold(model, loop.plant.spec, room=21)


@pytest.mark.parametrize(
    ("spec", "sensor"),
    [
        (PlantSpec("quick", 60, (10, 2), 0.5, 20), Sensor(0.1, jitter=0.5)),
        (PlantSpec("quick", 40, (20, 4), 2, 17), Sensor(1)),
        (PlantSpec("slow", 40, (10800, 900), 200, 17), Sensor(60)),
        (replace(BENCH, loss_exponent=1.5), Sensor()),
        (BENCH, Sensor(unit="°F")),
        (BENCH, Sensor(change=0.2)),
        (BENCH, Sensor(noise=0.2)),
        (BENCH, Sensor(extra_lag=8)),
        (PLANTS["incubator"], Sensor(60)),
    ],
)
def test_other_plants_and_sensors_are_tuned(spec, sensor):
    loop = HeaterLoop(spec, sensor)
    model = loop.tune()
    assert loop.now <= 5 * spec.least_time
    assert loop.highest <= loop.target
    assert_holds_from_cold(model, spec, sensor)


@pytest.mark.parametrize("curve", [lambda x: x**2, math.sqrt, lambda x: max(x - 0.15, 0) / 0.85])
def test_a_heater_whose_heat_is_not_proportional_to_the_level_is_tuned(curve):
    assert_holds_from_cold(HeaterLoop(BENCH, power_curve=curve).tune(), BENCH, power_curve=curve)


def test_the_model_follows_the_power_that_was_applied():
    loop = HeaterLoop(BENCH)
    loop.most_power = 60
    assert_holds_from_cold(loop.tune(), BENCH)


def test_a_limit_just_above_the_target_is_kept():
    loop = HeaterLoop(PIPE)
    loop.tune(loop.experiment(headroom=0.1))
    assert loop.highest <= loop.target - 2


def test_a_heater_that_is_too_weak_says_what_it_reaches():
    error = failure_of(HeaterLoop(replace(MAT, step=35)))
    assert error.reason == "too_weak"
    assert "too weak for 55 °C: at full power it reaches about 50 °C" in str(error)


def test_a_heater_that_is_just_strong_enough_is_tuned():
    assert_holds_from_cold(HeaterLoop(spec := replace(MAT, step=28)).tune(), spec)


def test_a_heater_that_warms_nothing_fails_after_rise_time_at_full_power():
    loop = HeaterLoop(MAT, power_curve=lambda level: 0)
    assert failure_of(loop, loop.experiment(rise_time=60)).reason == "no_response"
    assert 60 <= loop.now - 30 / 2 <= 65  # the first 30 s are at half power


def test_noisy_readings_fail():
    loop = HeaterLoop(MAT, Sensor(noise=2))
    assert failure_of(loop).reason == "too_noisy"
    assert loop.highest <= loop.target


@pytest.mark.parametrize("name", ["bench heater", "heat mat", "hot block"])
def test_a_sensor_that_is_too_slow_fails_before_it_gets_hot(name):
    loop = HeaterLoop(PLANTS[name], Sensor(60))
    assert failure_of(loop).reason == "slow_sensor"
    assert loop.highest <= loop.target


def test_a_target_at_the_rooms_temperature_fails_without_any_power():
    loop = HeaterLoop(replace(MAT, step=1))
    assert failure_of(loop).reason == "too_close"
    assert loop.highest == ROOM


def test_a_cold_sample_during_the_run_fails():
    loop = HeaterLoop(BENCH)

    def put_it_in():
        if loop.now == 60:
            loop.plant.core = loop.plant.temperature = loop.plant.temperature - 5

    assert failure_of(loop, each_reading=put_it_in).reason == "disturbed"


def test_a_call_without_a_reading_keeps_the_power():
    experiment = Experiment(37, 45, 0, "°C", 900)
    assert experiment.power(None, 0, 0) == 0
    power = experiment.power(20, 0, 1)
    assert experiment.power(None, power, 2) == power > 0


def test_a_model_is_stored_as_json():
    assert HeaterModel.from_json(json.loads(json.dumps(MODEL.as_json()))) == MODEL


@pytest.mark.parametrize(
    "change", [{"lag": 0}, {"rise": math.nan}, {"room": math.inf}, {"delay": "6"}, {"other": 1}]
)
def test_a_damaged_model_is_refused(change):
    with pytest.raises(vol.Invalid):
        HeaterModel.from_json(MODEL.as_json() | change)


def test_the_attributes_name_their_units():
    attributes = MODEL.attributes("°C")
    assert (attributes["fastest_rise"], attributes["delay"]) == ("15 °C/min", "6 s")
