"""Single rules of the output's state machine, on a model dimmer."""

import json

import pytest

from lab2mqtt.devices.idp_pwm1.loads import Load
from lab2mqtt.devices.idp_pwm1.output.steps import CommandFailed, Restarted, WriteLevel
from tests.support.output_bench import (
    BUDGET,
    HEARD,
    MISHEARD,
    UNANSWERED,
    UNHEARD,
    ModelDimmer,
    OutputBench,
)

FAN, HEATER = Load("fan"), Load("heater", keeps_level=False)


def send(bench, seconds=1, **command):
    assert bench.command(json.dumps(command))
    bench.run(seconds)


def run_to_a_write(bench):
    while not isinstance(step := bench.control.next_step(bench.now), WriteLevel):
        bench.step() if step else bench.run(0.001)


@pytest.mark.parametrize("gamma", [1, 2.2])
def test_a_held_button_keeps_dimming(gamma):
    bench = OutputBench(Load("light", gamma=gamma, transition=0.5), ModelDimmer(255, 255))
    for _ in range(12):
        send(bench, 0.35, brightness=bench.control.shown.setting * 0.9)
    assert bench.control.shown.setting < 140


@pytest.mark.parametrize("load", [Load("light", gamma=3), Load("light", 90, 90), FAN], ids=str)
def test_every_setting_lights_and_reads_back(load):
    bench = OutputBench(load)
    for setting in range(1, load.top + 1):
        send(bench, 0.1, **{"brightness" if load.kind == "light" else "percentage": setting})
        assert bench.control.shown.setting == setting
    assert bench.writes == sorted(bench.writes)
    assert (bench.writes[0], bench.writes[-1]) == (load.min_level, load.max_level)


def test_the_duty_cycle_follows_the_brightness_to_the_power_of_gamma():
    assert [Load("light", gamma=2).level_of(each) for each in (1, 128, 255)] == [1, 64, 255]


@pytest.mark.parametrize(
    ("payload", "level"),
    [("true", 255), ("False", 0), ("toggle", 0), ('{"state": true, "brightness": 7.5}', 8)],
)
def test_words_and_fractions(payload, level):
    bench = OutputBench(dimmer=ModelDimmer(255, 255))
    bench.command(payload)
    bench.run(1)
    assert bench.writes[0] == level


def test_a_fade_begins_at_the_level_sent_just_before_it():
    bench = OutputBench(dimmer=ModelDimmer(200, 200))
    bench.command('{"brightness": 1}')
    send(bench, 2, brightness=100, transition=1)
    assert bench.writes == sorted(bench.writes)
    assert (bench.writes[0], bench.writes[-1]) == (1, 100)


def test_a_newer_command_cancels_the_timer():
    bench = OutputBench()
    send(bench, state="ON", on_time=5)
    send(bench, 60, brightness=9)
    assert bench.dimmer.level == 9


def test_a_misheard_step_does_not_end_a_fade():
    bench = OutputBench()
    send(bench, 0.2, brightness=200, transition=2)
    run_to_a_write(bench)
    bench.step(MISHEARD)
    bench.run(3)
    assert (bench.dimmer.level, bench.notices(Restarted)) == (200, [])


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("autosave_survives", [True, False])
def test_a_restart_ends_a_fade_and_leaves_what_is_stored(known, autosave_survives):
    bench = OutputBench(dimmer=ModelDimmer(autosave=known, autosave_survives=autosave_survives))
    send(bench, 1, brightness=255, transition=2)
    run_to_a_write(bench)
    bench.step()
    bench.dimmer.restart()
    bench.run(5)
    assert (bench.dimmer.level, bench.dimmer.saved) == (0, 0)


def test_a_restart_in_a_fade_out_does_not_bring_the_light_back():
    bench = OutputBench(dimmer=ModelDimmer(255, 255))
    send(bench, 1, state="OFF", transition=60)
    bench.dimmer.restart()
    bench.run(1)
    assert bench.dimmer.level == 0


def test_a_level_misheard_just_before_a_silence_is_lowered_on_return():
    bench = OutputBench()
    bench.command('{"brightness": 11}')
    bench.step(MISHEARD)
    bench.line = UNHEARD
    bench.run(3)
    bench.go_offline()
    bench.line = HEARD
    bench.poll()
    bench.run(1)
    assert bench.dimmer.level == 11


def test_a_dimmer_that_keeps_hearing_more_is_switched_off():
    bench = OutputBench(HEATER)
    bench.command("5")
    while not bench.notices(CommandFailed):
        bench.step(MISHEARD)
    bench.run(1)
    assert bench.dimmer.level == 0


def test_a_kick_that_is_cut_short_ends_off():
    bench = OutputBench(Load("fan", kick_start=5))
    send(bench, percentage=10)
    send(bench, percentage=20)
    assert (bench.dimmer.level, bench.control.shown.setting) == (255, 20)
    bench.control.stop(bench.now, leaving=False)
    bench.run(1)
    assert bench.dimmer.level == 0


@pytest.mark.parametrize("fate", [UNHEARD, UNANSWERED])
def test_the_failsafes_off_stays_owed_though_the_broker_returns(fate):
    bench = OutputBench(HEATER, ModelDimmer(200, 0, autosave=False), failsafes=(5, 0))
    bench.broker_gone(bench.now)
    bench.line = fate
    bench.go_offline()
    bench.run(60)
    assert 10 < len(bench.writes) < 25
    bench.broker_gone(None)
    bench.dimmer.level, bench.line = 200, HEARD
    bench.run(5)
    assert (bench.dimmer.level, bench.control.owed_off) == (0, None)


@pytest.mark.parametrize("spent", range(15, 27))
def test_a_falling_fan_comes_back_no_higher_or_that_is_reported(spent):
    bench = OutputBench(FAN, spent=spent)
    power_on = bench.control.power_on
    for count, percentage in enumerate((100, 80, 60, 40, 20, 0)):
        send(bench, 12, percentage=percentage)
        is_reported = power_on.is_short_of_room and power_on.known == bench.dimmer.saved
        assert bench.dimmer.saved <= bench.dimmer.level or (is_reported and 2 < count < 5)
    assert bench.dimmer.autosave_writes <= BUDGET


def test_a_stop_stores_a_lower_level_that_has_not_stood_yet():
    bench = OutputBench(FAN, ModelDimmer(255, 255))
    send(bench, percentage=10)
    bench.control.stop(bench.now, leaving=True)
    bench.run(1)
    assert bench.dimmer.saved == bench.dimmer.level == 24


@pytest.mark.parametrize("payload", ["OFF", "TOGGLE", '{"state": "OFF", "transition": 1}'])
def test_an_off_that_replaces_a_timer_stays_owed(payload):
    bench = OutputBench()
    send(bench, state="ON", on_time=5)
    bench.line = UNHEARD
    bench.command(payload)
    bench.run(10)
    bench.line = HEARD
    bench.run(5)
    assert bench.dimmer.level == 0


def test_a_fade_to_off_does_not_wait_for_a_kick():
    bench = OutputBench(Load("fan", kick_start=30))
    send(bench, percentage=20)
    assert bench.control.must_not_last
    send(bench, 1.1, state="OFF", transition=1)
    assert (bench.dimmer.level, bench.control.must_not_last) == (0, False)


@pytest.mark.parametrize("saved", [0, 2])
@pytest.mark.parametrize("seconds", [0.3, 0.85, 1.7])
def test_a_power_cut_ends_a_fade_whatever_the_stored_level_sounds_like(saved, seconds):
    bench = OutputBench(dimmer=ModelDimmer(0, saved, autosave=False))
    send(bench, seconds, brightness=60, transition=5)
    run_to_a_write(bench)
    bench.line = UNHEARD
    bench.run(1)
    bench.dimmer.restart()
    bench.line = HEARD
    bench.run(5)
    assert bench.dimmer.level == saved


def test_a_level_is_not_stored_by_a_restart_just_behind_its_write():
    bench = OutputBench(HEATER, ModelDimmer(autosave_survives=False))
    bench.command("50")
    run_to_a_write(bench)
    bench.step()
    bench.dimmer.restart()
    bench.run(1)
    assert (bench.dimmer.level, bench.dimmer.saved) == (127, 0)


def test_an_owed_off_that_is_misheard_is_written_again_at_once():
    bench = OutputBench(HEATER, ModelDimmer(200, 0, autosave=False))
    bench.line = UNHEARD
    bench.command("0")
    bench.run(20)
    while bench.step():
        pass
    bench.now, bench.line = bench.control.owed_off.due_at, HEARD
    assert bench.step(MISHEARD).level == 0
    bench.run(0.05)
    assert bench.dimmer.level == 0


@pytest.mark.parametrize("polls_after", [1, 2])
def test_an_off_that_is_misheard_with_autosave_on_is_corrected_with_it_on(polls_after):
    bench = OutputBench(Load("heater", keeps_level=False), ModelDimmer(autosave_survives=False))
    bench.dimmer.restart()
    bench.command("0")
    for fate in (MISHEARD, HEARD)[:polls_after]:
        bench.step(fate)
    bench.poll()
    bench.command("20")
    bench.run(5)
    assert (bench.dimmer.level, bench.dimmer.saved, bench.dimmer.autosave) == (50, 0, False)
