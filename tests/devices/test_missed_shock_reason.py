"""The `reason` of a shock that was told late, through the virtual bridge."""

import asyncio
import json
import shutil

import pytest

from tests.support.virtual_bridge import virtually
from tests.support.virtual_sensor import accelerometer, watching


def told(unit):
    events = map(json.loads, unit.states("shock_event"))
    return [(each.get("reason", each["event_type"]), each["count"]) for each in events]


async def leave(who, unit, sensor):
    if who == "instrument":
        sensor.power_off()
        await unit.wait("availability", "offline")
        sensor.power_on()  # the bridge has yet to find that out
    elif who == "broker":
        unit.bridge.presence.broker_disconnected()
    else:
        unit.bridge.presence.home_assistant_offline()


async def alarms(sensor, count):
    assert sensor.alarm(count)
    await asyncio.sleep(5)


async def all_return(bridge):
    bridge.presence.broker_connected()
    bridge.presence.home_assistant_online()
    await asyncio.sleep(5)


@pytest.mark.parametrize(
    ("absent", "reason"),
    [
        (["instrument"], "instrument"),
        (["broker"], "broker"),
        (["home_assistant"], "home_assistant"),
        (["home_assistant", "instrument"], "home_assistant"),
        (["broker", "instrument"], "broker"),
        (["home_assistant", "broker", "instrument"], "broker"),
    ],
)
@virtually
async def test_the_reason_is_who_was_away(bridge, absent, reason):
    sensor = accelerometer()
    async with watching(bridge, sensor) as unit:
        for who in absent:
            await leave(who, unit, sensor)
        await alarms(sensor, 1)
        await all_return(bridge)
        await alarms(sensor, 1)
        assert told(unit) == [(reason, 1), ("shock", 1)]
        assert unit.events()[0] == ("away", 1)


@pytest.mark.parametrize("restart", [False, True])
@virtually
async def test_reasons_that_follow_each_other_are_each_told_with_their_alarms(bridge, restart):
    sensor = accelerometer()
    async with watching(bridge, sensor) as unit:
        await leave("instrument", unit, sensor)
        sensor.alarm()
        await unit.wait("availability", "online")
        for who, count in (("home_assistant", 2), ("broker", 3), ("broker", 4)):
            await leave(who, unit, sensor)
            await alarms(sensor, count)
        assert told(unit) == []
        if not restart:
            await all_return(bridge)
    if restart:
        async with bridge.running():
            await asyncio.sleep(20)
    assert told(unit) == [("instrument", 1), ("home_assistant", 2), ("broker", 7)]


@virtually
async def test_a_shock_that_came_before_home_assistant_was_back_is_put_down_to_that(bridge):
    sensor = accelerometer()
    async with watching(bridge, sensor) as unit:
        await leave("broker", unit, sensor)
        bridge.presence.broker_connected()
        await alarms(sensor, 1)
        await asyncio.sleep(60)
        bridge.presence.home_assistant_online()
        await asyncio.sleep(5)
        assert told(unit) == [("shock", 1), ("home_assistant", 1)]


@pytest.mark.parametrize("ending", ["refusal", "crash"])
@virtually
async def test_an_event_that_the_broker_never_took_is_put_down_to_the_broker(bridge, ending):
    sensor, data = accelerometer(), bridge.file.parent / "data"
    async with watching(bridge, sensor) as unit:
        bridge.published.deliver = lambda _, __, done: ending == "refusal" and done(False)
        await alarms(sensor, 1)
        crashed = shutil.copytree(data, data.with_name("crashed"))
    if ending == "crash":
        shutil.copytree(crashed, data, dirs_exist_ok=True)
    async with bridge.running():
        await asyncio.sleep(20)
        assert told(unit) == [("broker", 1)]


@virtually
async def test_a_stored_event_without_a_reason_is_told_without_one(bridge):
    sensor = accelerometer()
    async with watching(bridge, sensor) as unit:
        await leave("home_assistant", unit, sensor)
        await alarms(sensor, 2)
    stored = json.loads(bridge.store.path.read_text())
    del stored["devices"]["unit"]["outbox"][0]["event"]["reason"]
    bridge.store.path.write_text(json.dumps(stored))
    async with bridge.running():
        await leave("broker", unit, sensor)
        await alarms(sensor, 3)
        await all_return(bridge)
        assert told(unit) == [("missed_shock", 2), ("broker", 3)]
