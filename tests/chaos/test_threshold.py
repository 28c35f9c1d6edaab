"""The threshold in g follows from two codes, and a power cut can change both."""

import pytest

from tests.support.lab import Accelerometer

SET_THRESHOLD, LAST_SETTING_READ = 0x36, 0x4C


def test_a_range_that_falls_back_shows_no_threshold_that_never_was(rig):
    sensor = Accelerometer()
    unit = rig(sensor)
    unit.do("set_settings", settings={"full_scale": "16 g"}, save=False)
    unit.wait("full_scale", "16 g")
    mark = unit.mqtt.mark()
    sensor.power_cycle()
    unit.wait("full_scale", "4 g")
    assert unit.do("get_settings")["settings"]["shock_threshold"] == 0.625
    assert unit.states("shock_threshold", mark) == []


@pytest.mark.parametrize("wanted", [{"full_scale": "8 g"}, {"shock_threshold": 0.5}], ids=str)
def test_a_power_cut_just_before_the_threshold_is_written_leaves_the_saved_one(rig, wanted):
    sensor = Accelerometer()
    unit = rig(sensor)
    unit.do("set_settings", settings={"full_scale": "2 g"}, save=False)
    hear = sensor.hear

    def restart_before_the_threshold(data):
        if data[3] == SET_THRESHOLD:
            sensor.hear = hear
            sensor.power_cycle()
        return hear(data)

    sensor.hear = restart_before_the_threshold
    error = unit.refused("set_settings", settings=wanted)
    assert "restarted" in error["message"]
    assert (sensor.settings.threshold_g, sensor.saved.threshold_g) == (0.625, 0.625)
    unit.wait("shock_threshold", "0.625")


def test_a_threshold_is_not_written_into_a_range_that_has_fallen_back_meanwhile(rig):
    sensor = Accelerometer()
    unit = rig(sensor)
    unit.do("set_settings", settings={"full_scale": "2 g"}, save=False)
    hear, written = sensor.hear, len(sensor.received(SET_THRESHOLD))

    def restart_amid_the_reading(data):
        if data[3] == LAST_SETTING_READ:
            sensor.power_cycle()
        return hear(data)

    sensor.hear = restart_amid_the_reading
    assert "restarted" in unit.refused("set_settings", settings={"shock_threshold": 0.5})["message"]
    assert len(sensor.received(SET_THRESHOLD)) == written > 0
