"""The manual's example, installed as a package of its own, through the real commands."""

import json

import pytest
import yaml

from tests.promises.releases import RELEASES
from tests.support.bridge import run_cli
from tests.support.checkup import write_file
from tests.support.example_driver import install_example, manual_block, thermometer_gateway
from tests.support.lab import Dimmer
from tests.support.rig import Rig, keys_for

pytestmark = pytest.mark.xdist_group("example package")

BACKUP = {"format": 1, "type": "thermometer", "settings": {}, "info": {}}
QUICK = ("--timeout", 0.04)
# Each different text of the example, with the latest place that has it.
SOURCES = {(each / "driver.py.txt").read_text(encoding="utf-8"): each.name for each in RELEASES}
SOURCES[manual_block("python")] = "manual"


@pytest.fixture(scope="module", params=SOURCES, ids=SOURCES.get)
def env(request, tmp_path_factory):
    return {"PYTHONPATH": str(install_example(tmp_path_factory.mktemp("example"), request.param))}


@pytest.fixture
def port():
    with thermometer_gateway() as name:
        yield name


def output(*arguments, env):
    result = run_cli(*arguments, env=env)
    assert (result.returncode, "Warning" in result.stderr) == (0, False), result.stderr
    return result.stdout


def test_what_a_scan_prints_is_checked_run_shown_and_called(env, port, start_bridge, mqtt):
    found = yaml.safe_load(output("scan", port, *QUICK, env=env))
    assert found == {"devices": {"thermometer": {"type": "thermometer", "port": port}}}

    file = start_bridge(**found, env=env).config_path
    mqtt.wait_state("thermometer/temperature", "-21.5")
    assert f"{port}: 9600 baud" in output("check", file, env=env)
    status = json.loads(output("status", "--json", "-c", file, env=env))
    assert status["devices"]["thermometer"]["states"]["temperature"] == -21.5
    assert json.loads(output("call", "thermometer", "get_settings", "-c", file, env=env)) == BACKUP

    without_the_package = run_cli("check", file)
    assert without_the_package.returncode == 2
    assert "must be one of md_accelerometer, idp_pwm1, do9404, not" in without_the_package.stderr


def test_it_is_a_thermostats_sensor(env, port, lab, start_bridge, mqtt):
    mat, thermostat = Dimmer(level=0), {"sensor": "room.temperature", "max_temperature": 45}
    heater = keys_for(mat, lab.line(mat).port, load="heater", thermostat=thermostat)
    start_bridge({"room": {"type": "thermometer", "port": port}, "mat": heater}, env=env)
    mqtt.wait_online()
    mqtt.wait_state("mat/current_temperature", "-21.5")
    mqtt.set("mat/mode", "heat")
    mqtt.wait_state("mat/output", "100")
    assert mat.level == 255


def test_init_writes_it_and_doctor_and_call_reach_it_with_no_bridge(env, port, broker, tmp_path):
    file = write_file(tmp_path, {}, mqtt=broker.client_config)
    assert "with thermometer" in output("init", file, "--yes", "--port", port, *QUICK, env=env)

    assert "-21.5" in output("doctor", "thermometer", "-c", file, env=env)
    assert json.loads(output("call", "thermometer", "get_settings", "-c", file, env=env)) == BACKUP


def test_it_is_announced_found_added_changed_and_removed_over_mqtt(env, port, start_bridge, mqtt):
    bridge = Rig(mqtt, start_bridge({}, ports={port: {}}, env=env), None, "bridge")
    mqtt.wait_online()
    info = bridge.wait("info").json
    assert info["types"]["thermometer"] == {
        "manufacturer": "Example",
        "model": "T1",
        "addresses": None,
    }
    assert info["types"]["idp_pwm1"]["addresses"] == {"min": 0, "max": 15}
    assert (info["driver_errors"], bridge.state("last_error")) == ([], "None")

    found = {"type": "thermometer", "port": port}
    assert bridge.do("scan", port=port) == {
        "devices": [found | {"address": None, "baud_rate": None, "device": None}],
        "warnings": [],
    }
    assert bridge.refused("add_device", device="room", address=1, **found)["field"] == "address"
    bridge.do("add_device", device="room", **found)
    mqtt.wait_state("room/temperature", "-21.5")
    bridge.do("update_device", device="room", name="Cold room", poll_interval=2)

    room = bridge.of("room")
    room.restart()
    keys = bridge.wait("info").json["devices"]["room"]["config"]
    assert (keys["name"], keys["poll_interval"]) == ("Cold room", 2)
    assert room.do("set_settings", **room.do("get_settings")) == {"settings": {}, "changed": []}
    bridge.do("remove_device", device="room")
    assert bridge.wait("info").json["devices"] == {}
