"""What edits, removals, stops and kills do to an output, on the virtual clock."""

import asyncio

import pytest

from lab2mqtt.errors import OfflineError
from tests.support.heated_lab import HeatedLab
from tests.support.virtual_bridge import until, virtually

THERMOSTAT = {"thermostat": ()}


def lay_out(bridge, thermostat=None, **keys):
    lab = HeatedLab(bridge, thermostat, **keys)
    return lab.dimmer, lab.devices


async def switch_on(bridge, dimmer, key, payload):
    await asyncio.sleep(1)  # manual power needs a reading
    bridge.set("mat", key, payload)
    await until(lambda: dimmer.level)


def next_start_switches_off(bridge):
    return bridge.listed_loads() == ["mat"]


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["edit", "stop"])
@pytest.mark.parametrize(
    ("keys", "key", "on", "off"),
    [
        ({"failsafe": 0}, "output", 80, 0),
        ({"load": "light", "transition": 60}, "output", "ON", "OFF"),
        (THERMOSTAT, "mode", "heat", "off"),
        (THERMOSTAT, "mode", "heat", 0),
    ],
)
@virtually
async def test_a_device_that_winds_down_takes_only_an_off(bridge, ending, keys, key, on, off):
    dimmer, devices = lay_out(bridge, **keys)
    async with bridge.running():
        await switch_on(bridge, dimmer, key, on)
        writing = bridge.begin("mat", "write_memory", address=0, bytes=[7] * 100)
        await until(lambda: dimmer.received("EEW"))
        bridge.write(devices | {"mat": devices["mat"] | {"name": "Renamed"}})
        change = bridge.do("bridge", "reload") if ending == "edit" else bridge.stop()
        change = asyncio.create_task(change)
        await until(lambda: bridge.devices.driver("mat").life_cycle.stop_reason)
        for refused in (on, "TOGGLE"):
            with pytest.raises(OfflineError, match=r"being changed|stopping"):
                bridge.set("mat", key, refused)
        bridge.set("mat", key if off else "output", off)
        await asyncio.sleep(0.1)
        assert (dimmer.level, writing.done()) == (0, False)
        await change
        await asyncio.sleep(5)
        assert dimmer.level == 0
    async with bridge.running():
        await asyncio.sleep(10)
        assert dimmer.level == 0


@pytest.mark.parametrize("by_reload", [True, False])
@virtually
async def test_a_heater_that_is_put_back_does_not_resume_heat(bridge, by_reload):
    dimmer, devices = lay_out(bridge, **THERMOSTAT)
    without = {"chamber": devices["chamber"]}
    async with bridge.running():
        bridge.set("mat", "target", 30)
        await switch_on(bridge, dimmer, "mode", "heat")
        if by_reload:
            bridge.write(without)
            await bridge.do("bridge", "reload")
    if not by_reload:
        bridge.write(without)
        async with bridge.running():
            pass
    bridge.write(devices)
    async with bridge.running():
        await asyncio.sleep(10)
        shown = [bridge.published.last(f"mat/{key}") for key in ("mode", "target")]
        assert (shown, dimmer.levels) == (["off", "30"], [0, 255, 0])
        assert "removed from the configuration" in bridge.published.last("mat/last_error")


@pytest.mark.parametrize(
    ("keys", "key", "on", "seconds"),
    [(THERMOSTAT, "mode", "heat", 0.01), (THERMOSTAT, "output", 80, 0.01), ({}, "output", 80, 0.4)],
)
@virtually
async def test_after_a_kill_the_next_start_repeats_an_unanswered_off(
    bridge, keys, key, on, seconds
):
    dimmer, _ = lay_out(bridge, **keys)
    async with bridge.running():
        await switch_on(bridge, dimmer, key, on)
        await asyncio.sleep(1)
        dimmer.silent = True
        bridge.set("mat", key, "off" if key == "mode" else 0)
        await asyncio.sleep(seconds)
        assert next_start_switches_off(bridge)
        dimmer.silent = False
        await until(lambda: not next_start_switches_off(bridge))
        assert dimmer.level == 0


@virtually
async def test_after_a_kill_during_a_kick_the_next_start_switches_off(bridge):
    dimmer, _ = lay_out(bridge, load="fan", kick_start=5)
    async with bridge.running():
        await switch_on(bridge, dimmer, "output", '{"percentage": 10}')
        await asyncio.sleep(1)
        assert next_start_switches_off(bridge)
        await asyncio.sleep(5)
        assert (dimmer.level, next_start_switches_off(bridge)) == (24, False)


@virtually
async def test_an_edit_does_not_forget_that_another_controller_has_taken_over(bridge):
    dimmer, devices = lay_out(bridge, failsafe=0, home_assistant_failsafe=5)
    async with bridge.running():
        presence = bridge.devices.driver("mat").context.presence
        presence.home_assistant_offline()
        presence.command_received()
        await switch_on(bridge, dimmer, "output", 50)
        bridge.write(devices | {"mat": devices["mat"] | {"name": "Renamed"}})
        await bridge.do("bridge", "reload")
        await asyncio.sleep(10)
        assert dimmer.level == 127
        presence.home_assistant_offline()
        await asyncio.sleep(6)
        assert dimmer.level == 0
