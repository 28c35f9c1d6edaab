"""What stays on the broker when devices change, and how little is said while they do not."""

import json

from tests.support.lab import Accelerometer, Motion
from tests.support.waiting import wait_until

CONFIG = "homeassistant/device/lab2mqtt-lab/{}/config"
ODD_NAME = 'a/b + #1 {{ 6 * 7 }} "°" %s'


def unique_ids(config):
    return {key: each["unique_id"] for key, each in config["components"].items()}


def test_changes_to_the_file_leave_no_stale_topic(lab, start_lab, mqtt):
    bench = lab.standard()
    bridge = start_lab(bench)
    pump, topics = mqtt.json(CONFIG.format("pump")), set(mqtt.retained())
    mqtt.publish("homeassistant/device/other/lamp/config", "{}", retain=True)
    devices = bridge.config["devices"]
    devices["pump"] |= {"name": ODD_NAME, "area": ODD_NAME}
    devices["lamp"]["load"] = "fan"
    devices["chamber"]["channels"] = {
        1: {"name": ODD_NAME, "unit": "{{ x }}"},
        2: {"enabled": False},
    }
    del devices["hood_fan"]
    bridge.stop()
    mqtt.wait_offline()
    mark = mqtt.mark()
    bridge.start()
    for device in (*devices, "bridge"):
        mqtt.wait_online(device, since=mark)

    renamed, chamber = mqtt.json(CONFIG.format("pump")), mqtt.json(CONFIG.format("chamber"))
    assert unique_ids(renamed) == unique_ids(pump)
    assert renamed["device"] == pump["device"] | {"name": ODD_NAME, "suggested_area": ODD_NAME}
    assert chamber["components"]["channel_1"]["name"] == ODD_NAME
    components = chamber["components"].values()
    templates = [text for each in components for key, text in each.items() if "templ" in key]
    assert templates == ["{{ 'No error' if value == 'None' else value }}"]

    outputs = [
        each.json["components"]["output"] for each in mqtt.messages(CONFIG.format("lamp"), mark)
    ]
    assert outputs[0] == {"platform": "light"}
    assert {each["platform"] for each in outputs[1:]} == {"fan"}
    assert json.loads(mqtt.state("lamp/output")) == {"state": "ON", "percentage": 50}

    gone = ("hood_fan", "channel_2", "relay_4", "relay_5", "target_2", "mode_1", "action_1")
    gone += ("action_2", "spread_2", "humidifier_2")
    kept = {topic for topic in topics if not any(word in topic for word in gone)}
    assert set(mqtt.retained()) == kept | {"homeassistant/device/other/lamp/config"}
    assert bench.lamp.levels == [128]

    bridge.config["mqtt"]["discovery_prefix"] = "ha"
    bridge.restart()
    mqtt.wait_for("ha/device/lab2mqtt-lab/chamber/config")
    assert list(mqtt.retained("homeassistant/#")) == ["homeassistant/device/other/lamp/config"]


def test_one_change_is_one_message_and_noise_is_none(rig, mqtt):
    sensor = Accelerometer(motion=Motion(noise=0.002))
    for peaks in (0x39, 0x3A):  # a new extreme is never held back
        sensor.pin(0, 0, 8192, command=peaks)
    unit = rig(sensor, report_interval=0.2)

    def published_since(since):
        target = len(sensor.received(0x51)) + 20
        wait_until(lambda: len(sensor.received(0x51)) >= target, "more polls")
        mqtt.sync()
        topics = [each.topic for each in mqtt.messages(since=since)]
        return [topic.removeprefix(mqtt.base) for topic in topics if "/bridge/" not in topic]

    published_since(0)
    mark = mqtt.mark()
    assert published_since(mark) == []
    sensor.pin(4096, 0, 8192, command=0x51)
    unit.wait("acceleration_x", "0.5")
    assert published_since(mark) == ["unit/acceleration_x"]
