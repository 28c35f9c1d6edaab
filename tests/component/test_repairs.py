"""Repair issues come and go with the bridge's word."""

import html

import pytest
from homeassistant.components.repairs import repairs_flow_manager
from homeassistant.config_entries import ConfigEntryDisabler
from homeassistant.helpers import issue_registry as ir
from homeassistant.setup import async_setup_component

from custom_components.lab2mqtt.api import PROBLEMS
from custom_components.lab2mqtt.const import DOMAIN
from tests.component.dialog import TEXTS, Dialog, issues


def report(bridge, *problems):
    bridge.devices["pump"]["problems"] = problems
    bridge.announce()


async def test_each_problem_is_an_issue_while_it_lasts(hass, bridge, entry):
    report(bridge, *PROBLEMS, "from_the_future")
    assert issues(hass).keys() == {f"lab-pump-{problem}" for problem in PROBLEMS}

    bridge.say("bridge/info", "garbage")
    assert len(issues(hass)) == len(PROBLEMS)
    report(bridge, "alarm_flood")
    assert issues(hass).keys() == {"lab-pump-alarm_flood"}
    bridge.announce(devices={})
    assert not issues(hass)


async def test_a_notice_calls_the_device_what_the_user_calls_it(
    hass, bridge, entry, register, device_registry
):
    device_registry.async_update_device(register("lab2mqtt-lab-pump"), name_by_user="*Old*")
    report(bridge, "alarm_flood")
    names = issues(hass)["lab-pump-alarm_flood"].translation_placeholders
    assert (names["name"], names["shown_name"]) == ("*Old*", "&#42;Old&#42;")


@pytest.mark.parametrize(("api", "key"), [(0, "update_bridge"), (2, "update_component")])
async def test_another_api_is_an_issue_until_the_update(hass, bridge, entry, api, key):
    bridge.announce(api=api)
    assert issues(hass).keys() == {f"lab-api-{key}"}
    bridge.announce()
    assert not issues(hass)


async def test_an_ignored_issue_stays_ignored_over_a_reload(hass, bridge, entry):
    report(bridge, "alarms_disarmed")
    ir.async_ignore_issue(hass, DOMAIN, "lab-pump-alarms_disarmed", True)
    await hass.config_entries.async_reload(entry.entry_id)
    bridge.announce()
    assert issues(hass)["lab-pump-alarms_disarmed"].dismissed_version


@pytest.mark.parametrize("removed", [True, False])
async def test_issues_go_with_their_own_entry(hass, bridge, entry, removed):
    report(bridge, "alarm_flood")
    options = {"is_fixable": False, "severity": ir.IssueSeverity.ERROR}
    other = {"translation_key": "update_bridge", "translation_placeholders": {"bridge": "lab_2"}}
    ir.async_create_issue(hass, DOMAIN, "lab_2-api-update_bridge", **options, **other)
    if removed:
        await hass.config_entries.async_remove(entry.entry_id)
    else:
        await hass.config_entries.async_set_disabled_by(entry.entry_id, ConfigEntryDisabler.USER)
    assert issues(hass).keys() == {"lab_2-api-update_bridge"}


async def test_a_wrong_scale_is_fixed_by_calibrating(hass, bridge, entry):
    assert await async_setup_component(hass, "repairs", {})
    report(bridge, "scale_mismatch")
    manager = repairs_flow_manager(hass)
    result = await manager.async_init(DOMAIN, context={"issue_id": "lab-pump-scale_mismatch"})
    dialog = Dialog(manager, TEXTS["issues"]["scale_mismatch"]["fix_flow"], result)
    assert not bridge.requests

    bridge.refuse("calibrate", "conflict", "it is moving, so learn_rest is no help")
    await dialog.submit()
    assert "it is moving, so “Learn rest (machine off)” is" in dialog.errors["base"]
    assert issues(hass)

    bridge.answer("calibrate")
    await dialog.submit()
    assert bridge.requests[-1] == ("pump", "calibrate", {})
    assert not issues(hass)


async def test_another_unit_is_accepted_only_when_the_user_says_so(hass, bridge, entry):
    assert await async_setup_component(hass, "repairs", {})
    bridge.devices["chamber"]["problems"] = ["unit_changed"]
    bridge.announce()
    manager = repairs_flow_manager(hass)
    result = await manager.async_init(DOMAIN, context={"issue_id": "lab-chamber-unit_changed"})
    dialog = Dialog(manager, TEXTS["issues"]["unit_changed"]["fix_flow"], result)
    assert not bridge.requests

    bridge.answer("accept_unit")
    await dialog.submit()
    assert bridge.requests == [("chamber", "accept_unit", {})]
    assert not issues(hass)


MAT = {"device": "mat", "port": "/dev/tty*1*", "address": 3}


async def test_a_load_that_may_be_on_is_an_issue_though_its_device_is_gone(hass, bridge, entry):
    bridge.announce(unconfirmed_off=[MAT, MAT | {"address": 4}, MAT | {"device": "lamp"}])
    assert issues(hass).keys() == {"lab-mat-unconfirmed_off", "lab-lamp-unconfirmed_off"}
    places = issues(hass)["lab-mat-unconfirmed_off"].translation_placeholders["places"]
    assert html.unescape(places) == "- /dev/tty*1* #3\n- /dev/tty*1* #4"
    assert "*" not in places

    bridge.say("bridge/availability", "offline")
    assert len(issues(hass)) == 2
    bridge.announce(unconfirmed_off=[])
    assert not issues(hass)


async def test_a_load_is_forgotten_only_when_the_user_says_so(hass, bridge, entry):
    assert await async_setup_component(hass, "repairs", {})
    bridge.announce(unconfirmed_off=[MAT])
    manager = repairs_flow_manager(hass)
    result = await manager.async_init(DOMAIN, context={"issue_id": "lab-mat-unconfirmed_off"})
    dialog = Dialog(manager, TEXTS["issues"]["unconfirmed_off"]["fix_flow"], result)
    assert not bridge.requests

    bridge.answer("forget_load")
    await dialog.submit()
    assert bridge.requests == [("bridge", "forget_load", {"device": "mat", "confirm": True})]
    assert not issues(hass)


async def test_a_swing_is_tuned_only_when_the_user_says_so(hass, bridge, entry):
    assert await async_setup_component(hass, "repairs", {})
    bridge.devices["lamp"]["problems"] = ["swinging"]
    bridge.announce()
    manager = repairs_flow_manager(hass)
    result = await manager.async_init(DOMAIN, context={"issue_id": "lab-lamp-swinging"})
    dialog = Dialog(manager, TEXTS["issues"]["swinging"]["fix_flow"], result)
    assert not bridge.requests

    bridge.answer("tune", target=37)
    await dialog.submit()
    assert bridge.requests == [("lamp", "tune", {})]
    assert not issues(hass)
