"""Through the real bridge: an off gets through, and nothing else moves an output unasked."""

import json
import time

import pytest

from tests.support.bridge import run_cli
from tests.support.lab import Dimmer
from tests.support.rig import keys_for
from tests.support.virtual_bridge import ledger_in
from tests.support.waiting import wait_until

STATUS = "homeassistant/status"


def wait_level(dimmer, level):
    wait_until(lambda: dimmer.level == level, f"level {level}", seen=lambda: dimmer.levels[-5:])


def wait_polls(dimmer, count=3):
    """Whatever the bridge was about to write has been written by then."""
    seen = len(dimmer.received("EES"))
    wait_until(lambda: len(dimmer.received("EES")) >= seen + count, "further polls")


def test_a_heater_goes_off_without_home_assistant_only_where_that_is_asked_for(rig, mqtt):
    heater, incubator = Dimmer(1, level=0), Dimmer(2, level=0)
    unit = rig(heater, others={"other": incubator}, load="heater", home_assistant_failsafe=0.5)
    unit.set("output", "12.4")
    unit.wait("output", "12")
    mqtt.set("other/output", "ON")
    mqtt.publish(STATUS, "offline")
    unit.wait("output", "0")
    unit.wait("last_error", "switched off after 0.5 s without Home Assistant")
    unit.set("output", "50")  # another controller
    unit.wait("output", "50")
    wait_polls(heater, 20)
    assert (heater.levels, incubator.levels) == ([0, 29, 0, 127], [0, 255])
    assert "home_assistant_failsafe: 300" not in run_cli("check", unit.bridge.config_path).stdout


def test_check_points_out_a_heater_that_outlives_home_assistant(tmp_path):
    file = tmp_path / "lab.yaml"
    file.write_text("devices:\n  mat: {type: idp_pwm1, port: /dev/ttyUSB0, load: heater}")
    assert "mat: this heater stays on if Home Assistant dies" in run_cli("check", file).stdout


@pytest.mark.parametrize("load", ["heater", "light"])
def test_off_is_written_to_a_dimmer_whose_replies_are_lost(rig, load):
    dimmer = Dimmer(level=255)
    unit = rig(dimmer, load=load)
    dimmer.drop_reply(count=None)
    unit.mqtt.wait_offline("unit")
    error = unit.refused_set("output", "0" if load == "heater" else "OFF")
    assert dimmer.level == 0
    assert ("keeps trying" in error["message"]) == (load == "heater")
    assert unit.bridge.stop() == 0
    assert ("off could not be confirmed" in unit.bridge.log) == (load == "heater")


def test_an_off_that_could_not_be_written_is_made_up_for_by_the_next_start(rig):
    dimmer = Dimmer(level=200)
    unit = rig(dimmer, load="heater")
    dimmer.silent = True
    assert unit.bridge.stop() == 0
    assert "the load may still be on" in unit.bridge.log
    dimmer.silent = False
    unit.bridge.start()
    wait_level(dimmer, 0)


def test_the_failsafe_acts_on_a_dimmer_that_never_answered(lab, broker, start_bridge):
    dimmer = Dimmer(level=255)
    dimmer.drop_reply(count=None)
    broker.stop()
    keys = keys_for(dimmer, lab.line(dimmer).port, load="heater", failsafe=0.5)
    bridge = start_bridge({"mat": keys})
    wait_level(dimmer, 0)
    dimmer.behave()
    bridge.wait_log("switched off after 0.5 s with no broker")


def test_a_misheard_level_is_corrected_and_is_no_restart(rig):
    dimmer = Dimmer(level=255)
    unit = rig(dimmer)
    dimmer.mishear("PWMW", 91)
    unit.set("output", {"brightness": 11})
    unit.wait("output", {"state": "ON", "brightness": 11})
    dimmer.mishear("PWMW", 8, skip=1)  # the write that stores it
    unit.set("output", "OFF")
    wait_until(lambda: dimmer.levels[-2:] == [8, 0] and not dimmer.settings.storing, "the store")
    assert (dimmer.levels, dimmer.saved.level) == ([255, 91, 11, 0, 8, 0], 0)
    assert unit.state("last_error") == "None"


@pytest.mark.parametrize("seconds", [0, 1])
def test_a_power_cut_ends_a_fade(rig, lab, seconds):
    dimmer = Dimmer(level=0)
    unit = rig(dimmer, power_on="off")
    unit.set("output", {"brightness": 255, "transition": 4})
    wait_until(lambda: dimmer.level > 10, "the fade to begin")
    hear = dimmer.hear

    def cut_behind_a_write(data):
        replies = hear(data)
        if b"PWMW" in data:
            dimmer.hear = hear
            dimmer.power_off()
            dimmer.loop.call_later(seconds, dimmer.power_on) if seconds else dimmer.power_on()
        return replies

    dimmer.hear = cut_behind_a_write
    unit.wait("last_error", lambda text: "restarted" in text)
    unit.wait("output", {"state": "OFF"})
    wait_polls(dimmer)
    assert dimmer.levels[:-1] == sorted(dimmer.levels[:-1])
    assert dimmer.level == 0


def test_a_stop_leaves_a_ramp_where_it_is_but_ends_a_fade_out_and_a_timer(rig, mqtt):
    fan, fading, timed = Dimmer(1, level=0), Dimmer(2, level=200), Dimmer(3, level=0)
    unit = rig(fan, others={"fading": fading, "timed": timed}, load="fan")
    unit.set("output", {"percentage": 100, "transition": 600})
    mqtt.set("fading/output", {"state": False, "transition": 600})
    mqtt.set("timed/output", {"state": "TOGGLE", "on_time": 600})
    wait_until(lambda: fan.level and timed.level, "all to begin")
    assert unit.bridge.stop() == 0
    assert 0 < fan.level < 20
    assert (fading.level, timed.level) == (0, 0)


def test_a_timer_that_a_kill_cut_short_ends_at_the_next_start(rig):
    dimmer = Dimmer(level=0)
    unit = rig(dimmer)
    unit.set("output", {"state": True, "on_time": 0.3})
    wait_until(lambda: dimmer.levels == [0, 255, 0], "the timer")
    unit.set("output", {"state": "ON", "on_time": 600})
    store = unit.bridge.data_dir / "lab.json"
    wait_until(lambda: dimmer.level and ledger_in(store), "the timer to be stored")
    unit.restart(crash=True)
    wait_level(dimmer, 0)


def test_a_bare_on_behind_a_brightness_keeps_it(rig):
    dimmer = Dimmer(level=255)
    unit = rig(dimmer)
    dimmer.delay_reply(0.1, count=None)
    unit.set("output", {"brightness": 40})
    unit.set("output", "ON")
    unit.wait("output", {"state": "ON", "brightness": 40})
    wait_polls(dimmer, 2)
    assert dimmer.levels == [255, 40]


def test_a_fan_is_kicked_and_shows_the_speed_asked_for(rig):
    dimmer = Dimmer(level=0)
    unit = rig(dimmer, load="fan", kick_start=0.3, max_level=200)
    unit.set("output", {"percentage": 10})
    wait_until(lambda: dimmer.levels == [0, 200, 19], "the kick", seen=lambda: dimmer.levels)
    kick, speed = dimmer.history[-2:]
    assert speed.time - kick.time >= 0.25
    unit.wait("duty_cycle", "7.5")
    assert [json.loads(each)["percentage"] for each in unit.states("output")] == [0, 10]


def test_no_level_is_stored_that_could_not_be_lowered_again(lab, start_bridge, mqtt, tmp_path):
    dimmer = Dimmer(level=0, storing=False)
    port = lab.line(dimmer).port
    spent = {"total": 23, "recent": [int(time.time())] * 23}
    kept = {"eeprom": spent, "stored_level": 0, "stored_at": f"{port} 0"}
    (tmp_path / "lab.json").write_text(json.dumps({"format": 1, "devices": {"fan": kept}}))
    start_bridge({"fan": keys_for(dimmer, port, load="fan")}, data_dir=tmp_path)
    mqtt.wait_online("fan")
    mqtt.set("fan/output", {"percentage": 100})
    mqtt.wait_state("fan/last_error", lambda text: "come back at level 0 (off)" in text, timeout=40)
    mqtt.wait_state(
        "bridge/info",
        lambda text: json.loads(text)["devices"]["fan"]["problems"] == ["eeprom_budget_spent"],
    )
    assert dimmer.saved.level == 0
