"""`status` and `log` with `--direct`."""

import json
import signal

import yaml

from lab2mqtt.devices.md_accelerometer.simulator.physics import Motion
from tests.support.bridge import LAB2MQTT, run_cli
from tests.support.lab import Accelerometer, Dimmer, Regulator
from tests.support.logger import Logger
from tests.support.process import Process
from tests.support.rig import keys_for
from tests.support.waiting import wait_until


def test_with_no_broker_all_types_are_read_and_nothing_is_moved(lab, tmp_path):
    mat, sensor, chamber = Dimmer(level=255), Accelerometer(), Regulator()
    thermostat = {"sensor": "external", "max_temperature": 45}
    devices = {
        "mat": keys_for(mat, lab.line(mat).port, load="heater", failsafe=1, thermostat=thermostat),
        "pump": keys_for(sensor, lab.line(sensor).port),
        "chamber": keys_for(chamber, lab.line(chamber).port),
        "absent": {"type": "do9404", "port": str(tmp_path / "absent")},
    }
    (tmp_path / "lab2mqtt.yaml").write_text(yaml.dump({"data_dir": "data", "devices": devices}))

    result = run_cli("status", "--direct", "--json", cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    found = json.loads(result.stdout)["devices"]
    assert [name for name, each in found.items() if not each["online"]] == ["absent"]
    assert found["mat"]["states"]["output"] == 100
    assert isinstance(found["chamber"]["states"]["channel_1"], int | float)
    assert "cause  cannot open" in run_cli("status", "--direct", "absent", cwd=tmp_path).stdout
    refused = run_cli("log", "--direct", "mat.target", cwd=tmp_path)
    assert "only in the running bridge" in refused.stderr

    with Logger(tmp_path, "--direct", "mat", "pump.acceleration_z") as log:
        log.wait_log("No bridge can start")
        log.wait_row("100", "1")
        sensor.motion = Motion(roll=180)
        log.wait_row("100", "-1")
        mat.silent = True
        log.wait_row("", "-1")
        assert log.stop(signal.SIGINT) == 0
    assert mat.levels == [255]


def heater_left_on(rig):
    dimmer = Dimmer(level=0)
    mat = rig(dimmer, load="heater", failsafe=60)
    mat.set("output", "100")
    mat.wait("output", "100")
    mat.bridge.kill()
    assert dimmer.level == 255
    return dimmer, mat.bridge.folder


def test_an_owed_off_is_sent_first(rig):
    dimmer, folder = heater_left_on(rig)
    result = run_cli("status", "--direct", cwd=folder)
    assert (result.returncode, dimmer.level) == (0, 0)
    assert "output  0 %" in result.stdout
    assert "switched off" in result.stderr


def test_an_off_that_is_not_confirmed_is_told_and_tried_again(rig):
    dimmer, folder = heater_left_on(rig)
    dimmer.silent = True
    result = run_cli("status", "--direct", cwd=folder)
    assert (result.returncode, "unit may still be on" in result.stderr) == (1, True)
    with Logger(folder, "--direct") as log:
        log.wait_row("")
        dimmer.silent = False
        log.wait_row("0")
        assert (log.stop(), dimmer.level) == (0, 0)
    assert "100" not in [row[1] for row in log.rows()]


def test_it_is_refused_while_a_bridge_runs_and_keeps_one_from_starting(rig):
    bridge = rig(Dimmer()).bridge
    result = run_cli("status", "--direct", cwd=bridge.folder)
    assert (result.returncode, "already running" in result.stderr) == (1, True)
    bridge.stop()
    with Logger(bridge.folder, "--direct") as log:
        log.wait_row("100")
        bridge.start()
        assert bridge.wait_exit() == 1
        log.wait_row("100")


def test_shocks_are_shown_once_and_kept_for_the_bridge(rig, broker):
    sensor = Accelerometer()
    pump = rig(sensor)
    pump.wait("shock_armed", "ON")
    pump.mqtt.publish("homeassistant/status", "offline")
    pump.do("get_settings")  # the bridge has then seen the will
    sensor.alarm()
    pump.wait("shock_count", "1")
    pump.bridge.stop()
    with Process(
        "watch", [*LAB2MQTT, "status", "--direct", "--watch"], pump.bridge.folder
    ) as watch:
        watch.wait_log("unit shock_count: 1")
        sensor.alarm()
        watch.wait_log("unit shock_count: 2")
        watch.wait_log("unit shock: OFF")
        wait_until(lambda: watch.log.count("unit shock: OFF") == 2, "the shock to be over")
        assert watch.stop() == 0
    assert watch.log.count("shock_event") == 1
    mark = pump.mqtt.mark()
    pump.bridge.start()
    pump.mqtt.wait_online(since=mark)
    pump.mqtt.publish("homeassistant/status", "online")

    def delivered():
        return sum(json.loads(each)["count"] for each in pump.states("shock_event", mark))

    wait_until(lambda: delivered() == 2, "both shocks to reach Home Assistant")
    assert pump.state("shock_count") == "2"


def test_a_gateway_that_a_bridge_elsewhere_uses_is_left_alone(lab, start_bridge, mqtt, tmp_path):
    lamp = Dimmer()
    bridge = start_bridge({"lamp": keys_for(lamp, lab.gateway(lamp).port)})
    mqtt.wait_online()
    (tmp_path / "lab2mqtt.yaml").write_text(yaml.dump({**bridge.config, "data_dir": "other"}))
    result = run_cli("status", "--direct", cwd=tmp_path)
    assert (result.returncode, "already running" in result.stderr) == (1, True)
