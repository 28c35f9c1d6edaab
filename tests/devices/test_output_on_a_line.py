"""The dimmer's driver on a line with wire timing, on the virtual clock."""

import asyncio
import json
import random
from contextlib import suppress
from itertools import pairwise

import pytest

from lab2mqtt.errors import BridgeError
from tests.support.lab import Dimmer
from tests.support.rig import keys_for
from tests.support.virtual_bridge import now, until, virtually


def lamp_on(bridge, *, level=0, wire=None, **keys):
    dimmer = Dimmer(level=level, clock=now, **keys.pop("dimmer", {}))
    line = bridge.wire(dimmer, timing=True, **(wire or {}))
    bridge.write({"lamp": keys_for(dimmer, line.port, **{"poll_interval": 2, **keys})})
    return dimmer, line


def brightness(bridge):
    return json.loads(bridge.published.last("lamp/output")).get("brightness", 0)


@virtually
async def test_a_fade_takes_50_even_steps_a_second(bridge):
    dimmer, _ = lamp_on(bridge)
    async with bridge.running():
        bridge.set("lamp", "output", '{"brightness": 255, "transition": 4}')
        await until(lambda: dimmer.level == 255)
    times = [each.time for each in dimmer.history[1:]]
    assert len(times) > 190
    assert max(later - earlier for earlier, later in pairwise(times)) < 0.05
    assert times[-1] - times[0] == pytest.approx(4, abs=0.05)


@virtually
async def test_a_held_button_keeps_dimming(bridge):
    dimmer, _ = lamp_on(bridge, level=255, transition=0.5)
    async with bridge.running():
        for _ in range(12):
            bridge.set("lamp", "output", json.dumps({"brightness": brightness(bridge) * 0.9}))
            await asyncio.sleep(0.35)
        assert dimmer.level < 140


@virtually
async def test_off_overtakes_whatever_holds_the_dimmer(bridge):
    dimmer, _ = lamp_on(bridge, level=255)
    async with bridge.running():
        dimmer.delay_reply(0.05, count=None)
        saving = bridge.begin("lamp", "set_settings", settings={"frequency": "60 Hz"})
        await until(lambda: dimmer.settings.storing)
        bridge.set("lamp", "output", "OFF")
        sent = now()
        await saving
        await until(lambda: brightness(bridge) == 0)
    assert dimmer.history[-1].time - sent < 0.07
    assert (dimmer.saved.level, dimmer.saved.frequency, dimmer.saved.storing) == (0, 0, False)


@pytest.mark.parametrize("seed", range(4))
@virtually
async def test_after_any_storm_all_is_as_it_is_shown(bridge, seed, caplog):
    dice = random.Random(seed)
    survives = {"flag_survives_power_cut": seed % 2 == 0}
    dimmer, line = lamp_on(bridge, wire={"seed": seed}, dimmer=survives, poll_interval=0.3)
    actions = []
    async with bridge.running():
        line.set_faults(drop_chance=0.1, mishear_chance=0.1, late_chance=0.03)
        for _ in range(40):
            command = {"brightness": dice.choice([0, 11, 200]), "transition": dice.choice([0, 1])}
            with suppress(BridgeError):
                bridge.set("lamp", "output", json.dumps(command))
            if dice.random() < 0.1:
                dimmer.power_cycle()
            if dice.random() < 0.1:
                settings = {"response_delay": dice.choice([100, 200])}
                actions.append(bridge.begin("lamp", "set_settings", settings=settings))
            await asyncio.sleep(dice.choice([0, 0.004, 0.02, 0.3, 2]))
        line.clear_faults()
        await asyncio.sleep(15)
        assert brightness(bridge) == dimmer.level
        bridge.set("lamp", "output", '{"brightness": 5}')
        await asyncio.sleep(12)
        assert (brightness(bridge), dimmer.level, dimmer.settings.storing) == (5, 5, False)
        is_told = "eeprom_budget_spent" in bridge.info()["lamp"]["problems"]
        assert dimmer.saved.level == 5 or is_told
        outcomes = await asyncio.gather(*actions, return_exceptions=True)
    assert all(isinstance(each, dict | BridgeError) for each in outcomes)
    assert "Bug" not in caplog.text


@pytest.mark.parametrize("reads_before", range(4))
@virtually
async def test_a_restart_amid_reading_the_memory_gives_no_false_byte(bridge, reads_before):
    dimmer, _ = lamp_on(bridge)
    dimmer.memory[:] = bytes(range(240))
    hear = dimmer.hear

    def hear_and_restart(data):
        if b"EER" in data and len(dimmer.received("EER")) == reads_before:
            dimmer.power_cycle()  # which moves the pointer to 0
        return hear(data)

    async with bridge.running():
        dimmer.hear = hear_and_restart
        answer = await bridge.begin("lamp", "read_memory", address=85, length=2)
    assert answer["bytes"] == [85, 86]


@pytest.mark.parametrize("load", ["light", "heater"])
@virtually
async def test_the_failsafes_off_is_stored_once(bridge, load):
    dimmer, _ = lamp_on(bridge, level=200, load=load, failsafe=3)
    async with bridge.running():
        bridge.presence.broker_disconnected()
        await until(lambda: dimmer.saved.level == 0)
        await asyncio.sleep(60)
        assert bridge.published.last("lamp/eeprom_writes") == "4"  # autosave thrice, and the 0


@virtually
async def test_power_cuts_leave_room_to_store_a_heaters_off_again(bridge):
    forgetful = {"flag_survives_power_cut": False}
    dimmer, _ = lamp_on(bridge, load="heater", failsafe=0, dimmer=forgetful)
    async with bridge.running():
        for _ in range(35):
            await asyncio.sleep(5)
            dimmer.power_cycle()
        await asyncio.sleep(5)
        dimmer.power_cycle()
        dimmer.alter_reply(b"#0\r", "EES")  # as if it had restarted just behind this reply
        bridge.set("lamp", "output", "80")
        await until(lambda: dimmer.saved.level and not dimmer.settings.storing)
        bridge.set("lamp", "output", "0")
        await until(lambda: dimmer.saved.level == 0)
