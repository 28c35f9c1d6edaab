"""Which shocks count as heard, over minutes and hours of a clock that the tests move."""

import asyncio
import json
from contextlib import asynccontextmanager

import pytest

from lab2mqtt.devices.md_accelerometer.shocks.counter import ShockCounter
from lab2mqtt.outbox import Outbox
from lab2mqtt.service import last_run
from lab2mqtt.state_sink import StateSink
from lab2mqtt.store import Store
from tests.support.waiting import wait_until


class Site(StateSink):
    def __init__(self, folder, loop):
        self.folder, self.sent, self._now = folder, [], loop.time()
        loop.time = lambda: self._now

    def event(self, key, event, done):
        self.sent.append((event["event_type"], event["count"]))
        done(True)

    async def wait(self, seconds):
        self._now += seconds
        for _ in range(3):
            await asyncio.sleep(0)

    @asynccontextmanager
    async def bridge(self):
        store = Store(self.folder, "lab")
        store.open()
        with last_run.remembered_presence(store) as presence:
            storage = store.section("devices", "pump")
            outbox = Outbox(self, presence, storage)
            shocks = ShockCounter(self, outbox, storage, 1, lambda _: None, lambda: None)
            shocks.start()
            outbox.start()
            outbox.set_online(True)
            presence.broker_connected()
            yield presence, shocks
            shocks.stop()
            outbox.stop()
        await store.close()


@pytest.fixture
async def site(tmp_path, monkeypatch):
    monkeypatch.setattr(last_run, "_BOOT_ID", tmp_path / "boot_id")
    (tmp_path / "boot_id").write_text("first\n")
    return Site(tmp_path, asyncio.get_running_loop())


def reconnect(presence):
    presence.broker_disconnected()
    presence.broker_connected()


async def home_assistant_comes(site, presence, after):
    await site.wait(after)
    presence.home_assistant_online()
    await site.wait(3)


async def test_an_alarm_is_on_the_disk_within_a_second(site):
    def is_stored(text):
        path = site.folder / "lab.json"
        return asyncio.to_thread(
            wait_until, lambda: path.exists() and text in path.read_text(), text
        )

    async with site.bridge() as (_, shocks):
        await site.wait(0)
        await is_stored('"running": true')
        for _ in range(9):  # a later alarm must not put the save off
            shocks.on_alarm(1)
            await site.wait(0.1)
        await is_stored('"count": ')


async def test_without_a_birth_message_missed_shocks_are_sent_after_15_s(site):
    async with site.bridge() as (presence, shocks):
        presence.broker_disconnected()
        shocks.on_alarm(1)
        shocks.on_alarm(2)
        presence.broker_connected()
        await site.wait(10)
        assert site.sent == []
        await site.wait(6)
        assert site.sent == [("missed_shock", 3)]


@pytest.mark.parametrize(("after", "repeated"), [(1, False), (60, True), (301, False)])
async def test_a_shock_is_repeated_if_home_assistant_returns_later_than_the_broker(
    site, after, repeated
):
    async with site.bridge() as (presence, shocks):
        reconnect(presence)
        shocks.on_alarm(2)
        await home_assistant_comes(site, presence, after)
    assert site.sent == [("shock", 2), *[("missed_shock", 2)] * repeated]


@pytest.mark.parametrize("second_outage", [reconnect, lambda each: each.home_assistant_offline()])
async def test_the_birth_message_of_a_second_outage_repeats_nothing(site, second_outage):
    async with site.bridge() as (presence, shocks):
        reconnect(presence)
        shocks.on_alarm(1)
        await site.wait(60)
        second_outage(presence)
        await home_assistant_comes(site, presence, 10)
    assert site.sent == [("shock", 1)]


async def test_a_restart_of_the_bridge_does_not_forget_that_home_assistant_left(site):
    async with site.bridge() as (presence, shocks):
        presence.home_assistant_offline()
        shocks.on_alarm(3)
    async with site.bridge() as (presence, shocks):
        await site.wait(16)
        await home_assistant_comes(site, presence, 1000)
    assert site.sent == [("missed_shock", 3), ("missed_shock", 3)]
    assert json.loads((site.folder / "lab.json").read_text())["bridge"] == {
        "state": {"boot": "first"}
    }


@pytest.mark.parametrize("boot", ["first", "second"])
async def test_after_a_reboot_home_assistant_may_be_slower_to_start(site, boot):
    async with site.bridge():
        (site.folder / "boot_id").write_text(boot)
    async with site.bridge() as (presence, shocks):
        shocks.on_alarm(1)
        await home_assistant_comes(site, presence, 60)
    assert site.sent == [("shock", 1), *[("missed_shock", 1)] * (boot == "second")]
