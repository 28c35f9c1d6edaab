"""Scanning a port over MQTT."""

import json

from tests.support.lab import Accelerometer, Dimmer, Regulator
from tests.support.rig import Rig


def test_a_line_in_use_is_scanned_while_its_devices_run_on(rig, mqtt):
    sensor, unlisted, dimmer = Accelerometer(node=2), Accelerometer(node=126), Dimmer(address=15)
    pump = rig(sensor, unconfigured=[unlisted, dimmer])
    port, mark = pump.line.port, mqtt.mark()
    mqtt.publish("lab2mqtt/lab/bridge/request/scan", {"id": 1, "port": port})
    mqtt.wait_state("bridge/scan_progress")
    assert pump.of("bridge").refused("scan", port=port)["code"] == "busy"
    sensor.alarm()
    pump.wait("shock_count", "1")

    def is_first(payload):
        return json.loads(payload)["id"] == 1

    data = mqtt.wait_state("bridge/response/scan", is_first, since=mark, timeout=90).json["data"]
    shared = {"port": port, "baud_rate": 57600}
    assert data == {
        "devices": [
            {"type": "md_accelerometer", "address": 2, "device": "unit", **shared},
            {"type": "md_accelerometer", "address": 126, "device": None, **shared},
            {"type": "idp_pwm1", "address": 15, "device": None, **shared},
        ],
        "warnings": [],
    }
    progress = json.loads(mqtt.state("bridge/scan_progress"))
    assert progress["done"] == progress["total"] == 127 + 16
    assert unlisted.writes == dimmer.writes == pump.states("availability", mark) == []


def test_a_free_port_is_closed_again_and_a_missing_one_says_so(lab, start_bridge, mqtt, tmp_path):
    gateway, missing = lab.gateway(Regulator()), str(tmp_path / "ttyUSB9")
    process = start_bridge({}, ports={gateway.port: {}, missing: {}})
    mqtt.wait_online()
    bridge = Rig(mqtt, process, None, "bridge")
    (found,) = bridge.do("scan", port=gateway.port)["devices"]
    assert (found["type"], found["address"], found["baud_rate"]) == ("do9404", None, None)
    assert bridge.do("diagnostics")["ports"] == {}
    error = bridge.refused("scan", port=missing)
    assert error["code"] == "port_error"
    assert "is missing" in error["message"]
