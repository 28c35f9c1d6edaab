"""The accelerometer's readings, settings and actions, through the real bridge."""

import json

import pytest

from tests.support.lab import Accelerometer, Motion
from tests.support.waiting import wait_until

FACTORY = {
    "full_scale": "4 g",
    "shock_threshold": 0.625,
    "shock_duration": 2.5,
    "alarm_output": "rs485",
    "analog_output": "0-10 V",
    "analog_axis": "x",
    "analog_behavior": "normal",
}


def polls(sensor, count):
    target = len(sensor.received(0x51)) + count
    wait_until(lambda: len(sensor.received(0x51)) >= target, "more polls")


@pytest.mark.parametrize("layout", ["prefixed", "per_axis", "bare"])
def test_every_reading_is_there_when_it_comes_online(rig, layout):
    sensor = Accelerometer(5, motion=Motion(pitch=30), temperature=-12, current_layout=layout)
    unit = rig(sensor)
    for kind in ("acceleration", "mean", "peak_max", "peak_min"):
        values = [float(unit.state(f"{kind}_{axis}")) for axis in "xyz"]
        assert values == pytest.approx([0.5, 0, 0.866], abs=0.001)
    expected = {"pitch": "30", "roll": "0", "vibration": "0", "temperature": "-12"}
    expected |= {"shock": "OFF", "shock_armed": "ON", "shock_count": "0", "last_shock": "None"}
    expected |= {key: str(value) for key, value in FACTORY.items()}
    assert {key: unit.state(key) for key in expected} == expected
    assert sensor.saved.alarm_output == 1


def test_a_slow_report_loses_no_peak(rig):
    sensor = Accelerometer()
    unit = rig(sensor, report_interval=1.5)
    sensor.knock(-3.0, "y")
    polls(sensor, 2)
    sensor.knock(0.5, "y")
    unit.wait_near("peak_min_y", -3)
    unit.wait_near("peak_min_y", 0)
    assert "0.5" in unit.states("peak_max_y")
    assert max(map(float, unit.states("vibration"))) >= 3
    times = [each.time for each in unit.mqtt.messages("lab2mqtt/lab/unit/peak_min_y")]
    assert len(times) == 3


def test_alarms_merge_and_add_up(rig):
    sensor = Accelerometer()
    unit = rig(sensor, event_interval=3)
    sensor.alarm()
    unit.wait("shock", "ON")
    for _ in range(4):
        sensor.alarm(3)
    unit.wait("shock_count", "13")
    events = [json.loads(each) for each in unit.states("shock_event")]
    assert [(each["event_type"], each["count"]) for each in events] == [("shock", 1), ("shock", 12)]
    unit.wait("last_shock", events[-1]["time"])
    unit.wait("shock", "OFF")


def test_settings_are_written_in_steps_saved_and_shown(rig):
    sensor = Accelerometer()
    unit = rig(sensor)
    unit.set("shock_threshold", "2")
    unit.set("shock_duration", "30")
    unit.wait("shock_duration", "30")
    wait_until(lambda: sensor.saved.duration == 12, "the save")
    assert sensor.saved.threshold == 64

    unit.set("full_scale", "16 g")
    wait_until(lambda: sensor.saved.full_scale == 3, "the save")
    assert sensor.saved.threshold == 16
    wait_until(lambda: unit.component("shock_threshold")["max"] == 15.875, "the new limit")
    unit.wait("shock_threshold", "2")

    unit.do("set_settings", settings={"full_scale": "2 g"})
    assert sensor.saved.threshold == 127
    assert [each.command for each in sensor.writes[-3:]] == [0x36, 0x38, 0xAA]
    unit.wait("shock_threshold", "1.984375")


def test_bad_input_names_its_field_and_writes_nothing(rig):
    sensor = Accelerometer()
    unit = rig(sensor)
    writes = len(sensor.writes)
    for settings, field, allowed in [
        ({"analog_axis": "y", "shock_threshold": 5}, "shock_threshold", "0 to 3.96875 g"),
        ({"analog_axis": "y", "shock_duration": -1}, "shock_duration", "0 to 317.5 ms"),
        ({"full_scale": "3 g"}, "full_scale", "2 g, 4 g, 8 g, 16 g"),
        ({"full_scale": "2 g", "shock_threshold": 3}, "shock_threshold", "full scale of 2 g"),
        ({"shock_treshold": 1}, "shock_treshold", "did you mean shock_threshold?"),
        ({"shock_threshold": True}, "shock_threshold", "a number"),
    ]:
        error = unit.refused("set_settings", settings=settings)
        assert (error["code"], error["field"]) == ("invalid_value", field)
        assert allowed in error["message"]
    assert unit.refused("set_settings", settings={}, format=2)["field"] == "format"
    assert unit.refused("set_settings", settings={}, type="do9404")["field"] == "type"
    assert unit.refused("set_address", address=127, confirm=True)["field"] == "address"
    assert unit.refused("set_address", address=3)["code"] == "confirmation_required"
    assert unit.refused("factory_reset")["code"] == "confirmation_required"
    assert unit.refused("stream")["code"] == "unknown_action"
    assert unit.refused_set("vibration", "1")["code"] == "unknown_action"
    error = unit.refused_set("shock_threshold", "4.5")
    assert error["key"] == "shock_threshold"
    unit.wait("last_error", error["message"])
    assert len(sensor.writes) == writes


def test_a_backup_restores_onto_another_unit(rig):
    first, second = Accelerometer(1), Accelerometer(2)
    first.configure(full_scale=2, threshold=99, duration=7, analog_output=5, analog_behavior=2)
    first.configure(analog_axis=2, alarm_output=3)
    unit = rig(first, others={"second": second})
    backup = unit.do("get_settings")
    assert (backup["format"], backup["info"]["address"], backup["info"]["model"]) == (1, 1, 1)
    result = unit.of("second").do("set_settings", **backup)
    assert result == {"settings": backup["settings"], "changed": list(FACTORY)}
    assert vars(second.saved) == vars(first.settings) | {"node": 2}
    commands = [each.command for each in second.writes]
    assert commands.index(0x48) < commands.index(0x44)


def test_a_lost_acknowledgement_is_settled_by_reading_and_a_refusal_is_undone(rig):
    sensor = Accelerometer()
    unit = rig(sensor)
    sensor.drop_ack(0x36)
    unit.do("set_settings", settings={"shock_threshold": 1})
    assert [each.value for each in sensor.received(0x36)] == [32]

    before = sensor.settings
    sensor.ignore_write(0x91, count=None, acknowledge=True)
    error = unit.refused("set_settings", settings={"shock_duration": 50, "analog_axis": "y"})
    assert (error["code"], error["field"]) == ("refused", "analog_axis")
    assert "nothing was changed" in error["message"]
    assert sensor.settings == sensor.saved == before


def test_a_trial_lasts_until_it_is_saved_or_recalled(rig):
    sensor = Accelerometer()
    unit = rig(sensor)
    unit.do("set_settings", settings={"shock_duration": 10}, save=False)
    assert (sensor.settings.duration, sensor.saved.duration) == (4, 1)
    assert unit.do("recall_settings") == {"settings": FACTORY}
    unit.do("set_settings", settings={"shock_duration": 20}, save=False)
    assert unit.do("save_settings")["settings"]["shock_duration"] == 20
    assert sensor.saved.duration == 8


def test_no_reading_is_scaled_by_the_wrong_range(rig):
    sensor = Accelerometer()
    unit = rig(sensor, poll_interval=0)
    for full_scale in ("16 g", "2 g", "8 g"):
        unit.do("set_settings", settings={"full_scale": full_scale}, save=False)
        polls(sensor, 3)
        sensor.power_cycle()
        unit.wait("full_scale", "4 g")
        polls(sensor, 3)
    sensor.move(gravity=0.9)
    unit.wait_near("acceleration_z", 0.9)
    unit.wait_near("mean_z", 0.9)
    for key in ("acceleration_z", "peak_max_z", "peak_min_z", "mean_z"):
        assert {round(float(each), 2) for each in unit.states(key)} <= {1, 0.9}


def test_the_users_alarm_output_wins_and_is_remembered(rig):
    sensor = Accelerometer()
    sensor.configure(alarm_output=2, save=True)
    unit = rig(sensor)
    assert unit.state("alarm_output") == "both"
    unit.do("set_settings", settings={"alarm_output": "off"})
    unit.restart()
    assert (unit.state("shock_armed"), unit.state("shock")) == ("OFF", "None")
    assert sensor.settings.alarm_output == 0
    unit.wait_problems("alarms_disarmed")
    unit.set("alarm_output", "rs485")
    unit.wait("shock", "OFF")
    unit.wait_problems()


def test_a_sensor_that_lost_its_arming_is_armed_again(rig):
    sensor = Accelerometer()
    rig(sensor, poll_interval=3600)
    sensor.configure(alarm_output=0, save=True)
    wait_until(lambda: sensor.saved.alarm_output == 1, "the sensor to be armed", 35)


def test_gravity_checks_and_calibrates_the_scale(rig):
    sensor = Accelerometer(scale="st_chip", motion=Motion(pitch=20, noise=0.003))
    sensor.configure(full_scale=3, save=True)
    unit = rig(sensor)
    unit.wait_problems("scale_mismatch")
    assert "0.67 g" in unit.state("last_error")

    sensor.vibrate(0.3, 30)
    assert "moving" in unit.refused("calibrate")["message"]
    sensor.move(sines=())
    polls(sensor, 2)
    result = unit.do("calibrate")
    assert result == {"full_scale": "16 g", "counts_per_g": pytest.approx(1366, rel=0.005)}
    unit.wait_problems()
    unit.restart()
    unit.wait_near("mean_z", 0.94, 0.01)
    unit.do("set_settings", settings={"full_scale": "2 g"})
    assert unit.do("get_settings")["info"]["counts_per_g"] == 16384


def test_the_file_overrides_the_scale(rig):
    unit = rig(Accelerometer(scale="threshold_step"), counts_per_g={"4 g": 32})
    assert unit.state("acceleration_z") == "1"
    assert unit.refused("calibrate")["code"] == "conflict"


@pytest.mark.parametrize("change", ["acknowledged", "unacknowledged", "after_save"])
def test_a_moved_sensor_keeps_its_entities(rig, change):
    sensor = Accelerometer(1, node_change=change)
    unit = rig(sensor)
    before = unit.component("shock")
    assert unit.do("set_address", address=9, confirm=True) == {"address": 9}
    assert sensor.saved.node == 9
    assert len(sensor.received(0x70)) == 1
    sensor.alarm()
    unit.wait("shock_count", "1")
    unit.restart()
    assert unit.mqtt.json("lab2mqtt/lab/bridge/info")["devices"]["unit"]["address"] == 9
    assert unit.component("shock") == before


def test_an_address_in_use_is_refused(rig):
    sensor, neighbour = Accelerometer(1), Accelerometer(0)
    unit = rig(sensor, others={"neighbour": neighbour}, unconfigured=[Accelerometer(7)])
    neighbour.silent = True
    for address in (0, 7):
        assert unit.refused("set_address", address=address, confirm=True)["code"] == "conflict"
    assert unit.refused("factory_reset", confirm=True)["code"] == "conflict"
    assert not sensor.received(0x70) + sensor.received(0xBC)


def test_a_sensor_whose_move_was_not_saved_is_found_again(rig):
    sensor = Accelerometer(1)
    unit = rig(sensor)
    sensor.ignore_write(0xAA, count=None)
    assert "saving" in unit.refused("set_address", address=9, confirm=True)["message"]
    unit.bridge.kill()
    sensor.power_cycle()
    unit.restart(crash=True)
    assert unit.do("get_settings")["info"]["address"] == sensor.settings.node == 1


@pytest.mark.parametrize("node", [0, 4])
def test_a_factory_reset_is_followed_and_armed(rig, node):
    sensor = Accelerometer(node)
    sensor.configure(full_scale=3, threshold=5, save=True)
    unit = rig(sensor)
    sensor.drop_ack(0xBC)
    assert unit.do("factory_reset", confirm=True) == {"settings": FACTORY, "address": 0}
    assert len(sensor.received(0xBC)) == 1
    sensor.alarm()
    unit.wait("shock_count", "1")
    assert set(unit.states("acceleration_z")) == {"1"}
