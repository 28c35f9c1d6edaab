"""Scanning for a device, and adding it."""

import asyncio
from unittest.mock import DEFAULT

import pytest
from homeassistant.data_entry_flow import EVENT_DATA_ENTRY_FLOW_PROGRESS_UPDATE
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers.translation import async_load_integrations
from pytest_homeassistant_custom_component.common import async_capture_events

from custom_components.lab2mqtt import bridge as client
from custom_components.lab2mqtt.const import DOMAIN
from tests.component.dialog import open_options
from tests.component.fake_bridge import RS232, RS485

PORTS = [
    {"port": RS485, "description": "FT232R", "devices": ["pump"]},
    {"port": RS232, "description": "CP2102", "devices": []},
]
DIMMER = {"type": "idp_pwm1", "port": RS485, "address": 0, "baud_rate": 57600}
REGULATOR = {"type": "do9404", "port": RS232, "address": None, "baud_rate": 4800}


@pytest.fixture
async def dialog(hass, bridge, entry):
    bridge.answer("list_ports", ports=PORTS)
    bridge.answer("add_device")
    return await open_options(hass, entry, "add_device")


async def scan(dialog, bridge, *devices, warnings=()):
    bridge.answer("scan", devices=[{"device": None} | each for each in devices], warnings=warnings)
    await dialog.submit(port=RS485)
    assert dialog.step == "scan"
    await dialog.refresh()


async def test_a_scanned_dimmer_is_added_with_only_what_the_user_chose(
    dialog, bridge, area_registry
):
    assert dialog.choices("port") == [f"{RS485} (Vacuum pump)", f"{RS232} (CP2102)"]
    known = DIMMER | {"address": 12, "device": "lamp"}
    await scan(dialog, bridge, known, REGULATOR, DIMMER, warnings=["Two answer as 5"])
    assert dialog.choices("found") == ["DO 9404", "IDP-PWM1 dimmer #0", "other"]
    assert "Two answer as 5" in dialog.placeholders["warnings"]

    await dialog.submit(found="1")
    area = area_registry.async_create("Wet lab")
    await dialog.submit(name="Bagno à 40°", load="heater", area=area.id, advanced={"failsafe": 0})
    await dialog.submit(**dialog.values)
    await dialog.choose("finish")

    assert dialog.step == "added"
    chosen = {"name": "Bagno à 40°", "load": "heater", "area": "Wet lab", "failsafe": 0}
    chosen["home_assistant_failsafe"] = 300  # as proposed
    assert bridge.arguments("add_device") == [DIMMER | chosen | {"device": "bagno_a_40deg"}]
    assert bridge.commands == [("lab2mqtt/lab/bagno_a_40deg/output/set", "0")]


async def test_a_new_heater_that_cannot_be_switched_off_is_told(dialog, bridge, mqtt_mock):
    await scan(dialog, bridge, DIMMER)
    await dialog.submit(found="0")
    await dialog.submit(name="Mat", load="heater")
    mqtt_mock.async_publish.side_effect = [DEFAULT, HomeAssistantError("no connection")]
    await dialog.submit(**dialog.values)

    assert (dialog.step, len(bridge.arguments("add_device"))) == ("added_but_on", 1)
    assert "broker" in dialog.placeholders["error"]


async def test_one_scan_serves_for_all_the_devices_on_a_line(dialog, bridge):
    await scan(dialog, bridge, DIMMER, DIMMER | {"address": 7})
    await dialog.submit(found="0")
    await dialog.submit(name="Lamp", load="light")
    await dialog.submit(transition=2)
    await dialog.choose("pick")
    assert dialog.choices("found") == ["IDP-PWM1 dimmer #7", "other"]
    await dialog.submit(found="0")
    await dialog.submit(name="Fan", load="fan")
    assert dialog.values == {}
    await dialog.submit()

    assert dialog.step == "added"
    added = bridge.arguments("add_device")
    assert [(each["device"], each["address"]) for each in added] == [("lamp", 0), ("fan", 7)]
    assert [each.get("transition") for each in added] == [2, None]
    assert not bridge.commands, "a light and a fan stay as they are"


async def test_a_regulators_errors_show_at_their_field_and_keep_the_input(dialog, bridge):
    await scan(dialog, bridge, REGULATOR)
    await dialog.submit(found="0")
    values = {
        "name": "Oven",
        "device": "oven_1",
        "channel_1_unit": "bar",
        "channel_1_device_class": "temperature",
        "channel_2_enabled": False,
    }
    for field, shown_at in {
        "channels.1.unit": "channel_1_unit",
        "relays.4.name": "relays",
        "device": "device",
        "counts_per_g": "base",
        "poll_interval": "advanced",
    }.items():
        bridge.refuse("add_device", "invalid_value", "no good", field=field)
        await dialog.submit(**values)
        assert dialog.errors == {shown_at: "Invalid value: no good"}
        assert values.items() <= dialog.values.items()

    bridge.answer("add_device")
    relays = {"relay_1_name": "Heater", "relay_2_enabled": False}
    await dialog.submit(**values | {"channel_1_unit": "°C", "relays": relays})
    assert bridge.arguments("add_device")[-1] == {
        "type": "do9404",
        "port": RS232,
        "baud_rate": 4800,
        "name": "Oven",
        "device": "oven_1",
        "channels": {
            "1": {"enabled": True, "unit": "°C", "device_class": "temperature"},
            "2": {"enabled": False},
        },
        "relays": {
            "1": {"name": "Heater", "enabled": True},
            "2": {"enabled": False},
            **{each: {"enabled": True} for each in "345"},
        },
    }


async def test_a_device_that_does_not_answer_can_be_added_by_hand(dialog, bridge):
    await scan(dialog, bridge)
    assert dialog.step == "none_found"
    await dialog.choose("add_device")
    await scan(dialog, bridge)
    await dialog.choose("by_hand")
    await dialog.submit(type="md_accelerometer")
    advanced = {"stop_delay": 5, "repeat_interval": 600}
    await dialog.submit(name="Mill", port=RS485, address=7, machine=True, advanced=advanced)

    assert bridge.arguments("add_device") == [
        {"type": "md_accelerometer", "port": RS485, "address": 7, "name": "Mill", "device": "mill"}
        | {"machine": True, **advanced}
    ]


async def test_a_scan_shows_its_own_progress_and_lasts_while_there_is_some(
    hass, dialog, bridge, monkeypatch
):
    events = async_capture_events(hass, EVENT_DATA_ENTRY_FLOW_PROGRESS_UPDATE)
    await dialog.submit(port=RS485)
    await bridge.asked("scan")
    bridge.say("bridge/scan_progress", {"port": RS232, "done": 9, "total": 10})
    bridge.say("bridge/scan_progress", {"port": RS485, "done": 0, "total": 0})
    bridge.say("bridge/scan_progress", {"port": RS485, "done": 50, "total": 200})
    monkeypatch.setattr(client, "SLOW_RESPONSE_TIMEOUT", 0)  # from the next report on
    bridge.say("bridge/scan_progress", {"port": RS485, "done": 100, "total": 200})
    await asyncio.wait_for(dialog.refresh(), 30)

    assert [event.data["progress"] for event in events] == [0.25, 0.5]
    assert "did not answer in time" in dialog.errors["base"]


async def test_a_failed_scan_goes_back_to_the_ports(dialog, bridge):
    bridge.refuse("scan", "port_error", "permission denied")
    await dialog.submit(port=RS232)
    await dialog.refresh()
    assert dialog.errors == {"base": "Port error: permission denied"}
    assert dialog.values == {"port": RS232}

    await scan(dialog, bridge, DIMMER)
    assert dialog.step == "pick"


async def test_a_scan_needs_mqtt(dialog, mqtt_mock):
    mqtt_mock.async_subscribe.side_effect = HomeAssistantError("MQTT is disabled")
    await dialog.submit(port=RS232)
    await dialog.refresh()
    assert "MQTT broker" in dialog.errors["base"]


async def test_a_bridge_with_no_ports_says_so(hass, bridge, entry):
    bridge.answer("list_ports", ports=[])
    assert (await open_options(hass, entry, "add_device")).step == "no_ports"


async def test_errors_are_in_home_assistants_language(hass, bridge, entry):
    hass.config.language = "it"
    await async_load_integrations(hass, {DOMAIN})
    bridge.refuse("list_ports", "busy", "32 are waiting")
    dialog = await open_options(hass, entry, "add_device")

    assert dialog.step == "failed"
    assert dialog.text == "Il bridge è occupato: 32 are waiting"


async def test_a_port_that_a_regulator_needs_for_itself_is_refused_with_the_reason(
    hass, bridge, entry
):
    taken = {"port": RS232, "description": "CP2102", "devices": ["chamber"]}
    bridge.answer("list_ports", ports=[taken, PORTS[0]])
    dialog = await open_options(hass, entry, "add_device")
    assert dialog.values == {"port": RS485}

    bridge.answer(
        "list_ports", ports=[taken, PORTS[0], taken | {"port": "/dev/new", "devices": []}]
    )
    await dialog.submit(port=RS232)
    assert dialog.errors["base"].startswith("“Chamber” is on this port, and cannot share it")
    assert "/dev/new (CP2102)" in dialog.choices("port")
    assert not bridge.arguments("scan")
    await scan(dialog, bridge, DIMMER)
    assert dialog.step == "pick"


async def test_a_device_added_by_hand_can_be_given_another_port(
    dialog, bridge, register, device_registry
):
    device_registry.async_update_device(register("lab2mqtt-lab-pump"), name_by_user="Old pump")
    await scan(dialog, bridge, DIMMER)
    await dialog.submit(found="other")
    await dialog.choose("by_hand")
    await dialog.submit(type="do9404")
    assert dialog.values["port"] == RS485
    message = "port: is also used by pump, but a do9404 needs its own port"
    bridge.refuse("add_device", "invalid_value", message, field="port")
    await dialog.submit(name="Oven", port=RS485)
    assert dialog.errors == {
        "port": "Invalid value: “Port” is also used by “Old pump”, but a DO 9404 needs its own port"
    }

    bridge.answer("add_device")
    await dialog.submit(**dialog.values | {"port": RS232})
    assert bridge.arguments("add_device")[-1]["port"] == RS232


async def test_an_error_that_the_form_cannot_correct_leads_back(dialog, bridge):
    await scan(dialog, bridge, {**DIMMER, "type": "md_accelerometer"})
    await dialog.submit(found="0")
    message = "/dev/a_b runs at 9600 baud, and a md_accelerometer needs 57600; use set_baud_rate"
    bridge.refuse("add_device", "conflict", message, field="port")
    await dialog.submit(name="Mill")
    assert dialog.text.endswith(
        "/dev/a_b runs at 9600 baud, and an MD accelerometer needs 57600; use “Set baud rate”"
    )

    await dialog.choose("describe")
    assert dialog.values["name"] == "Mill"
    await dialog.submit(name="Mill")
    await dialog.choose("add_device")
    assert (dialog.step, dialog.errors) == ("add_device", {})


async def test_an_id_that_is_taken_is_named_though_its_field_was_blank(dialog, bridge):
    await scan(dialog, bridge, REGULATOR)
    await dialog.submit(found="0")
    bridge.refuse("add_device", "conflict", "there is a device pump already", field="device")
    await dialog.submit(name="Pump")
    assert dialog.errors["device"].startswith("Another device has the ID pump already")


@pytest.mark.parametrize(
    ("code", "message", "text"),
    [
        ("port_error", "it is busy; gpsd (process 8) has it open", "in use by gpsd (process 8) on"),
        ("port_error", "it is busy; another program, perhaps, has it open", "cannot see"),
        ("busy", f"{RS485} is being scanned", "Wait a minute"),
    ],
)
async def test_a_busy_port_says_who_has_it_and_what_to_do(dialog, bridge, code, message, text):
    bridge.refuse("scan", code, message, field="port")
    await dialog.submit(port=RS485)
    await dialog.refresh()
    assert text in dialog.errors["base"]
    assert "scan again" in dialog.errors["base"]


async def test_the_area_replaces_the_one_of_a_device_that_was_removed(
    hass, dialog, bridge, register, area_registry, device_registry
):
    old, new = (area_registry.async_create(name).id for name in ("Attic", "Cellar"))
    device = device_registry.async_update_device(register("lab2mqtt-lab-oven"), area_id=old)
    device_registry.async_remove_device(device.id)
    await scan(dialog, bridge, REGULATOR)
    await dialog.submit(found="0")
    await dialog.submit(name="Oven", area=new)

    other = register("lab2mqtt-lab-kiln")
    register("lab2mqtt-lab-oven")  # as discovery does, a moment later
    await hass.async_block_till_done()
    assert [device_registry.async_get(each).area_id for each in (device.id, other)] == [new, None]
    device_registry.async_update_device(device.id, area_id=old)
    await hass.async_block_till_done()
    assert device_registry.async_get(device.id).area_id == old, "it is written only once"
