"""A bridge starts from a data folder that says `heat`, and then learns that it must not heat."""

import shutil
import signal

import pytest

from tests.support.heated_lab import CELSIUS, THERMOSTAT
from tests.support.lab import Accelerometer, Dimmer, Regulator
from tests.support.rig import keys_for
from tests.support.waiting import wait_until


@pytest.fixture
def mat():
    return Dimmer(level=0)


@pytest.fixture
def pump():
    return Accelerometer()


@pytest.fixture
def stopped_in_heat(lab, start_bridge, mqtt, mat, pump):
    chamber = Regulator()
    chamber.pin(1, 10)
    devices = {
        "mat": keys_for(mat, lab.line(mat).port, load="heater", thermostat=THERMOSTAT),
        "chamber": keys_for(chamber, lab.line(chamber).port, channels=CELSIUS),
        "pump": keys_for(pump, lab.line(pump).port, event_interval=0),
    }
    bridge = start_bridge(devices)
    for device in (*devices, "bridge"):
        mqtt.wait_online(device)
    pump.alarm()
    mqtt.wait_state("pump/shock_count", "1")
    mqtt.set("mat/mode", "heat")
    wait_until(lambda: mat.level, "power")
    assert (bridge.stop(), mat.level) == (0, 0)
    return bridge


def restart(bridge, mqtt):
    mark = mqtt.mark()
    bridge.start()
    for device in ("mat", "chamber", "pump", "bridge"):
        mqtt.wait_online(device, since=mark)
    return mark


@pytest.mark.parametrize("later_mode", ["off", "heat"])
def test_a_restored_folder_undoes_no_off_and_no_count(
    stopped_in_heat, mqtt, mat, pump, tmp_path, later_mode
):
    bridge = stopped_in_heat
    backup = shutil.copytree(bridge.data_dir, tmp_path / "backup")
    restart(bridge, mqtt)
    mqtt.set("mat/mode", later_mode)
    mqtt.wait_state("mat/mode", later_mode)
    for count in (2, 3):
        pump.alarm()
        mqtt.wait_state("pump/shock_count", str(count))
    bridge.stop()
    shutil.rmtree(bridge.data_dir)
    backup.rename(bridge.data_dir)

    written, mark = len(mat.levels), restart(bridge, mqtt)
    pump.alarm()
    mqtt.wait_state("pump/shock_count", "4")
    assert set(mqtt.states("pump/shock_count", since=mark)) <= {"3", "4"}
    if later_mode == "heat":
        wait_until(lambda: mat.level, "heat to resume")
    else:
        mqtt.wait_state("mat/last_error", lambda text: "after restoring a backup" in text)
        mqtt.wait_state("mat/mode", "off", since=mark)
        assert not any(mat.levels[written:])


def test_an_off_on_the_broker_that_is_not_proven_newer_does_not_count(stopped_in_heat, mqtt, mat):
    mqtt.publish("lab2mqtt/lab/mat/mode", "off", retain=True)
    mqtt.publish("lab2mqtt/lab/pump/shock_count", "50", retain=True)
    restart(stopped_in_heat, mqtt)
    wait_until(lambda: mat.level, "heat to resume")
    mqtt.wait_state("pump/shock_count", "1")


def test_a_duplicate_switches_off_what_it_powered_while_the_broker_was_slow(
    stopped_in_heat, start_bridge, broker, mqtt, mat
):
    mark = mqtt.mark()
    start_bridge({})
    mqtt.wait_online(since=mark)
    broker.send_signal(signal.SIGSTOP)
    try:
        stopped_in_heat.start()
        wait_until(lambda: mat.level, "the duplicate to heat")
    finally:
        broker.send_signal(signal.SIGCONT)
    assert (stopped_in_heat.wait_exit(), mat.level) == (1, 0)
    assert "already running" in stopped_in_heat.log
