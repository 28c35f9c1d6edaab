"""The dimmer's output, settings and memory, through the real bridge."""

import json

import pytest

from tests.support.lab import Accelerometer, Dimmer
from tests.support.waiting import wait_until

OFF = {"state": "OFF"}


def on(brightness, **more):
    return {"state": "ON", "brightness": brightness, **more}


def wait_level(dimmer, level):
    wait_until(lambda: dimmer.level == level, f"level {level}", seen=lambda: dimmer.levels[-5:])


def test_starting_and_stopping_never_write_the_level(rig):
    dimmer = Dimmer(12, level=100, frequency=32, delay=100)
    unit = rig(dimmer)
    assert json.loads(unit.state("output")) == on(100)
    assert (unit.state("frequency"), unit.state("response_delay")) == ("23 kHz", "1000")
    unit.restart()
    assert unit.bridge.stop() == 0
    assert [each.command for each in dimmer.writes] == ["EEOFF"]
    assert unit.state("eeprom_writes") == "1"


def test_a_fade_is_smooth_spares_the_eeprom_and_shares_the_line(rig):
    dimmer, sensor = Dimmer(12, level=0), Accelerometer()
    unit = rig(dimmer, others={"pump": sensor}, wire={"baud_rate": 57600})
    polls = len(sensor.received(0x51))
    unit.set("output", on(200, transition=2))
    unit.wait("output", on(200))
    assert dimmer.levels == sorted(dimmer.levels)
    assert dimmer.levels[-1] == 200
    assert 10 < len(dimmer.levels) <= 102
    assert len(unit.states("output")) <= 4
    assert len(sensor.received(0x51)) > polls + 2
    assert dimmer.cell_writes["level"] == 0


def test_a_newer_command_replaces_a_fade(rig):
    dimmer = Dimmer(level=200)
    unit = rig(dimmer)
    unit.set("output", {"state": "OFF", "transition": 100})
    wait_until(lambda: dimmer.level < 199, "the fade to begin")
    unit.set("output", {"state": "ON"})
    wait_level(dimmer, 200)
    assert min(dimmer.levels) > 150
    unit.set("output", on(10, transition=600))
    wait_until(lambda: dimmer.level < 200, "the fade to begin")
    unit.bridge.stop()
    assert 190 < dimmer.level < 200


def test_a_fan_does_not_jump_to_its_old_speed(rig):
    dimmer = Dimmer(level=255)
    unit = rig(dimmer, load="fan")
    unit.set("output", "OFF")
    unit.wait("output", {"state": "OFF", "percentage": 0})
    unit.set("output", "ON")
    unit.set("output", {"percentage": 30})
    unit.wait("output", {"state": "ON", "percentage": 30})
    unit.set("output", {"percentage": 0})
    wait_level(dimmer, 0)
    unit.set("output", "ON")
    wait_level(dimmer, 75)
    assert dimmer.levels == [255, 0, 75, 0, 75]


def test_settings_map_onto_the_levels_allowed(rig):
    dimmer = Dimmer(level=0)
    unit = rig(dimmer, min_level=50, max_level=100)
    for brightness, level in [(1, 50), (2, 50), (255, 100), (128, 75), (129, 75)]:
        unit.set("output", on(brightness))
        unit.wait("output", on(brightness))
        assert dimmer.level == level
    unit.restart()
    assert json.loads(unit.state("output")) == on(129)
    unit.set("output", {"state": "OFF", "transition": 0.5})
    unit.wait("output", OFF)
    assert {each for each in dimmer.levels if not 50 <= each <= 100} == {0}


def test_bad_commands_change_nothing(rig):
    dimmer = Dimmer(level=7)
    unit = rig(dimmer)
    for payload, word in [
        (on(256), "0 to 255"),
        (on(255.4), "0 to 255"),
        (on(5, on_time=0), "on_time"),
        (on(5, transition=-1), "transition"),
        ({"state": "ON", "color": "red"}, "color"),
        ({}, "state or brightness"),
        ("", "ON, OFF"),
        ("{", "not JSON"),
    ]:
        assert word in unit.refused_set("output", payload)["message"]
    assert "0 to 2550 µs" in unit.refused_set("response_delay", "2560")["message"]
    assert unit.refused("read_memory", address=239, length=2)["field"] == "length"
    assert unit.refused("write_memory", address=239, bytes=[1, 2])["field"] == "bytes"
    assert unit.refused("write_memory", address=0, bytes=[1, 256])["field"] == "bytes"
    assert unit.refused("set_baud_rate", baud_rate=4800, confirm=True)["field"] == "baud_rate"
    assert [each.command for each in dimmer.writes] == ["EEOFF"]


def test_a_lost_acknowledgement_is_read_back_and_one_refusal_is_forgiven(rig):
    dimmer = Dimmer(level=0)
    unit = rig(dimmer)
    dimmer.drop_ack("PWMW")
    unit.set("output", on(90))
    unit.wait("output", on(90))
    dimmer.refuse_write("PWMW")
    unit.set("output", on(91))
    unit.wait("output", on(91))
    dimmer.refuse_write("PWMW", count=None)
    assert unit.refused_set("output", on(92))["code"] == "refused"
    assert [each.value for each in dimmer.received("PWMW")] == [90, 91, 91, 92, 92]
    assert json.loads(unit.state("output")) == on(91)


def test_a_level_is_stored_once_it_has_stood_and_off_at_once(rig):
    dimmer = Dimmer(level=255)
    unit = rig(dimmer)
    unit.set("output", on(30))
    wait_level(dimmer, 30)
    unit.set("output", on(60))
    wait_until(lambda: dimmer.saved.level == 60 and not dimmer.settings.storing, "the store", 30)
    first, storing = [each for each in dimmer.received("PWMW") if each.value == 60]
    assert storing.time - first.time >= 10
    unit.set("output", OFF)
    wait_until(lambda: dimmer.saved.level == 0 and not dimmer.settings.storing, "the store", 9)
    assert dimmer.cell_writes["level"] == 2
    assert dimmer.levels == [255, 30, 60, 0]
    unit.wait("eeprom_writes", str(dimmer.eeprom_writes))


@pytest.mark.parametrize("survives", [True, False])
def test_a_restarted_dimmer_is_noticed_and_not_overruled(rig, survives):
    dimmer = Dimmer(level=255, flag_survives_power_cut=survives)
    unit = rig(dimmer)
    unit.set("output", on(40))
    unit.do("set_settings", settings={"frequency": "60 Hz"}, save=False)
    unit.wait("output", on(40))
    dimmer.power_cycle()
    unit.wait("output", on(255))
    unit.wait("frequency", "1 kHz")
    assert "restarted" in unit.state("last_error")
    assert not dimmer.settings.storing
    assert dimmer.levels == [255, 40, 0, 255]


def test_a_heater_is_a_number_and_goes_off_without_the_broker_and_on_exit(rig, broker):
    dimmer = Dimmer(level=255, flag_survives_power_cut=False)
    unit = rig(dimmer, load="heater", failsafe=1)
    assert unit.component("output")["platform"] == "number"
    assert unit.refused_set("output", "ON")["code"] == "invalid_value"
    assert dimmer.levels == [255]
    broker.stop()
    wait_level(dimmer, 0)
    wait_until(lambda: dimmer.saved.level == 0 and not dimmer.settings.storing, "0 to be stored")
    mark = unit.mqtt.mark()
    broker.start()
    unit.mqtt.wait_online(since=mark)
    dimmer.power_cycle()
    unit.set("output", "50")
    unit.wait("output", "50")
    assert (dimmer.level, dimmer.saved.level) == (127, 0)
    assert unit.bridge.stop() == 0
    assert dimmer.levels == [255, 0, 127, 0]


def test_settings_are_stored_only_when_needed(rig):
    dimmer, second = Dimmer(1, level=9), Dimmer(2, level=8)
    unit = rig(dimmer, others={"second": second})
    wanted = {"frequency": "25 kHz", "response_delay": 1000}
    unit.do("set_settings", settings=wanted, save=False)
    assert (dimmer.settings.frequency, dimmer.settings.delay) == (34, 100)
    assert (dimmer.saved.frequency, dimmer.saved.delay) == (10, 255)
    unit.restart()
    for _ in range(2):
        assert unit.do("set_settings", settings=wanted)["changed"] == []
    assert dimmer.saved == dimmer.settings
    assert (dimmer.cell_writes["frequency"], dimmer.cell_writes["level"]) == (1, 0)
    backup = unit.do("get_settings")
    assert (backup["info"]["firmware"], backup["info"]["storing"]) == ("1.0", False)
    unit.of("second").do("set_settings", **backup)
    assert (second.saved.frequency, second.saved.delay, second.levels) == (34, 100, [8])


def test_a_delay_that_cuts_the_dimmer_off_is_taken_back(rig):
    dimmer = Dimmer(adapter_turnaround=0.0005)
    unit = rig(dimmer)
    assert "nothing was changed" in unit.refused_set("response_delay", "100")["message"]
    assert dimmer.settings.delay == dimmer.saved.delay == 255


def test_user_memory(rig):
    dimmer = Dimmer()
    unit = rig(dimmer)
    dimmer.drop_ack("EEW")
    dimmer.drop_ack("EEA", skip=2)
    assert unit.do("write_memory", address=236, bytes=[1, 255, 0, 13])["written"] == 3
    assert list(dimmer.memory[235:]) == [255, 1, 255, 0, 13]
    assert len(dimmer.received("EEW")) == 3
    assert unit.do("read_memory", address=0, length=240)["bytes"] == list(dimmer.memory)

    dimmer.refuse_write("EEW", skip=1, count=2)
    error = unit.refused("write_memory", address=0, bytes=[1, 2])
    assert "nothing was changed" in error["message"]
    assert list(dimmer.memory[:2]) == [255, 255]


def test_off_does_not_wait_for_the_whole_memory(rig, mqtt):
    dimmer = Dimmer(level=90)
    unit = rig(dimmer, wire={"timing": True})
    mqtt.publish("lab2mqtt/lab/unit/request/read_memory", {"address": 0, "length": 240})
    dimmer.delay_reply(0.1, "EER", count=None)
    wait_until(lambda: dimmer.received("EER"), "the reading to begin")
    unit.set("output", "OFF")
    unit.wait("output", OFF)
    assert len(dimmer.received("EER")) < 200
    dimmer.behave()
    assert unit.wait("response/read_memory").json["data"]["bytes"] == [255] * 240


def test_what_one_dimmer_stored_is_not_believed_of_another(rig):
    first, second = Dimmer(address=1, level=0), Dimmer(address=2, level=200, storing=False)
    second.configure(level=0)
    unit = rig(first, unconfigured=[second], load="heater")
    unit.bridge.config["devices"]["unit"]["address"] = 2
    unit.restart()
    wait_until(lambda: second.saved.level == 0, "0 to be stored in the new dimmer")
