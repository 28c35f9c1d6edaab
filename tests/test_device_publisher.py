"""A device's states follow a changed description only once Home Assistant can take them."""

import asyncio
import json

from lab2mqtt.entities import Climate, Entity
from lab2mqtt.mqtt.publishing.device_publisher import DISCOVERY_LAG
from lab2mqtt.mqtt.publishing.publisher import Publisher
from lab2mqtt.mqtt.topics import Topics
from lab2mqtt.state_sink import Description
from tests.support.virtual_bridge import Published, run_virtually

CONFIG = "ha/device/lab2mqtt-lab/oven/config"
READING = Entity("reading", "sensor", "Reading")


def described(*modes):
    parts = Climate("reading", "target", "mode", "action", modes)
    climate = [Entity("thermostat", "climate", None, "°C", climate=parts)] if modes else []
    return Description("Oven", "Maker", "Model", [READING, *climate])


def heating_oven():
    publisher, published = Publisher(Topics("lab", "ha")), Published()
    publisher.bridge.describe(described())
    channel = publisher.open_device("oven")
    channel.describe(described("heat"))
    for key, state in {"reading": 20, "target": 30, "mode": "heat", "action": "heating"}.items():
        channel.state(key, state)
    publisher.connect(published)
    return publisher, channel, published


def test_a_new_mode_waits_for_its_announcement():
    async def scenario():
        _, channel, published = heating_oven()
        channel.describe(described("cool"))
        channel.describe(described("cool", "off"))
        channel.state("mode", "cool")
        channel.state("target", 5)
        assert (published.last("oven/mode"), published.last("oven/target")) == ("heat", "5")
        await asyncio.sleep(DISCOVERY_LAG + 0.01)
        assert published.last("oven/mode") == "cool"

    run_virtually(scenario())


def assert_withdrawn(published):
    *_, withdrawal, announcement = (json.loads(each)["components"] for each in published.on(CONFIG))
    assert withdrawal["thermostat"] == {"platform": "climate"}
    assert list(announcement) == ["reading"]
    states = [published.last(f"oven/{key}") for key in ("reading", "target", "mode", "action")]
    assert states[0]
    assert states[1:] == ["", "", ""]


def test_a_climate_that_its_device_withdraws_leaves_nothing_behind():
    async def scenario():
        publisher, channel, published = heating_oven()
        channel.describe(described())
        await asyncio.sleep(DISCOVERY_LAG + 0.01)
        assert_withdrawn(published)
        publisher.republish()
        assert published.last("oven/mode") == ""

    run_virtually(scenario())


def test_a_climate_that_an_edit_withdraws_leaves_nothing_behind():
    async def scenario():
        publisher, _, published = heating_oven()
        left = publisher.close_device("oven")
        publisher.open_device("oven").describe(described())
        await publisher.replace("oven", left)
        assert_withdrawn(published)

    run_virtually(scenario())
