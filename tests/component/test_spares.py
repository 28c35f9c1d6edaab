"""A spare takes an instrument's place, from a repair notice or from the dialog."""

import html
from datetime import timedelta

import pytest
from homeassistant.components.repairs import repairs_flow_manager
from homeassistant.helpers import issue_registry as ir
from homeassistant.setup import async_setup_component
from homeassistant.util.dt import utcnow
from pytest_homeassistant_custom_component.common import async_fire_time_changed

from custom_components.lab2mqtt.const import DOMAIN
from tests.component.dialog import TEXTS, Dialog, issues, open_options


async def open_repair(hass, device, notice):
    assert await async_setup_component(hass, "repairs", {})
    manager = repairs_flow_manager(hass)
    result = await manager.async_init(DOMAIN, context={"issue_id": f"lab-{device}-{notice}"})
    return Dialog(manager, TEXTS["issues"][notice]["fix_flow"], result)


async def let_pass(hass, seconds):
    async_fire_time_changed(hass, utcnow() + timedelta(seconds=seconds))
    await hass.async_block_till_done()


@pytest.mark.parametrize("choice", ["restore_settings", "keep_settings"])
async def test_other_settings_are_listed_and_then_restored_or_kept(hass, bridge, entry, choice):
    details = {"settings_differ": '"Full scale" is *4* g. Use restore_settings.'}
    bridge.devices["pump"] |= {"problems": ["settings_differ"], "details": details}
    bridge.announce()
    dialog = await open_repair(hass, "pump", "settings_differ")
    assert '"Full scale" is *4* g. Use “Restore settings”.' in dialog.text
    assert "*" not in dialog.placeholders["details"]
    assert not bridge.requests

    bridge.refuse(choice, "offline", "pump is offline")
    await dialog.choose(choice)
    assert "pump is offline" in dialog.text
    assert issues(hass)

    bridge.answer(choice)
    await (await open_repair(hass, "pump", "settings_differ")).choose(choice)
    assert bridge.requests[-1] == ("pump", choice, {})
    assert not issues(hass)


async def test_another_regulator_can_get_the_old_set_up(hass, bridge, entry):
    bridge.devices["chamber"]["problems"] = ["unit_changed"]
    bridge.announce()
    dialog = await open_repair(hass, "chamber", "unit_changed")
    bridge.refuse("restore_settings", "no_reply", "it did not answer")
    await dialog.submit(restore_settings=True)
    assert dialog.values == {"restore_settings": True}

    bridge.answer("restore_settings")
    await dialog.submit(restore_settings=True)
    assert bridge.requests == [("chamber", "restore_settings", {"confirm": True})] * 2
    assert not issues(hass)


@pytest.mark.parametrize(("device", "notice"), [("pump", "sensor"), ("lamp", "dimmer")])
async def test_a_device_that_stays_offline_offers_to_adopt(hass, bridge, entry, device, notice):
    for each in (device, "chamber"):
        bridge.say(f"{each}/availability", "offline")
    await let_pass(hass, 50)
    assert not issues(hass)
    await let_pass(hass, 61)
    assert issues(hass).keys() == {f"lab-{device}-{notice}_offline"}

    dialog = await open_repair(hass, device, f"{notice}_offline")
    assert f" {bridge.devices[device]['address']}" in dialog.text
    assert not bridge.requests
    bridge.answer("adopt")
    await dialog.submit()
    assert bridge.requests == [(device, "adopt", {"confirm": True})]
    assert not issues(hass)


async def test_a_short_silence_or_a_stopped_bridge_raises_no_notice(hass, bridge, entry):
    for state in ("offline", "online"):
        bridge.say("pump/availability", state)
    bridge.say("lamp/availability", "offline")
    bridge.say("bridge/availability", "offline")
    await let_pass(hass, 61)
    bridge.announce()
    assert not issues(hass)
    await let_pass(hass, 61)
    assert issues(hass).keys() == {"lab-lamp-dimmer_offline"}
    bridge.say("lamp/availability", "online")
    assert not issues(hass)


async def test_an_ignored_offline_notice_stays_ignored_over_a_reload(hass, bridge, entry):
    bridge.say("pump/availability", "offline")
    await let_pass(hass, 61)
    ir.async_ignore_issue(hass, DOMAIN, "lab-pump-sensor_offline", True)
    await hass.config_entries.async_reload(entry.entry_id)
    bridge.announce()
    await let_pass(hass, 61)
    assert issues(hass)["lab-pump-sensor_offline"].dismissed_version


async def replacing(hass, entry, device):
    dialog = await open_options(hass, entry, "replace_unit")
    await dialog.submit(device=device)
    return dialog


async def test_the_dialog_adopts_a_sensor_of_the_file(hass, bridge, entry):
    dialog = await replacing(hass, entry, "pump")
    bridge.refuse("adopt", "conflict", "address 0 belongs to lamp", field="from_address")
    await dialog.submit()
    assert "address 0 belongs to" in html.unescape(dialog.errors["from_address"])

    bridge.answer("adopt")
    await dialog.submit(from_address=7)
    assert bridge.requests[-1] == ("pump", "adopt", {"confirm": True, "from_address": 7})
    assert "The new sensor works as Vacuum pump now" in dialog.text.replace("*", "")


async def test_the_dialog_warns_before_it_adopts_a_dimmer(hass, bridge, entry):
    dialog = await replacing(hass, entry, "lamp")
    assert "starts at full power" in dialog.text
    assert not bridge.requests
    bridge.answer("adopt")
    await dialog.submit()
    assert bridge.requests == [("lamp", "adopt", {"confirm": True})]
    assert "It is off" in dialog.text


@pytest.mark.parametrize(
    ("choice", "arguments"), [("restore_settings", {"confirm": True}), ("keep_settings", {})]
)
async def test_the_dialog_settles_the_settings_of_a_unit_that_answers(
    hass, bridge, entry, choice, arguments
):
    assert (await replacing(hass, entry, "chamber")).step == "connect_first"
    bridge.say("chamber/availability", "online")
    dialog = await replacing(hass, entry, "chamber")
    bridge.answer(choice)
    await dialog.choose(choice)
    assert (bridge.requests, dialog.step) == ([("chamber", choice, arguments)], f"done_{choice}")
