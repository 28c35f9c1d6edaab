"""The tuned controller: other targets, ramps, restarts, and power that it did not ask for."""

from dataclasses import replace
from functools import cache

import pytest

from lab2mqtt.control.tuning.predictive import PredictiveController
from tests.support.heater_loop import ROOM, HeaterLoop, ReleasedPi, Sensor
from tests.support.plants import EIGHT_PLANTS

PLANTS = {spec.name: spec for spec in EIGHT_PLANTS}
each_plant = pytest.mark.parametrize(
    "spec",
    [PLANTS[name] for name in ("bench heater", "heat mat", "hot block", "long pipe")],
    ids=lambda spec: spec.name,
)


@cache
def model_of(spec):
    return HeaterLoop(spec).tune()


def started(spec, sensor=None, **options):
    return HeaterLoop(spec, sensor, seed=1, **options), PredictiveController(model_of(spec))


def assert_reaches(loop, controller, target=None, *, within=4, overshoot=1):
    """`within` is in least times."""
    least_time = loop.plant.spec.least_time
    outcome = loop.hold(controller, 1.5 * within * least_time, target)
    assert outcome.above <= overshoot
    assert outcome.settled_after <= within * least_time


def follow(loop, controller, power, seconds):
    """Give a power that is not the controller's."""
    loop.power = power
    for _ in range(round(seconds)):
        controller.observe(loop.read(), power, loop.now)


def test_there_is_no_power_before_the_first_reading():
    _, controller = started(PLANTS["heat mat"])
    controller.observe(None, 0, 0)
    assert controller.power(37) == 0


@each_plant
@pytest.mark.parametrize("share", [0.3, 1.5])
def test_it_holds_other_targets(spec, share):
    assert_reaches(*started(spec), ROOM + share * spec.step)


@each_plant
def test_a_hot_job_does_not_push_a_later_low_target(spec):
    loop, controller = started(spec)
    loop.hold(controller, 5 * spec.least_time, ROOM + 1.5 * spec.step)
    follow(loop, controller, 0, 6 * spec.lags[0])
    assert_reaches(loop, controller, ROOM + 5, overshoot=0.3)


@each_plant
@pytest.mark.parametrize("room", [15, 24])
def test_it_holds_the_target_in_another_room(spec, room):
    assert_reaches(*started(spec, room=room), within=5)


@each_plant
def test_after_a_restart_it_takes_over_a_hot_heater(spec):
    loop, controller = started(spec)
    loop.hold(controller, 4 * spec.least_time)
    follow(loop, controller, 0, 5)
    assert_reaches(loop, PredictiveController(model_of(spec)))


@each_plant
def test_it_takes_over_from_manual_power(spec):
    loop, controller = started(spec)
    controller.observe(loop.reading, 0, loop.now)
    follow(loop, controller, 100, spec.least_time / 2)
    assert_reaches(loop, controller, within=2, overshoot=0.3)


@each_plant
@pytest.mark.parametrize("most_power", [0, 15])
def test_power_that_was_held_back_causes_no_overshoot(spec, most_power):
    loop, controller = started(spec)
    loop.most_power = most_power
    loop.hold(controller, 4 * spec.least_time)
    loop.most_power = 100
    assert_reaches(loop, controller, within=2, overshoot=0.5)


@each_plant
def test_it_makes_up_for_a_door_that_stays_open(spec):
    loop, controller = started(spec)
    loop.hold(controller, 3 * spec.least_time)
    loop.plant.losses = 1.3
    assert_reaches(loop, controller, within=5)


@each_plant
def test_it_follows_a_ramp_at_the_ramps_rate(spec):
    (loop, controller), seconds = started(spec), 10 * spec.least_time
    rate, course, errors = spec.step / seconds, [], []

    def note():
        course.append(loop.temperature)
        errors.append(loop.working_target - loop.temperature)

    outcome = loop.hold(controller, 1.6 * seconds, each_reading=note, ramp_rate=rate)
    assert outcome.above <= 0.3
    assert outcome.settled_after <= 1.1 * seconds
    assert max(map(abs, errors)) <= 2  # any further behind, and the ramp would wait
    assert max(map(abs, errors[round(seconds / 2) : round(0.8 * seconds)])) <= 0.3
    span = round(seconds / 8)
    assert max(b - a for a, b in zip(course, course[span:], strict=False)) <= 1.25 * rate * span


@each_plant
@pytest.mark.parametrize("sensor", [Sensor(2, jitter=0.9), Sensor(change=0.2)])
def test_it_takes_irregular_readings(spec, sensor):
    assert_reaches(*started(spec, sensor))


def test_two_readings_at_one_time_do_no_harm():
    loop, controller = started(PLANTS["heat mat"])

    def read_again():
        controller.observe(loop.reading, loop.power, loop.now)

    assert loop.hold(controller, 400, each_reading=read_again).settled_after <= 200


@each_plant
def test_the_equivalent_band_and_integral_time_hold_the_plant(spec):
    model = model_of(spec)
    controller = ReleasedPi(model.band, model.integral_time)
    assert_reaches(HeaterLoop(spec), controller, within=10, overshoot=0.1 * spec.step)


@each_plant
@pytest.mark.parametrize("factor", [0.75, 1.3])
def test_it_still_settles_when_the_load_has_changed(spec, factor):
    changed = replace(spec, lags=(factor * spec.lags[0], spec.lags[1]))
    controller = PredictiveController(model_of(spec))
    assert_reaches(HeaterLoop(changed), controller, within=8, overshoot=0.2 * spec.step)
