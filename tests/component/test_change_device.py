"""The menu, and changing devices."""

import pytest

from tests.component.dialog import open_options
from tests.component.fake_bridge import RS232, RS485


@pytest.fixture
def edit(hass, bridge, entry):
    bridge.answer("list_ports", ports=[{"port": RS232, "description": None, "devices": []}])
    bridge.answer("update_device")

    async def open_form(device):
        dialog = await open_options(hass, entry, "change_device")
        await dialog.submit(device=device)
        return dialog

    return open_form


async def save(dialog, **values):
    """Submit the device's form, and a dimmer's second page as it is shown."""
    await dialog.submit(**values)
    if "load" in values:
        await dialog.submit(**dialog.values)


async def test_devices_from_the_file_are_shown_but_not_editable(hass, entry):
    dialog = await open_options(hass, entry)
    assert dialog.placeholders["from_file"] == "**Vacuum pump**"
    assert dialog.placeholders["added"] == "**Bench lamp**, **Chamber**"

    for option in ("change_device", "remove_device"):
        dialog = await open_options(hass, entry, option)
        assert dialog.choices("device") == ["Bench lamp (lamp)", "Chamber (chamber)"]


async def test_a_bridge_with_no_devices_goes_straight_to_adding_one(hass, bridge, entry, edit):
    bridge.announce(devices={})
    assert (await open_options(hass, entry)).step == "add_device"


async def test_a_name_cannot_break_out_of_its_markdown(hass, bridge, entry):
    bridge.devices["pump"]["name"] = "a`\n\n![b](c)"
    bridge.announce()
    shown = (await open_options(hass, entry)).placeholders["from_file"]
    assert shown == "**a&#96; &#33;&#91;b&#93;&#40;c&#41;**"


async def test_the_menu_explains_an_offline_bridge_or_unloaded_entry(hass, bridge, entry):
    bridge.say("bridge/availability", "offline")
    assert (await open_options(hass, entry)).text.startswith("The bridge lab is offline")
    await hass.config_entries.async_unload(entry.entry_id)
    assert "is not set up" in (await open_options(hass, entry)).text


async def test_only_changes_are_sent_and_a_blank_restores_the_default(bridge, edit):
    dialog = await edit("lamp")
    values = dialog.values
    assert (values["name"], values["address"], values["load"]) == ("Bench lamp", 12, "light")
    assert dialog.choices("port") == [RS485, RS232]
    del values["advanced"]["min_level"]
    await save(dialog, **values | {"address": 3})

    assert dialog.step == "changed"
    assert bridge.arguments("update_device") == [
        {"device": "lamp", "address": 3, "min_level": None}
    ]


@pytest.mark.parametrize(
    ("had", "typed", "sent"),
    [
        ({}, {}, {"power_on": None, "failsafe": None}),
        ({}, {"failsafe": 5}, {"power_on": None, "failsafe": 5}),
        ({"power_on": "off", "failsafe": 30}, {}, {}),
        ({"power_on": "off", "failsafe": 30}, {"failsafe": 0}, {"failsafe": 0}),
    ],
)
async def test_a_new_load_takes_its_own_defaults_but_loses_no_safeguard(
    bridge, edit, had, typed, sent
):
    bridge.devices["lamp"]["config"] |= had
    bridge.announce()
    dialog = await edit("lamp")
    advanced = dialog.values["advanced"] | typed
    await save(dialog, **dialog.values | {"load": "heater", "advanced": advanced})

    always = {"load": "heater", "transition": None, "gamma": None, "home_assistant_failsafe": 300}
    assert bridge.arguments("update_device") == [{"device": "lamp", **always, **sent}]


@pytest.mark.parametrize("device", ["lamp", "chamber"])
async def test_an_untouched_form_does_not_disturb_the_device(bridge, edit, device):
    dialog = await edit(device)
    await save(dialog, **{key: each for key, each in dialog.values.items() if key != "advanced"})

    assert dialog.step == "changed"
    assert not bridge.arguments("update_device")


async def test_channels_are_sent_whole(bridge, edit):
    dialog = await edit("chamber")
    await dialog.submit(**dialog.values | {"channel_2_enabled": True, "channel_2_unit": "%"})

    (sent,) = bridge.arguments("update_device")
    assert sent["channels"] == {
        "1": bridge.devices["chamber"]["config"]["channels"]["1"],
        "2": {"name": "Channel 2", "enabled": True, "unit": "%"},
    }


async def test_a_refused_change_shows_at_its_field(bridge, edit):
    dialog = await edit("lamp")
    bridge.refuse("update_device", "conflict", "3 is taken", field="address")
    await save(dialog, **dialog.values | {"address": 3})

    assert dialog.errors == {"address": "Not possible now: 3 is taken"}
    assert dialog.values["address"] == 3
    assert dialog.result["data_schema"].schema["advanced"].options["collapsed"]

    bridge.refuse("update_device", "invalid_value", "above max_level (9)", field="min_level")
    await save(dialog, **dialog.values)
    assert dialog.errors == {"advanced": "Invalid value: above “Highest duty cycle” (9)"}
    assert not dialog.result["data_schema"].schema["advanced"].options["collapsed"]


async def test_the_area_is_the_device_registrys(
    bridge, edit, register, area_registry, device_registry
):
    attic, cellar = (area_registry.async_create(name).id for name in ("Attic", "Cellar"))
    device = device_registry.async_update_device(register("lab2mqtt-lab-lamp"), area_id=attic).id
    dialog = await edit("lamp")
    assert dialog.values["area"] == attic
    device_registry.async_update_device(device, area_id=cellar)
    await save(dialog, **dialog.values)
    assert device_registry.async_get(device).area_id == cellar, "it was not edited"

    for area in ({"area": attic}, {}):
        dialog = await edit("lamp")
        await save(
            dialog, **{key: each for key, each in dialog.values.items() if key != "area"} | area
        )
        assert device_registry.async_get(device).area_id == area.get("area")
    assert not bridge.arguments("update_device")


async def test_what_was_changed_elsewhere_meanwhile_stays(bridge, edit):
    dialog = await edit("chamber")
    chamber = bridge.devices["chamber"]
    chamber["name"] = "Oven"
    chamber["config"]["poll_interval"] = 9
    chamber["config"]["channels"]["1"]["name"] = "Wall"
    chamber["config"]["relays"]["1"]["name"] = "Element"
    bridge.announce()
    relays = dialog.values["relays"] | {"relay_2_name": "Fan"}
    await dialog.submit(**dialog.values | {"channel_1_unit": "°F", "relays": relays})

    (sent,) = bridge.arguments("update_device")
    assert sent.keys() == {"device", "channels", "relays"}
    assert (sent["channels"]["1"]["name"], sent["channels"]["1"]["unit"]) == ("Wall", "°F")
    assert [sent["relays"][each]["name"] for each in "12"] == ["Element", "Fan"]


async def test_a_device_that_was_removed_meanwhile_ends_the_dialog(bridge, edit):
    dialog = await edit("chamber")
    del bridge.devices["chamber"]
    bridge.announce()
    await dialog.submit(**dialog.values | {"name": "Oven"})
    assert dialog.text == "The bridge lab no longer has the device Chamber."
