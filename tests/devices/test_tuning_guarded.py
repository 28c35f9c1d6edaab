"""Tuning, ramps and the untuned controller within the thermostat's rules, with every guard."""

import math
from dataclasses import replace
from functools import cache

import pytest

from tests.support.heater_loop import ROOM, Sensor
from tests.support.plants import EIGHT_PLANTS, PlantSpec, quick_spec
from tests.support.thermostat_loop import NotTunedError, ThermostatLoop

pytestmark = pytest.mark.slow
PLANTS = {spec.name: spec for spec in EIGHT_PLANTS}
MAT, BENCH = PLANTS["heat mat"], PLANTS["bench heater"]
QUICK = PlantSpec("quick", 70, (19, 0.8), 0.4, 35)
STRONG_AND_LATE = PlantSpec("strong and late", 110, (34, 1), 12, 33, 1.3)


@cache
def model_of(spec):
    return ThermostatLoop(spec).press_tune()


def assert_holds_from_cold(model, spec, sensor=None):
    loop = ThermostatLoop(spec, sensor, model=model, seed=1)
    outcome = loop.regulate(6 * spec.least_time)
    assert outcome.above <= 1
    assert outcome.settled_after <= 4 * spec.least_time
    assert not loop.rules.cause


@pytest.mark.parametrize("spec", [*EIGHT_PLANTS, STRONG_AND_LATE], ids=lambda spec: spec.name)
def test_a_run_stays_below_the_target_and_no_guard_cuts_it(spec):
    loop = ThermostatLoop(spec, headroom=3, keys={"rise_time": 900})
    model = loop.press_tune()
    assert (loop.highest <= loop.target, loop.now <= 5 * spec.least_time) == (True, True)
    assert (loop.power, loop.rules.settings.mode) == (0, "off")
    assert_holds_from_cold(model, spec)


@pytest.mark.parametrize("seed", range(12))
def test_a_quick_heater_is_tuned_for_a_target_just_above_the_room(seed):
    loop = ThermostatLoop(replace(quick_spec(seed), step=6), Sensor(0.5, noise=0), headroom=3)
    loop.press_tune()
    assert loop.highest <= loop.target


@pytest.mark.parametrize("seconds_off", [0, 25])
def test_after_a_warm_start_it_holds_a_lower_target(seconds_off):
    spec, keys = PlantSpec("sluggish", 100, (23, 13), 0.4, 60), {"band": 60, "integral_time": 36}
    loop = ThermostatLoop(spec, Sensor(0.5), keys=keys)
    loop.regulate(300)
    if seconds_off:
        loop.command("set_off")
        loop.run(seconds_off)
    model = loop.press_tune()
    assert_holds_from_cold(model, replace(spec, step=36))


@pytest.mark.parametrize("seed", range(15))
def test_noise_does_not_make_a_sound_heater_look_too_weak(seed):
    model = ThermostatLoop(MAT, Sensor(noise=0.2), seed=seed).press_tune()
    assert_holds_from_cold(model, MAT, Sensor(noise=0.2))


def test_a_sensor_that_reports_only_changes_does_not_hold_up_the_start():
    loop = ThermostatLoop(replace(MAT, step=8), Sensor(change=0.2, noise=0))
    loop.command("tune", loop.target)
    loop.step()
    assert (loop.now, loop.power > 0) == (10, True)


@pytest.mark.parametrize(
    ("spec", "options", "words"),
    [
        (MAT, {"power_curve": lambda level: level / 2}, "too weak for 37 °C: .* about 35 °C"),
        (MAT, {"power_curve": lambda level: 0, "keys": {"rise_time": 60}}, "did not rise"),
        *((QUICK, {"sensor": Sensor(0.5, noise=each)}, "too noisy") for each in (1, 3)),
        *((QUICK, {"sensor": Sensor(each)}, "too slow") for each in (10, 20, 60)),
        (BENCH, {"sensor": Sensor(60)}, "too slow"),
        (replace(MAT, step=2), {}, "no room to heat"),
    ],
)
def test_a_run_that_cannot_conclude_says_why_and_changes_nothing(spec, options, words):
    loop = ThermostatLoop(spec, **options)
    before = loop.regulation.parameters, loop.rules.settings
    with pytest.raises(NotTunedError, match=words):
        loop.press_tune()
    assert (loop.regulation.parameters, loop.rules.settings, loop.power) == (*before, 0)
    assert loop.watch(spec.lags[0], None, loop.step).above == 0


@pytest.mark.parametrize("target_first", [True, False])
def test_an_old_integral_does_not_push_a_later_low_target(target_first):
    loop = ThermostatLoop(replace(MAT, step=26))
    loop.regulate(3000)
    if target_first:
        loop.command("set_target", 25)
    loop.command("set_off")
    loop.run(900)
    unused = ThermostatLoop(MAT).regulate(600, 25)
    assert loop.regulate(600, 25).above <= unused.above + 0.05


def swings(loop, seconds, outside=lambda: None):
    """Return the outcome, and whether `swinging` was raised at any time."""
    seen = []
    outcome = loop.regulate(seconds, None, lambda: (outside(), seen.append(loop.regulation.swing)))
    return outcome, any(seen)


@pytest.mark.parametrize("name", ["oven", "hot block", "long pipe"])
def test_swinging_is_raised_with_the_defaults_and_not_once_tuned(name):
    spec = PLANTS[name]
    assert swings(ThermostatLoop(spec), 12 * spec.least_time)[1]
    assert not swings(ThermostatLoop(spec, model=model_of(spec)), 12 * spec.least_time)[1]


def test_a_daily_swing_of_the_room_is_not_swinging():
    loop = ThermostatLoop(PlantSpec("tank", 25, (9000, 400), 60, 12), Sensor(60))

    def swing_the_room():
        loop.plant.room = ROOM + 15 * math.sin(2 * math.pi * loop.now / 86400)

    outcome, was_raised = swings(loop, 6 * 86400, swing_the_room)
    assert (outcome.swing > 1, was_raised) == (True, False)


@pytest.mark.parametrize("is_tuned", [False, True])
def test_short_dips_of_the_power_are_not_swinging(is_tuned):
    loop = ThermostatLoop(BENCH, model=model_of(BENCH) if is_tuned else None, keys={"band": 10})
    loop.regulate(1500)
    allowed = loop.rules.checks.allowed
    loop.rules.checks.allowed = lambda *given: 1 if loop.now % 200 < 15 else allowed(*given)
    outcome, was_raised = swings(loop, 2400)
    assert (outcome.swing > 0.5, was_raised) == (True, False)


@pytest.mark.parametrize("is_tuned", [False, True])
def test_a_ramp_starts_from_the_reading_and_waits_for_the_heater(is_tuned):
    model = model_of(MAT) if is_tuned else None
    loop, seen = ThermostatLoop(MAT, model=model, keys={"ramp_rate": 20}, room=15), []
    loop.heat()
    assert loop.regulation.working_target == 15
    loop.regulate(400, None, lambda: seen.append((loop.regulation.working_target, loop.reading)))
    assert seen[0][0] == pytest.approx(15 + 20 / 60)
    assert 2 < max(working - reading for working, reading in seen) <= 2.1 + 20 / 60
    assert seen[-1][0] == loop.target
