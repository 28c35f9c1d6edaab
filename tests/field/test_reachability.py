"""Since when no command could come, and since when Home Assistant is gone."""

import asyncio
import os
import signal

import pytest

from lab2mqtt.mqtt import router
from lab2mqtt.presence import STEADY, Audience
from tests.support.session import BareSession, until

STATUS_TOPICS = ("homeassistant/status", "ha/status", "second/status")


@pytest.fixture
async def clock():
    now = [0.0]
    asyncio.get_running_loop().time = lambda: now[0]
    return now


def connect(audience):
    audience.broker_found()
    audience.commands_can_come()


async def test_a_connection_that_keeps_collapsing_does_not_restart_the_count(clock):
    audience = Audience()
    connect(audience)
    for clock[0] in range(1, 60, 6):
        audience.broker_lost()
        assert audience.unreachable_since == 1
        connect(audience)
        assert audience.unreachable_since is None
    clock[0] += STEADY
    audience.broker_lost()
    assert audience.unreachable_since == clock[0]


async def test_a_command_proves_a_young_connection(clock):
    audience, told = Audience(), []
    connect(audience)
    audience.broker_lost()
    audience.broker_found()
    audience.watch(lambda: told.append(audience.unreachable_since))
    audience.command_came()
    clock[0] = 1
    audience.broker_lost()
    assert told == [None, 1]


async def test_only_a_birth_ends_the_absence_and_only_a_command_lets_a_will_renew_it(clock):
    audience = Audience(departed=True)
    for step in (connect, Audience.home_assistant_left, Audience.broker_lost, connect):
        clock[0] += 1
        step(audience)
    audience.home_assistant_may_be_gone()
    audience.command_came()
    assert audience.home_assistant_gone_since == 0
    audience.home_assistant_left()
    assert audience.home_assistant_gone_since == 4
    audience.home_assistant_came()
    assert audience.home_assistant_gone_since is None


@pytest.mark.parametrize(
    ("status_topic", "counting"), [(None, STATUS_TOPICS[:2]), ("second/status", STATUS_TOPICS[2:])]
)
async def test_which_status_topics_count(broker, mqtt, status_topic, counting):
    keys = {"discovery_prefix": "ha", "status_topic": status_topic}
    async with BareSession(broker, **keys) as session:
        await session.reachable()
        audience, commands = session.audience, session.commands
        for topic in STATUS_TOPICS:
            for word, gone in (("offline", topic in counting), ("online", False)):
                mqtt.publish(topic, word)
                mqtt.set("any/output", "0")
                await commands.get()
                assert (audience.home_assistant_gone_since is not None) == gone


async def test_a_retained_will_starts_the_count_and_holds_back_no_shock(broker, mqtt):
    mqtt.publish("homeassistant/status", "offline", retain=True)
    async with BareSession(broker) as session:
        await session.reachable()
        audience = session.audience
        assert audience.home_assistant_gone_since is not None
        assert audience.present


async def test_a_broker_that_stops_passing_messages_on_is_noticed(broker, monkeypatch):
    monkeypatch.setattr(router, "_PROBE_INTERVAL", 0.1)
    monkeypatch.setattr(router, "_PROBE_TIMEOUT", 0.5)
    async with BareSession(broker) as session:
        await session.reachable()
        audience = session.audience
        os.kill(broker.pid, signal.SIGSTOP)
        await until(lambda: audience.unreachable_since is not None)
        assert audience.connected
        os.kill(broker.pid, signal.SIGCONT)
        await until(lambda: audience.unreachable_since is None)
