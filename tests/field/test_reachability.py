"""Since when no command could come, and since when Home Assistant is gone."""

import asyncio
import os
import signal

import pytest

from lab2mqtt.mqtt import router
from lab2mqtt.presence import STEADY, Presence
from tests.support.session import BareSession, until

STATUS_TOPICS = ("homeassistant/status", "ha/status", "second/status")


@pytest.fixture
async def clock():
    now = [0.0]
    asyncio.get_running_loop().time = lambda: now[0]
    return now


def connect(presence):
    presence.broker_connected()
    presence.command_path_works()


async def test_short_connections_do_not_restart_the_failsafes_count(clock):
    presence = Presence()
    connect(presence)
    for clock[0] in range(1, 60, 6):
        presence.broker_disconnected()
        assert presence.unreachable_since == 1
        connect(presence)
        assert presence.unreachable_since is None
    clock[0] += STEADY
    presence.broker_disconnected()
    assert presence.unreachable_since == clock[0]


async def test_a_command_shows_at_once_that_a_new_connection_works(clock):
    presence, notified = Presence(), []
    connect(presence)
    presence.broker_disconnected()
    presence.broker_connected()
    presence.watch(lambda: notified.append(presence.unreachable_since))
    presence.command_received()
    clock[0] = 1
    presence.broker_disconnected()
    assert notified == [None, 1]


async def test_only_a_birth_ends_the_absence_and_a_will_restarts_it_only_after_a_command(clock):
    presence = Presence(departed=True)
    for step in (connect, Presence.home_assistant_offline, Presence.broker_disconnected, connect):
        clock[0] += 1
        step(presence)
    presence.retained_will_seen()
    presence.command_received()
    assert presence.home_assistant_gone_since == 0
    presence.home_assistant_offline()
    assert presence.home_assistant_gone_since == 4
    presence.home_assistant_online()
    assert presence.home_assistant_gone_since is None


@pytest.mark.parametrize(
    ("status_topic", "counting"), [(None, STATUS_TOPICS[:2]), ("second/status", STATUS_TOPICS[2:])]
)
async def test_which_status_topics_count(broker, mqtt, status_topic, counting):
    keys = {"discovery_prefix": "ha", "status_topic": status_topic}
    async with BareSession(broker, **keys) as session:
        await session.reachable()
        presence, commands = session.presence, session.commands
        for topic in STATUS_TOPICS:
            for word, gone in (("offline", topic in counting), ("online", False)):
                mqtt.publish(topic, word)
                mqtt.set("any/output", "0")
                await commands.get()
                assert (presence.home_assistant_gone_since is not None) == gone


async def test_a_retained_will_starts_the_count_and_holds_back_no_shock(broker, mqtt):
    mqtt.publish("homeassistant/status", "offline", retain=True)
    async with BareSession(broker) as session:
        await session.reachable()
        presence = session.presence
        assert presence.home_assistant_gone_since is not None
        assert presence.present


async def test_a_broker_that_stops_passing_messages_on_is_noticed(broker, monkeypatch):
    monkeypatch.setattr(router, "_PROBE_INTERVAL", 0.1)
    monkeypatch.setattr(router, "_PROBE_TIMEOUT", 0.5)
    async with BareSession(broker) as session:
        await session.reachable()
        presence = session.presence
        os.kill(broker.pid, signal.SIGSTOP)
        await until(lambda: presence.unreachable_since is not None)
        assert presence.connected
        os.kill(broker.pid, signal.SIGCONT)
        await until(lambda: presence.unreachable_since is None)
