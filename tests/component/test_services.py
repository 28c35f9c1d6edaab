"""Each service reaches the bridge, and each failure comes back as a clear error."""

import asyncio
import logging

import probatio
import pytest
from homeassistant.components import mqtt
from homeassistant.config_entries import ConfigEntryDisabler, ConfigEntryState
from homeassistant.core import Context
from homeassistant.exceptions import HomeAssistantError, ServiceValidationError, Unauthorized
from homeassistant.helpers.dispatcher import async_dispatcher_send
from homeassistant.helpers.service import async_get_all_descriptions
from homeassistant.helpers.translation import async_load_integrations
from pytest_homeassistant_custom_component.common import MockConfigEntry

from custom_components.lab2mqtt import bridge as client
from custom_components.lab2mqtt.api import FAILURE_CODES, USER_ERROR_CODES
from custom_components.lab2mqtt.const import DOMAIN

OF_THE_BRIDGE = ("reload", "forget_load")
BACKUP = {"format": 1, "type": "do9404", "info": {"firmware": "V01 R02"}}
CALLS = {
    "get_settings": ("lamp", {}),
    "set_settings": ("chamber", {"settings": {"a": 1.5}, "save": False, "confirm": True, **BACKUP}),
    "restore_settings": ("chamber", {"confirm": True}),
    "keep_settings": ("lamp", {}),
    "adopt": ("pump", {"from_address": 3, "confirm": True}),
    "reset_run_time": ("pump", {"confirm": True}),
    "save_settings": ("pump", {}),
    "recall_settings": ("pump", {}),
    "factory_reset": ("pump", {"confirm": True}),
    "set_address": ("pump", {"address": 3, "confirm": True}),
    "calibrate": ("pump", {}),
    "set_reference": ("pump", {}),
    "capture": ("pump", {"samples": True}),
    "learn_rest": ("pump", {}),
    "learn_baseline": ("pump", {"captures": 10, "interval": 2.5}),
    "cancel_learning": ("pump", {}),
    "forget_baseline": ("pump", {"confirm": True}),
    "accept_unit": ("chamber", {}),
    "read_memory": ("lamp", {"address": 4, "length": 2}),
    "write_memory": ("lamp", {"address": 4, "bytes": [0, 255]}),
    "set_baud_rate": ("lamp", {"baud_rate": 57600, "confirm": True}),
    "tune": ("lamp", {"target": 37.5}),
    "dump_setup": ("chamber", {}),
    "set_serial_number": ("chamber", {"serial_number": "012345", "confirm": True}),
    "reset": ("chamber", {"confirm": True}),
}


async def test_each_service_sends_its_arguments_and_returns_the_data(hass, bridge, call):
    assert (await async_get_all_descriptions(hass))[DOMAIN].keys() == {*CALLS, *OF_THE_BRIDGE}
    for service, (device, arguments) in CALLS.items():
        bridge.answer(service, of=service)
        assert await call(service, device, **arguments) == {"of": service}
        assert bridge.requests.pop() == (device, service, arguments)


async def test_home_assistant_accepts_the_descriptions(hass, entry):
    for name, description in (await async_get_all_descriptions(hass))[DOMAIN].items():
        assert description["fields"]["device_id"].get("required", False) == (name in CALLS)


async def test_other_users_may_only_read(bridge, call, hass_read_only_user):
    refused = set()
    for service, (device, arguments) in CALLS.items():
        bridge.answer(service)
        try:
            await call(service, device, Context(user_id=hass_read_only_user.id), **arguments)
        except Unauthorized:
            refused.add(service)

    sent = {action for _, action, _ in bridge.requests}
    assert sent == {"get_settings", "capture", "read_memory", "dump_setup"}
    assert refused == CALLS.keys() - sent


async def test_values_from_forms_and_templates_are_understood(bridge, call, register):
    bridge.answer("set_baud_rate")
    bridge.answer("write_memory")
    target = [register("lab2mqtt-lab-lamp")]
    await call("set_baud_rate", None, device_id=target, baud_rate="9600", confirm="yes")
    await call("write_memory", "lamp", address=4.0, bytes=7)

    assert [arguments for _, _, arguments in bridge.requests] == [
        {"baud_rate": 9600, "confirm": True},
        {"address": 4, "bytes": [7]},
    ]


async def test_malformed_calls_are_not_sent(bridge, call):
    for arguments in ({}, {"address": 1, "id": "mine"}):
        with pytest.raises(probatio.Invalid):
            await call("read_memory", "lamp", **arguments)
    for address in (3.7, True, "nan", None):
        with pytest.raises(ServiceValidationError, match="“Address” must be a whole number"):
            await call("read_memory", "lamp", address=address)
    for devices in (["a", "b"], []):
        with pytest.raises(ServiceValidationError, match="“Dimmer” must be exactly one device"):
            await call("read_memory", "lamp", address=1, device_id=devices)
    for service, arguments, text in [
        ("set_settings", {"settings": "frequency 5"}, "“Settings” must be lines"),
        ("write_memory", {"address": 1, "bytes": ["x"]}, "“Bytes” must be a list"),
        ("tune", {"target": "warm"}, "“Target” must be a number"),
        ("capture", {"samples": "some"}, "“Samples” must be true or false"),
        ("set_serial_number", {"serial_number": [1]}, "“Serial number” must be a text"),
    ]:
        with pytest.raises(ServiceValidationError, match=text):
            await call(service, "lamp", **arguments)
    with pytest.raises(ServiceValidationError, match="Invalid request"):
        await call("set_settings", "lamp", settings={"frequency": object()})
    assert not bridge.requests


async def test_a_wrong_device_is_named(bridge, call, register):
    for device, message in {
        "nothing": "no device with the ID nothing",
        register("kettle"): "kettle is not a lab2mqtt instrument",
        register("lab2mqtt-lab-bridge"): "bridge is not a lab2mqtt instrument",
        register("lab2mqtt-shed-lamp"): "The bridge shed is not set up",
        register("lab2mqtt-lab-old"): "no longer has the device old",
        "pump": "Vacuum pump is not the kind of instrument that has the action “Read memory”",
    }.items():
        with pytest.raises(ServiceValidationError, match=message):
            await call("read_memory", device, address=0)
    assert not bridge.requests


async def test_every_error_carries_the_bridges_message(bridge, call):
    for code in [*USER_ERROR_CODES, *FAILURE_CODES, "from_the_future"]:
        bridge.refuse("calibrate", code, "it said {this}")
        with pytest.raises(
            HomeAssistantError, match=r"^\w.*: it said {this}($|\. To go ahead)"
        ) as raised:
            await call("calibrate", "pump")
        assert isinstance(raised.value, ServiceValidationError) == (code in USER_ERROR_CODES)


async def test_each_call_gets_its_own_answer(bridge, call):
    calls = [asyncio.create_task(call("read_memory", "lamp", address=n)) for n in (0, 1)]
    await bridge.asked("read_memory", times=2)
    for noise in ("", "[", [], {"id": [], "ok": True}, {"id": "other", "ok": True, "data": {}}):
        bridge.say("lamp/response/read_memory", noise)
    bridge.respond(0, ok=False)
    bridge.respond(1, ok=True, data={"bytes": [11]})
    bridge.respond(1, ok=True, data={"bytes": [99]})
    bridge.respond(0, ok=True, data={"bytes": [10]})

    assert await asyncio.gather(*calls) == [{"bytes": [10]}, {"bytes": [11]}]


@pytest.mark.parametrize(
    ("service", "device", "timeout"),
    [
        ("get_settings", "pump", "RESPONSE_TIMEOUT"),
        ("get_settings", "chamber", "SLOW_RESPONSE_TIMEOUT"),
        ("learn_rest", "pump", "SLOW_RESPONSE_TIMEOUT"),
        ("capture", "pump", "SLOW_RESPONSE_TIMEOUT"),
    ],
)
async def test_a_silent_bridge_is_given_up_on(call, monkeypatch, service, device, timeout):
    monkeypatch.setattr(client, timeout, 0.01)
    with pytest.raises(HomeAssistantError, match="lab did not answer in time"):
        await asyncio.wait_for(call(service, device), 15)


async def test_an_offline_bridge_is_sent_nothing_and_logged_once(bridge, call, caplog):
    caplog.set_level(logging.INFO)
    bridge.answer("calibrate")
    for _ in range(2):
        bridge.say("bridge/availability", "offline")
    with pytest.raises(HomeAssistantError, match="lab is offline, so nothing was sent"):
        await call("calibrate", "pump")
    assert not bridge.requests

    for _ in range(2):
        bridge.announce()
    assert await call("calibrate", "pump") == {}
    said = [record.message for record in caplog.records if record.name == client.__name__]
    assert said == ["The bridge lab is offline", "The bridge lab is back"]


async def test_a_bridge_that_was_never_heard_is_offline(bridge, call, monkeypatch):
    monkeypatch.setattr(client, "RETAINED_TIMEOUT", 0)
    bridge.say("bridge/info", "")
    with pytest.raises(HomeAssistantError, match="lab is offline"):
        await call("calibrate", "pump")


async def test_a_call_right_after_a_reload_waits_for_what_is_retained(hass, bridge, entry, call):
    bridge.answer("calibrate")
    await hass.config_entries.async_reload(entry.entry_id)
    assert await call("calibrate", "pump") == {}


@pytest.mark.parametrize("lost", ["bridge", "broker", "entry"])
async def test_a_waiting_call_fails_as_soon_as_no_answer_can_come(hass, bridge, entry, call, lost):
    waiting = asyncio.create_task(call("capture", "pump"))
    await bridge.asked("capture")
    if lost == "bridge":
        bridge.say("bridge/availability", "offline")
    elif lost == "broker":
        async_dispatcher_send(hass, mqtt.MQTT_CONNECTION_STATE, False)
    else:
        await hass.config_entries.async_unload(entry.entry_id)

    with pytest.raises(HomeAssistantError, match="lost before it answered"):
        await waiting


async def test_a_lost_broker_is_named(call, mqtt_mock):
    mqtt_mock.async_publish.side_effect = HomeAssistantError("no connection")
    with pytest.raises(HomeAssistantError, match="not connected to the MQTT broker"):
        await call("calibrate", "pump")
    mqtt_mock.connected = False
    with pytest.raises(HomeAssistantError, match="not connected to the MQTT broker"):
        await call("calibrate", "pump")
    assert mqtt_mock.async_publish.call_count == 1


async def test_another_api_is_sent_nothing(bridge, call):
    bridge.announce(api=2)
    with pytest.raises(HomeAssistantError, match="Update the lab2mqtt integration"):
        await call("calibrate", "pump")
    assert not bridge.requests


async def test_services_outlive_their_entry(hass, entry, call):
    await hass.config_entries.async_set_disabled_by(entry.entry_id, ConfigEntryDisabler.USER)
    with pytest.raises(ServiceValidationError, match="Add or enable it"):
        await call("calibrate", "pump")


async def test_set_up_is_retried_while_mqtt_is_missing(hass_with_component):
    entry = MockConfigEntry(domain=DOMAIN, data={"bridge": "lab"})
    entry.add_to_hass(hass_with_component)
    await hass_with_component.config_entries.async_setup(entry.entry_id)

    assert entry.state is ConfigEntryState.SETUP_RETRY
    assert "MQTT" in entry.reason


async def test_a_whole_backup_may_be_pasted_as_the_settings(bridge, call):
    bridge.answer("set_settings")
    backup = {**BACKUP, "settings": {"relay_1_open_at": 3}}
    await call("set_settings", "chamber", settings=backup | {"confirm": True}, confirm=False)
    assert bridge.arguments("set_settings") == [backup | {"confirm": False}]


@pytest.mark.parametrize(
    ("language", "text"),
    [("en", "“Baud rate” must be one of"), ("it", "“Conferma” must be true, not 'baud_rate'")],
)
async def test_the_bridges_error_names_a_field_by_its_label(hass, bridge, call, language, text):
    hass.config.language = language
    await async_load_integrations(hass, {DOMAIN})
    message = "baud_rate must be one of 9600\nconfirm must be true, not 'baud_rate'"
    bridge.refuse("set_baud_rate", "invalid_value", message, field="baud_rate")
    with pytest.raises(ServiceValidationError, match=text):
        await call("set_baud_rate", "lamp", baud_rate=5)


async def test_a_devices_key_in_an_error_gets_the_dialogs_label(bridge, call):
    bridge.refuse("tune", "invalid_value", "target must be below max_temperature", field="target")
    with pytest.raises(
        ServiceValidationError, match="“Target” must be below “Cut-off temperature”"
    ):
        await call("tune", "lamp", target=70)


async def test_a_missing_confirmation_names_the_action_and_its_switch(bridge, call):
    message = 'reset may erase the set-up; repeat with "confirm": true'
    bridge.refuse("reset", "confirmation_required", message, field="confirm")
    with pytest.raises(ServiceValidationError) as raised:
        await call("reset", "chamber")
    assert "“Reset” may erase the set-up. To go ahead, turn on “Confirm”" in str(raised.value)
