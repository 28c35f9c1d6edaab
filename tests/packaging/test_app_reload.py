"""The app applies changed options on `reload`."""

import json

from tests.packaging.files import APP
from tests.support.bridge import ENVIRONMENT, LAB2MQTT
from tests.support.lab import Dimmer
from tests.support.process import Process


def test_the_app_reloads_its_options(broker, mqtt, lab, tmp_path):
    gateway = lab.gateway(Dimmer())
    options, file = APP["options"] | {"mqtt": broker.client_config}, tmp_path / "options.json"
    file.write_text(json.dumps(options))
    lamp = {"device": "lamp", "type": "idp_pwm1", "port": gateway.port}
    with Process("app", [*LAB2MQTT, "app", file], tmp_path, ENVIRONMENT):
        mqtt.wait_online()
        assert mqtt.request("bridge", "add_device", **lamp)["error"]["field"] == "port"
        file.write_text(json.dumps(options | {"id": "other", "ports": [{"port": gateway.port}]}))
        assert mqtt.request("bridge", "reload")["data"]["needs_restart"] == ["id"]
        assert mqtt.request("bridge", "add_device", **lamp)["ok"]
        mqtt.wait_online("lamp")
