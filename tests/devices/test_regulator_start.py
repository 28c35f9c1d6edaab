"""A DO 9404 on a wire of real speed goes online with every state known, and none false or old."""

import asyncio

import pytest

from tests.support.lab import HUMIDITY_SETUP, WORKED_SETUP, Regulator
from tests.support.rig import keys_for
from tests.support.virtual_bridge import now, virtually

SHOWN = {
    "channel_1": "21.5",
    "channel_2": "50",
    "relay_1_open_at": "10",
    "relay_2": "ON",
    "relay_3": "OFF",
    "channel_2_alarm_high": "80",
    "target_2": "50",
}


def install(bridge, timing=True):
    regulator = Regulator(clock=now)
    wire = bridge.wire(regulator, timing=timing)
    bridge.write({"unit": keys_for(regulator, wire.port, poll_interval=60)})
    return regulator


async def run_once(bridge):
    async with bridge.running():
        await asyncio.sleep(2)


def shown(bridge):
    return {key: bridge.published.last(f"unit/{key}") for key in SHOWN}


@virtually
async def test_a_first_start_shows_everything_before_it_is_online(bridge):
    install(bridge)
    async with bridge.running():
        assert (shown(bridge), now() < 2) == (SHOWN, True)
        assert bridge.published.on("unit/channel_1") == ["21.5"]
        assert bridge.published.on("unit/channel_2") == ["50"]
        assert bridge.published.on("unit/relay_1_open_at") == ["10"]
        assert bridge.published.on("unit/channel_2_alarm_high") == ["80"]


@virtually
async def test_nothing_waits_on_a_quick_line(bridge):
    install(bridge, timing=False)
    async with bridge.running():
        assert shown(bridge) == SHOWN


@virtually
async def test_a_later_start_shows_everything_before_it_is_online(bridge):
    regulator = install(bridge)
    await run_once(bridge)
    began, reads = now(), len(regulator.received("C2F06"))
    async with bridge.running():
        assert (shown(bridge), now() - began < 1) == (SHOWN, True)
        regulator.pin(1, 17)
        await asyncio.sleep(0.4)
        assert bridge.published.on("unit/relay_2") == ["ON"]
        assert len(regulator.received("C2F06")) == reads + 1


@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize("ends", [(100, 1300), (1300, 100)])
@virtually
async def test_a_broken_loop_is_never_a_value_even_on_a_new_scale(bridge, is_first, ends):
    regulator = install(bridge)
    if not is_first:
        await run_once(bridge)
    regulator.setups[1] = WORKED_SETUP._replace(display_start=ends[0], display_end=ends[1])
    regulator.break_loop(1)
    async with bridge.running():
        assert bridge.published.on("unit/channel_1_fault") == ["ON"]
        await asyncio.sleep(2)
        assert bridge.published.on("unit/channel_1") == ["None"]


@virtually
async def test_edits_and_actions_work_from_the_moment_it_is_online(bridge):
    regulator = install(bridge)
    async with bridge.running():
        bridge.set("unit", "relay_1_open_at", 9)
        bridge.set("unit", "target_2", 51)
        settings = (await bridge.do("unit", "get_settings"))["settings"]
        assert (settings["relay_1_open_at"], settings["relay_4_close_at"]) == (9, 41)
        await asyncio.sleep(2)
        assert shown(bridge) == SHOWN | {"relay_1_open_at": "9", "target_2": "51"}
        assert (len(regulator.writes), bridge.published.on("unit/error")) == (5, [])


@pytest.mark.parametrize("fault", ["flip", "silence", "unreadable"])
@virtually
async def test_trouble_at_the_start(bridge, fault):
    regulator = install(bridge)
    expected = ["80"]
    if fault == "flip":
        regulator.alter_reply(b"\x02C2F12: 0000\x03", "C2F12")
    elif fault == "unreadable":
        regulator.alter_reply(b"\x02C2F12:65535\x03", "C2F12", count=None)
        expected = ["None"]
    async with bridge.running():
        if fault == "silence":
            regulator.enter_menu()
            await asyncio.sleep(10)
            regulator.leave_menu()
        await asyncio.sleep(15)
        assert bridge.published.on("unit/channel_2_alarm_high") == expected
        assert shown(bridge)["channel_2"] == "50"
        assert regulator.setups == {1: WORKED_SETUP, 2: HUMIDITY_SETUP}
