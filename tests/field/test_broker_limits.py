"""Mosquitto limits or refuses something: the bridge says what, and does all the rest."""

import asyncio
import re
import signal

import pytest

from lab2mqtt.mqtt.connection.client import temporary_client
from lab2mqtt.mqtt.connection.options import MqttOptions
from lab2mqtt.mqtt.topics import Topics
from tests.support.lab import Accelerometer, Dimmer
from tests.support.ports import HOST
from tests.support.rig import keys_for
from tests.support.session import BareSession, logged, until
from tests.support.waiting import wait_until

CONFIG = "homeassistant/device/lab2mqtt-lab/{}/config"
USERS = {"bridge": "password"}
LOGIN = {"mqtt": {"username": "bridge", "password": "password"}}
OWN_TOPICS = "user bridge\ntopic readwrite lab2mqtt/#\n"
SIZE_LIMITS = ["max_packet_size", "message_size_limit"]


def edit(broker, name, old, new):
    path = broker.folder / name
    path.write_text(path.read_text().replace(old, new))


def obeys(unit):
    unit.set("output", "40")
    unit.wait("output", "40")


@pytest.mark.parametrize(
    "setting", [pytest.param(e, marks=pytest.mark.broker(extra=f"{e} 8192")) for e in SIZE_LIMITS]
)
def test_a_discovery_message_over_the_limit(rig, broker, mqtt, setting):
    unit = rig(Dimmer(level=0), others={"pump": Accelerometer()}, load="heater")
    line = unit.bridge.wait_log(CONFIG.format("pump"))
    size, limit = map(int, re.findall(r"(\d+) bytes", line))
    assert setting in line
    assert abs(limit - 8192) < 5
    mqtt.wait_state("bridge/last_error", lambda text: setting in text)
    obeys(unit)
    assert unit.bridge.log.count("lost the broker") <= 1
    assert unit.bridge.log.count("does not take") == 1

    edit(broker, "mosquitto.conf", f"{setting} 8192", "")
    broker.restart()
    assert len(mqtt.wait_for(CONFIG.format("pump")).raw) == size


@pytest.mark.broker(extra="max_packet_size 2500")
def test_a_response_over_the_limit_becomes_an_error(start_bridge, mqtt):
    bridge = start_bridge({}, ports={f"/nowhere/{'x' * 50}{n}": {} for n in range(40)})
    mqtt.wait_online()
    for _ in range(2):  # before the limit is known, and after
        error = mqtt.request("bridge", "list_ports")["error"]
        assert (error["code"], "max_packet_size" in error["message"]) == ("broker", True)
    assert bridge.log.count(f"bytes on {mqtt.base}bridge/response/list_ports") == 1


@pytest.mark.broker(extra="max_packet_size 20000")
async def test_a_picture_over_the_limit_costs_the_connection_once(broker, mqtt, caplog):
    async with BareSession(broker) as session:
        await session.reachable()
        session.bridge.state("spectrum", bytes(22000))
        await logged(caplog, f"22000 bytes on {mqtt.base}bridge/spectrum;")
        await session.reachable()
        for picture in (bytes(21000), b"small"):
            session.bridge.state("spectrum", picture)
        await until(lambda: mqtt.states("bridge/spectrum") == ["small"])
    assert caplog.text.count("lost the broker") == 1


@pytest.mark.broker(users=USERS, acl=OWN_TOPICS)
def test_an_acl_that_bars_discovery_is_named_and_mending_it_needs_no_restart(
    start_bridge, broker, mqtt
):
    bridge = start_bridge({}, **LOGIN)
    assert "ACL" in bridge.wait_log(CONFIG.format("bridge"))
    edit(broker, "acl", OWN_TOPICS, f"{OWN_TOPICS}topic readwrite homeassistant/#\n")
    broker.send_signal(signal.SIGHUP)
    mqtt.wait_for(CONFIG.format("bridge"))
    bridge.wait_log("takes messages that it refused")


@pytest.mark.broker(users=USERS, acl=f"{OWN_TOPICS}topic write homeassistant/#")
async def test_discovery_that_is_only_unreadable_causes_no_warning(broker, caplog):
    caplog.set_level("DEBUG", "lab2mqtt")
    async with BareSession(broker, **LOGIN["mqtt"]):
        await logged(caplog, "does not let the bridge read it")
    assert "ACL" not in caplog.text


@pytest.mark.broker(extra="retain_available false\nmax_qos 0")
async def test_it_works_with_no_retain_and_no_qos_1(lab, start_bridge, broker):
    sensor, received = Accelerometer(), []
    bridge = start_bridge({"pump": keys_for(sensor, lab.line(sensor).port)})
    options, topics = MqttOptions(HOST, broker.port), Topics("lab", "homeassistant")

    def received_on(topic):
        return asyncio.to_thread(wait_until, lambda: topic in [e.topic for e in received], topic)

    async with temporary_client(options, topics, received.append) as client:
        await client.join(["#"])
        await received_on(CONFIG.format("pump"))
        await received_on(topics.of("pump", "acceleration_z"))
        sensor.alarm()
        await received_on(topics.of("pump", "shock_event"))
    assert bridge.stop() == 0
    for words in ("retain_available", "max_qos"):
        assert bridge.log.count(words) == 1
    assert "lost the broker" not in bridge.log
    stored = (bridge.data_dir / "lab.json").read_text()
    assert ('"shocks"' in stored, '"outbox"' in stored) == (True, False)


@pytest.mark.broker(extra="clientid_prefixes other")
async def test_a_limit_on_client_ids_is_named(broker, caplog):
    async with BareSession(broker):
        await logged(caplog, "allows the client id lab2mqtt-lab-<8 digits>")
