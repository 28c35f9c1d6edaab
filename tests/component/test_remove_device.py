"""Removing a device: what is asked before, and what is said after."""

import pytest

from tests.component.dialog import open_options

STILL_ON = "lamp did not confirm its off, and may still be on"
LEFT_ON = "lamp was not switched off, and may still be on"


@pytest.fixture
def remove(hass, bridge, entry):
    bridge.answer("remove_device", warnings=[])

    async def choose(device, **lamp_keys):
        bridge.devices["pump"]["source"] = "store"
        bridge.devices["lamp"]["config"] |= lamp_keys
        bridge.announce()
        dialog = await open_options(hass, entry, "remove_device")
        await dialog.submit(device=device)
        return dialog

    return choose


@pytest.mark.parametrize("off", [{"state": "OFF"}, {"state": "OFF", "percentage": 0}, "0"])
async def test_a_dimmer_that_is_off_is_removed_with_no_question(bridge, remove, off):
    bridge.say("lamp/output", off)
    assert (await remove("lamp")).step == "removed"
    assert bridge.requests == [("bridge", "remove_device", {"device": "lamp"})]


@pytest.mark.parametrize("state", [{"state": "ON", "brightness": 9}, "60", "None", ""])
@pytest.mark.parametrize(
    ("typed", "sent"), [({}, {"switch_off": True}), ({"switch_off": False}, {})]
)
async def test_a_dimmer_that_may_be_on_is_offered_an_off(bridge, remove, state, typed, sent):
    bridge.say("lamp/output", "0")
    bridge.say("lamp/output", state)
    dialog = await remove("lamp")
    assert (dialog.step, bridge.requests) == ("remove_load", [])

    await dialog.submit(**typed)
    assert dialog.step == "removed"
    assert bridge.arguments("remove_device") == [{"device": "lamp", **sent}]


async def test_a_refusal_is_shown_and_can_be_tried_again(bridge, remove):
    bridge.refuse("remove_device", "storage", "the disk is full")
    dialog = await remove("lamp")
    await dialog.submit()
    assert "the disk is full" in dialog.errors["base"]

    bridge.answer("remove_device")  # as a bridge from before `warnings` does
    await dialog.submit(**dialog.values)
    await dialog.submit()
    assert dialog.step == "removed"


@pytest.mark.parametrize(
    ("warnings", "ending"),
    [
        (["a *b*"], "removed"),
        ([STILL_ON, "a *b*"], "removed_but_on"),
        ([LEFT_ON, "a *b*"], "removed_left_on"),
    ],
)
async def test_the_bridges_warnings_are_told(bridge, remove, warnings, ending):
    bridge.answer("remove_device", warnings=warnings)
    dialog = await remove("lamp")
    await dialog.submit()
    assert (dialog.step, dialog.placeholders["warnings"]) == (ending, "- a &#42;b&#42;")


@pytest.mark.parametrize(
    ("device", "keys", "page"),
    [
        ("chamber", {"thermostat": {"sensor": "chamber.channel_2"}}, "remove_probe"),
        ("pump", {"off_on_shock": ["press", "pump"]}, "remove_shock_sensor"),
    ],
)
async def test_removing_a_sensor_that_a_load_needs_warns_first(bridge, remove, device, keys, page):
    dialog = await remove(device, **keys)
    assert (dialog.step, dialog.placeholders["loads"]) == (page, "- Bench lamp")
    assert not bridge.requests

    await dialog.submit()
    assert (dialog.step, bridge.arguments("remove_device")) == ("removed", [{"device": device}])


@pytest.mark.parametrize("device", ["chamber", "pump"])
async def test_a_sensor_that_no_load_needs_is_removed_with_no_question(remove, device):
    others = {"thermostat": {"sensor": "chamber_2.channel_1"}, "off_on_shock": ["pump_2"]}
    assert (await remove(device, **others)).step == "removed"


async def test_an_accelerometer_that_is_needed_twice_warns_of_both(bridge, remove):
    dialog = await remove("pump", thermostat={"sensor": "pump.temperature"}, off_on_shock=["pump"])
    for page in ("remove_probe", "remove_shock_sensor"):
        assert (dialog.step, bridge.requests) == (page, [])
        await dialog.submit()
    assert dialog.step == "removed"
