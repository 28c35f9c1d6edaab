"""Adding a bridge."""

import json

import pytest
from homeassistant.config_entries import ConfigEntryState
from homeassistant.helpers.service_info.mqtt import MqttServiceInfo

from custom_components.lab2mqtt import config_flow
from custom_components.lab2mqtt.const import DOMAIN
from tests.component.dialog import TEXTS, Dialog

INFO = {"api": 1, "version": "0.1.0", "devices": {}}


async def start(hass, source="user", data=None):
    manager = hass.config_entries.flow
    result = await manager.async_init(DOMAIN, context={"source": source}, data=data)
    return Dialog(manager, TEXTS["config"], result)


async def discover(hass, info=INFO, bridge_id="lab"):
    payload = info if isinstance(info, str) else json.dumps(info)
    topic = f"lab2mqtt/{bridge_id}/bridge/info"
    return await start(hass, "mqtt", MqttServiceInfo(topic, payload, 0, True, topic, 0))


async def test_a_bridge_that_announces_itself_is_added_with_one_click(hass, bridge):
    bridge.announce()
    await hass.async_block_till_done(wait_background_tasks=True)
    (flow,) = hass.config_entries.flow.async_progress_by_handler(DOMAIN)
    manager = hass.config_entries.flow
    dialog = Dialog(manager, TEXTS["config"], await manager.async_configure(flow["flow_id"]))
    assert dialog.step == "confirm"

    await dialog.submit()

    (entry,) = hass.config_entries.async_entries(DOMAIN)
    assert (entry.unique_id, entry.title, entry.data) == ("lab", "lab", {"bridge": "lab"})
    assert entry.state is ConfigEntryState.LOADED


async def test_a_bridge_is_offered_once(hass, entry):
    assert (await discover(hass)).step == "already_configured"
    assert (await discover(hass, bridge_id="shed")).step == "confirm"
    assert (await discover(hass, bridge_id="shed")).step == "already_in_progress"


@pytest.mark.parametrize(
    ("info", "bridge_id", "reason"),
    [
        ("", "lab", "invalid_discovery_info"),
        ("[1", "lab", "invalid_discovery_info"),
        ([], "lab", "invalid_discovery_info"),
        (INFO | {"api": "1"}, "lab", "invalid_discovery_info"),
        (INFO | {"devices": {"pump": 3}}, "lab", "invalid_discovery_info"),
        (INFO, "**Lab**", "invalid_discovery_info"),
        (INFO | {"api": 0}, "lab", "update_bridge"),
        (INFO | {"api": 2, "devices": []}, "lab", "update_component"),
    ],
)
async def test_what_cannot_be_used_is_not_offered(hass, bridge, info, bridge_id, reason):
    assert (await discover(hass, info, bridge_id)).step == reason


async def test_the_manual_flow_lists_running_bridges_that_are_new(hass, bridge, entry):
    for name in ("shed", "attic", "stopped", "Not an id"):
        bridge.announce(name)
    bridge.say("bridge/availability", "offline", "stopped")
    bridge.announce("garbled", devices=None)
    dialog = await start(hass)
    assert dialog.choices("bridge") == ["attic", "shed"]

    await dialog.submit(bridge="shed")

    assert dialog.result["result"].unique_id == "shed"
    waiting = hass.config_entries.flow.async_progress_by_handler(DOMAIN)
    assert "shed" not in [flow["context"]["unique_id"] for flow in waiting]


async def test_a_bridge_added_meanwhile_is_not_added_again(hass, bridge):
    bridge.announce()
    first, second = await start(hass), await start(hass)
    await first.submit(bridge="lab")
    await second.submit(bridge="lab")

    assert second.step == "already_configured"
    assert (await start(hass)).step == "all_configured"


async def test_the_user_can_look_again_when_no_bridge_answers(hass, bridge, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(config_flow, "FIRST_BRIDGE_TIMEOUT", 0)
        dialog = await start(hass)
    assert dialog.step == "no_bridge"

    bridge.announce()
    await dialog.submit()
    await dialog.submit(bridge="lab")
    assert dialog.step == "created"


@pytest.mark.parametrize(("api", "reason"), [(0, "update_bridge"), (2, "update_component")])
async def test_the_manual_flow_says_which_side_to_update(hass, bridge, api, reason):
    bridge.announce(api=api)
    dialog = await start(hass)
    await dialog.submit(bridge="lab")
    assert dialog.step == reason


async def test_mqtt_must_be_set_up(hass_with_component):
    assert (await start(hass_with_component)).step == "mqtt_missing"


async def test_mqtt_must_be_connected(hass, bridge, mqtt_mock):
    mqtt_mock.connected = False
    assert (await start(hass)).step == "broker_offline"
