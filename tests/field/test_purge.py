"""Clearing what a stopped bridge has left on the broker."""

import pytest

from lab2mqtt.errors import BridgeError
from lab2mqtt.mqtt.connection.options import MqttOptions
from lab2mqtt.mqtt.purge import find_leftovers, purge_bridge
from tests.support.lab import Dimmer

OLD_PREFIX = "ha/device/lab2mqtt-lab/lamp/config"
NEIGHBOURS = {"lab2mqtt/lab_2/a/b": "1", "homeassistant/device/lab2mqtt-lab_2/a/config": "{}"}


async def test_a_running_bridge_is_refused_and_a_stopped_one_leaves_nothing(rig, broker, mqtt):
    unit, options = rig(Dimmer()), MqttOptions(**broker.client_config)
    for topic, payload in {**NEIGHBOURS, OLD_PREFIX: "{}"}.items():
        mqtt.publish(topic, payload, retain=True)
    before = mqtt.retained().keys()
    with pytest.raises(BridgeError, match="the bridge lab is running"):
        await purge_bridge(options, "lab")
    assert mqtt.retained().keys() == before

    unit.bridge.stop()
    assert await purge_bridge(options, "lab") == len(before - NEIGHBOURS.keys())
    assert mqtt.retained() == NEIGHBOURS
    is_config = [each.topic.endswith("/config") for each in mqtt.messages() if not each.raw]
    assert is_config == sorted(is_config, reverse=True)


@pytest.mark.broker(
    users={"user": "password"}, acl="user user\ntopic readwrite lab2mqtt/lab/#\ntopic read ha/#"
)
async def test_what_an_acl_protects_is_named(broker, mqtt):
    options = MqttOptions(**broker.client_config, username="user", password="password")
    for topic in (OLD_PREFIX, f"{mqtt.base}lamp/output"):
        mqtt.publish(topic, "{}", retain=True)
    with pytest.raises(BridgeError, match=f"keeps 1 of the 2 topics, such as {OLD_PREFIX}"):
        await purge_bridge(options, "lab")
    with pytest.raises(BridgeError, match="ACL allow reading and writing lab2mqtt/other/#"):
        await purge_bridge(options, "other")


@pytest.mark.parametrize("bridge_id", ["+", "#", "", "lab/lamp"])
async def test_an_id_with_wildcards_or_levels_is_refused(broker, bridge_id):
    with pytest.raises(BridgeError, match="is no bridge id"):
        await find_leftovers(MqttOptions(**broker.client_config), bridge_id)
