"""Types that a bridge has from other packages, in the dialogs and the actions."""

import pytest
from homeassistant.const import EVENT_SERVICE_REGISTERED
from homeassistant.core import Context
from homeassistant.exceptions import ServiceValidationError, Unauthorized
from homeassistant.helpers.service import async_get_all_descriptions
from pytest_homeassistant_custom_component.common import async_capture_events

from custom_components.lab2mqtt.const import DOMAIN
from tests.component.dialog import open_options
from tests.component.fake_bridge import INTERVALS, RS232

TYPES = {
    "idp_pwm1": {"manufacturer": "INDEP", "model": "IDP", "addresses": {"min": 0, "max": 15}},
    "thermometer": {"manufacturer": "Example", "model": "T1", "addresses": None},
    "meter": {"manufacturer": "Acme", "model": "M2", "addresses": {"min": 1, "max": 3}, "new": 1},
}
BUILT_IN = ["MD accelerometer", "IDP-PWM1 dimmer", "DO 9404"]
ROOM = {
    "type": "thermometer",
    "name": "Room",
    "port": RS232,
    "address": None,
    "source": "store",
    # Its own keys, which happen to be named like those of the built-in types.
    "config": {**INTERVALS, "load": 50, "machine": "lathe", "channels": 2, "relays": [1]},
}


@pytest.fixture(autouse=True)
async def extra_types(hass, bridge, entry):
    bridge.devices["room"] = ROOM
    bridge.announce(types=TYPES)
    await hass.async_block_till_done()
    bridge.answer("list_ports", ports=[{"port": RS232, "description": None, "devices": []}])
    for action in ("add_device", "update_device", "remove_device"):
        bridge.answer(action)


@pytest.fixture
def scan(hass, bridge, entry):
    async def run(*devices):
        found = [{"port": RS232, "baud_rate": 9600, "device": None} | each for each in devices]
        bridge.answer("scan", devices=found, warnings=[])
        dialog = await open_options(hass, entry, "add_device")
        await dialog.submit(port=RS232)
        await dialog.refresh()
        return dialog

    return run


def fields(dialog):
    return [str(key) for key in dialog.result["data_schema"].schema]


async def test_a_scanned_one_is_added_with_the_fields_of_every_device(bridge, scan):
    dialog = await scan({"type": "thermometer", "address": None}, {"type": "meter", "address": 2})
    assert dialog.choices("found") == ["Example T1", "Acme M2 #2", "other"]
    await dialog.submit(found="0")
    assert dialog.placeholders["model"] == "Example T1"
    assert fields(dialog) == ["name", "device", "area", "advanced"]
    await dialog.submit(name="Cellar", advanced={"poll_interval": 10})

    assert bridge.arguments("add_device") == [
        {"type": "thermometer", "port": RS232, "baud_rate": 9600}
        | {"name": "Cellar", "device": "cellar", "poll_interval": 10}
    ]


@pytest.mark.parametrize(("kind", "address"), [("thermometer", {}), ("meter", {"address": 3})])
async def test_by_hand_the_address_is_asked_only_if_the_type_has_one(bridge, scan, kind, address):
    dialog = await scan()
    await dialog.choose("by_hand")
    assert dialog.choices("type") == [*BUILT_IN, "Example T1", "Acme M2"]
    await dialog.submit(type=kind)
    assert fields(dialog) == ["name", "device", "area", "port", *address, "advanced"]
    await dialog.submit(name="Cellar", port=RS232, **address)

    assert bridge.arguments("add_device") == [
        {"type": kind, "port": RS232, "name": "Cellar", "device": "cellar", **address}
    ]


async def test_a_bridge_that_announces_no_types_has_the_built_in_ones(bridge, scan):
    bridge.announce()
    dialog = await scan()
    await dialog.choose("by_hand")
    assert dialog.choices("type") == BUILT_IN

    dialog = await scan({"type": "thermometer", "address": None})
    assert dialog.choices("found") == ["thermometer", "other"]
    await dialog.submit(found="0")
    assert "address" not in fields(dialog)


async def test_a_change_leaves_its_own_keys_alone(hass, bridge, entry):
    dialog = await open_options(hass, entry, "change_device")
    await dialog.submit(device="room")
    assert dialog.values == {"name": "Room", "port": RS232, "advanced": INTERVALS}
    await dialog.submit(**dialog.values | {"name": "Hall"})

    assert bridge.arguments("update_device") == [{"device": "room", "name": "Hall"}]


async def test_it_is_removed(hass, bridge, entry):
    dialog = await open_options(hass, entry, "remove_device")
    await dialog.submit(device="room")
    assert (dialog.step, bridge.arguments("remove_device")) == ("removed", [{"device": "room"}])


async def test_it_has_the_common_actions_and_no_other(bridge, call, register, hass_read_only_user):
    room = register("lab2mqtt-lab-room")
    bridge.answer("get_settings", type="thermometer", settings={"offset": 1})
    bridge.answer("set_settings", changed=[])
    backup = await call("get_settings", room)
    assert await call("set_settings", room, **backup) == {"changed": []}
    assert bridge.requests[-1] == ("room", "set_settings", backup)

    with pytest.raises(ServiceValidationError, match="not the kind of instrument"):
        await call("reset", room, confirm=True)
    with pytest.raises(Unauthorized):
        await call("set_settings", room, Context(user_id=hass_read_only_user.id), **backup)


async def test_the_action_editor_offers_the_types_of_every_announcement_once(hass, bridge):
    events = async_capture_events(hass, EVENT_SERVICE_REGISTERED)
    scale = {"scale": {"manufacturer": "Acme", "model": "S3", "addresses": None}}
    for types in (TYPES, scale, scale):
        bridge.announce(types=types)
        await hass.async_block_till_done()
    actions = (await async_get_all_descriptions(hass))[DOMAIN]

    def models(action):
        filters = actions[action]["fields"]["device_id"]["selector"]["device"]["filter"]
        return [each["model"] for each in filters]

    assert models("get_settings")[2:] == models("set_settings")[2:] == ["DO 9404", "T1", "M2", "S3"]
    assert models("reset") == ["DO 9404"]
    backup_type = actions["set_settings"]["fields"]["backup"]["fields"]["type"]
    assert backup_type["selector"]["select"]["options"][3:] == ["thermometer", "meter", "scale"]
    assert actions["get_settings"]["response"] == {"optional": True}
    assert [each.data["service"] for each in events] == ["get_settings", "set_settings"]
