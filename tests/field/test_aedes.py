"""Aedes, as it is and as brokers that replay, refuse or hang up."""

import asyncio
import re

import pytest

from lab2mqtt.mqtt.connection.options import MqttOptions
from lab2mqtt.mqtt.purge import purge_bridge
from tests.support.aedes import Aedes
from tests.support.lab import Dimmer
from tests.support.observer import Observer
from tests.support.rig import keys_for
from tests.support.session import BareSession, logged, until
from tests.support.waiting import wait_until

CONFIG = "homeassistant/device/lab2mqtt-lab/{}/config"
STATUS = "homeassistant/status"


@pytest.fixture
def broker(request, tmp_path):
    with Aedes(tmp_path, **getattr(request, "param", {})) as aedes:
        yield aedes


@pytest.fixture
def mqtt(broker):
    with Observer(broker.port, mqtt5=False) as observer:
        yield observer


def aedes(*variants):
    return pytest.mark.parametrize("broker", variants, indirect=True, ids=str)


def obeys(unit, percent="100"):
    unit.set("output", percent)
    unit.wait("output", percent)


def warnings(bridge):
    return [
        each for each in bridge.log.splitlines() if re.search("WARNING (lost )?the broker", each)
    ]


@aedes({}, {"retained_delay": 0.4})
def test_start_up_clean_up_and_a_second_bridge(rig, start_bridge, mqtt):
    stale = {CONFIG.format("gone"), *(f"{mqtt.base}gone/key_{n}" for n in range(30))}
    for topic in stale:
        mqtt.publish(topic, "{}", retain=True)
    mqtt.set("unit/output", "100", retain=True)
    heater = Dimmer(level=0)
    unit = rig(heater, load="heater")
    assert {topic for topic in stale if mqtt.latest(topic)} == set()

    duplicate = start_bridge({})
    assert duplicate.wait_exit() == 1
    assert "another lab2mqtt with the id lab is already running" in duplicate.log
    obeys(unit)
    assert heater.levels == [0, 255]
    assert warnings(unit.bridge) == []


@aedes({"retained_delay": 0.4})
async def test_purge_waits_for_late_retained_messages(broker, mqtt):
    topics = [CONFIG.format("gone"), *(f"{mqtt.base}gone/key_{n}" for n in range(30))]
    for topic in topics:
        mqtt.publish(topic, "{}", retain=True)
    assert await purge_bridge(MqttOptions(**broker.client_config), "lab") == len(topics)


@aedes({"replay_delay": 0}, {"replay_delay": 1.2})
def test_what_waited_on_a_replaying_broker_never_runs(rig, mqtt):
    mqtt.set("unit/output", "100")
    mqtt.publish(f"{mqtt.base}unit/request/write_memory", {"address": 0, "bytes": [1]})
    mqtt.publish(STATUS, "online")
    heater = Dimmer(level=0)
    unit = rig(heater, load="heater", config={"args": ["--log-level", "debug"]})
    assert f"Ignored {STATUS!r}" in unit.bridge.log
    assert heater.levels == [0]
    obeys(unit)  # at once, and the very command that was waiting
    assert heater.levels == [0, 255]
    assert mqtt.states("unit/response/write_memory") == []
    assert mqtt.states("bridge/availability") == ["online"]
    assert "replays old messages" in unit.bridge.log


@aedes({"fatal_topics": "config$|info$"}, {"dropped_topics": "config$|info$"})
async def test_barred_topics_are_named_and_cost_only_themselves(broker, mqtt, caplog):
    async with BareSession(broker) as session:
        session.bridge.state("info", "{}")
        for topic in (CONFIG.format("bridge"), f"{mqtt.base}bridge/info"):
            assert "ACL" in await logged(caplog, f"does not take {topic}")
        await until(lambda: "does not take" in (mqtt.state("bridge/last_error") or ""))
        mqtt.set("any/output", "0")
        await session.commands.get()
    assert caplog.text.count("lost the broker") <= 2


def test_a_response_does_not_cost_the_state_before_it(rig):
    """Aedes drops a retained message as a duplicate if a later one has overtaken it."""
    unit = rig(Dimmer(level=0))
    for frequency in ("1 kHz", "23 kHz") * 10:
        unit.do("set_settings", settings={"frequency": frequency}, save=False)
        unit.wait("frequency", frequency)


@aedes({"largest_payload": 2000})
async def test_a_message_that_is_silently_dropped_for_its_size_is_named(broker, caplog):
    async with BareSession(broker) as session:
        await session.reachable()
        session.publisher.publish("lab2mqtt/lab/bridge/large", {"text": "x" * 3000})
        assert "about 2000 bytes" in await logged(caplog, "3012 bytes on lab2mqtt/lab/bridge/large")


@aedes({"fatal_topics": "/error$"})
async def test_an_unretained_message_that_ends_the_connection_is_named(broker, caplog):
    async with BareSession(broker) as session:
        for losses in (1, 2):
            await session.reachable()
            session.publisher.publish("lab2mqtt/lab/unit/error", {})
            await until(lambda losses=losses: caplog.text.count("lost the broker") == losses)
        await logged(caplog, "hung up twice just after a message on lab2mqtt/lab/unit/error")


@aedes({})
async def test_a_topic_that_the_broker_has_accepted_before_is_not_blamed(broker, caplog):
    async with BareSession(broker) as session:
        for losses in (1, 2):
            await session.reachable()
            session.publisher.publish("lab2mqtt/lab/unit/error", {})
            await asyncio.sleep(1.1)  # a broker that refused it would have hung up by now
            session.publisher.publish("lab2mqtt/lab/unit/error", {})
            session.publisher.client.abort()
            await until(lambda losses=losses: caplog.text.count("lost the broker") == losses)
        await session.reachable()
        assert "hung up twice" not in caplog.text


@aedes({"fatal_filters": r"^\+|status$"}, {"refused_filters": r"^\+|status$"})
async def test_a_refused_subscription_is_named_and_costs_only_itself(broker, caplog):
    async with BareSession(broker) as session:
        await logged(caplog, f"refuses the subscription to {STATUS}")
        await session.reachable()


@aedes({"refused_filters": "set$"})
def test_with_no_subscription_to_commands_the_failsafe_counts(lab, start_bridge, mqtt):
    heater = Dimmer(level=255)
    bridge = start_bridge(
        {"mat": keys_for(heater, lab.line(heater).port, load="heater", failsafe=4)}
    )
    bridge.wait_log(f"refuses the subscription to {mqtt.base}+/+/set")
    assert mqtt.request("mat", "get_settings")["ok"]
    wait_until(lambda: heater.level == 0, "the failsafe")


@aedes({"ignore_retain": True})
async def test_a_broker_that_silently_retains_nothing_is_named(broker, caplog):
    async with BareSession(broker) as session:
        await logged(caplog, "does not retain")
        await session.reachable()


@aedes({"keep_alive": 5})
async def test_a_limit_on_the_keep_alive_is_named(broker, caplog):
    async with BareSession(broker):
        await logged(caplog, "a keep-alive of 10 s?")
