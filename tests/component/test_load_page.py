"""A dimmer's second page: the keys of its load, and a heater's thermostat."""

import pytest
from homeassistant.helpers import entity_registry as er
from homeassistant.util.unit_system import US_CUSTOMARY_SYSTEM

from tests.component.dialog import open_options
from tests.component.fake_bridge import RS485

THERMOSTAT = {"sensor": "chamber.channel_1", "max_temperature": 45, "band": 2}
HEATER = {"load": "heater", "power_on": "off", "failsafe": 60}


@pytest.fixture
def page(hass, bridge, entry):
    """Opens the page of a load, for a dimmer that has these keys."""
    bridge.answer("list_ports", ports=[{"port": RS485, "description": None, "devices": []}])
    bridge.answer("update_device")

    async def open_page(load, had=None):
        bridge.devices["lamp"]["config"] |= had or {}
        bridge.announce()
        dialog = await open_options(hass, entry, "change_device")
        await dialog.submit(device="lamp")
        assert dialog.result["last_step"] is False
        await dialog.submit(**dialog.values | {"load": load})
        assert (dialog.step, bridge.arguments("update_device")) == (load, [])
        return dialog

    return open_page


def sent(bridge):
    """What the last update said of the page's keys."""
    general = ("device", "load", "power_on", "failsafe")
    update = bridge.arguments("update_device")[-1]
    return {key: value for key, value in update.items() if key not in general}


def sensors(dialog):
    inputs = dialog.result["data_schema"].schema["thermostat"].schema.schema
    *own, entity, topic = inputs["sensor"].config["options"]
    assert (entity["value"], topic["value"]) == ("entity", "topic")
    return {each["value"]: each["label"] for each in own}


@pytest.mark.parametrize(
    ("load", "fields"),
    [
        ("light", {"transition", "gamma"}),
        ("fan", {"transition", "kick_start"}),
        ("heater", {"thermostat"}),
    ],
)
async def test_each_load_is_offered_its_own_keys(page, load, fields):
    dialog = await page(load)
    shared = {"home_assistant_failsafe", "off_on_shock"}
    assert dialog.result["data_schema"].schema.keys() == fields | shared


@pytest.mark.parametrize(
    ("had", "typed", "changes"),
    [
        ({}, [], []),
        ({}, ["pump"], [["pump"]]),
        ({"off_on_shock": ["pump"]}, ["pump"], []),
        ({"off_on_shock": ["pump"]}, [], [None]),
        ({"off_on_shock": ["gone"]}, ["gone", "pump"], [["gone", "pump"]]),
    ],
)
async def test_the_accelerometers_that_switch_it_off_are_chosen(bridge, page, had, typed, changes):
    dialog = await page("light", had)
    assert dialog.choices("off_on_shock")[0] == "Vacuum pump"
    assert dialog.values.get("off_on_shock") == had.get("off_on_shock")
    await dialog.submit(**dialog.values | {"off_on_shock": typed})
    assert [each["off_on_shock"] for each in bridge.arguments("update_device")] == changes


async def test_with_no_accelerometer_there_is_none_to_choose(bridge, page):
    del bridge.devices["pump"]
    assert "off_on_shock" not in (await page("fan")).result["data_schema"].schema


@pytest.mark.parametrize(
    ("had", "load", "changes"),
    [
        ({"transition": 2, "gamma": 2.2}, "fan", {"gamma": None}),
        ({"load": "fan", "kick_start": 1}, "light", {"kick_start": None}),
        ({}, "heater", {"transition": None, "gamma": None, "home_assistant_failsafe": 300}),
        ({"home_assistant_failsafe": 20}, "heater", {"transition": None, "gamma": None}),
        (HEATER | {"thermostat": THERMOSTAT}, "fan", {"thermostat": None}),
    ],
)
async def test_a_new_load_drops_the_keys_that_it_does_not_take(bridge, page, had, load, changes):
    dialog = await page(load, had)
    await dialog.submit(**dialog.values)

    # It may repeat a value that the dimmer has anyway.
    config = bridge.devices["lamp"]["config"]
    assert {key: new for key, new in sent(bridge).items() if new != config[key]} == changes


async def test_a_heater_keeps_its_choice_of_no_failsafe(bridge, page):
    dialog = await page("heater", HEATER)
    assert dialog.values["home_assistant_failsafe"] == 0
    await dialog.submit(**dialog.values)
    assert (dialog.step, bridge.arguments("update_device")) == ("changed", [])


async def test_a_bridge_that_lists_no_temperatures_is_offered_its_channels(bridge, page):
    air = bridge.devices["chamber"]["config"]["channels"]["1"]
    for name, channels in {
        "oven": {"1": air | {"unit": "K"}, "2": air | {"name": "Core", "unit": "°F"}},
        "spare": {"1": air | {"enabled": False}, "2": air | {"device_class": "temperature_delta"}},
    }.items():
        keys = {"name": name.title(), "config": {"channels": channels}}
        bridge.devices[name] = bridge.devices["chamber"] | keys

    assert sensors(await page("heater")) == {
        "chamber.channel_1": "Chamber: Air (°C)",
        "oven.channel_2": "Oven: Core (°F)",
    }


async def test_every_listed_temperature_is_offered_as_the_sensor(bridge, page):
    bridge.devices["pump"]["temperatures"] = {"temperature": "°C", "case_top": "°F"}
    bridge.devices["chamber"]["temperatures"] = {"channel_1": "°C"}
    assert sensors(await page("heater")) == {
        "pump.temperature": "Vacuum pump: Temperature (°C)",
        "pump.case_top": "Vacuum pump: Case top (°F)",
        "chamber.channel_1": "Chamber: Air (°C)",
    }


async def test_a_thermostat_outlives_its_regulator(bridge, page):
    del bridge.devices["chamber"]
    dialog = await page("heater", HEATER | {"thermostat": THERMOSTAT})
    assert list(sensors(dialog)) == ["chamber.channel_1"]
    await dialog.submit(**dialog.values | {"home_assistant_failsafe": 9})
    assert sent(bridge) == {"home_assistant_failsafe": 9}


@pytest.mark.parametrize(
    ("had", "typed", "expected"),
    [
        ({}, THERMOSTAT, THERMOSTAT),
        ({}, {"band": 3}, {"band": 3}),  # for the bridge to name what is missing
        ({"thermostat": THERMOSTAT}, THERMOSTAT | {"band": 5}, THERMOSTAT | {"band": 5}),
        ({"thermostat": THERMOSTAT}, {"max_temperature": 45, "band": 2}, None),
    ],
)
async def test_a_thermostat_is_sent_whole_or_removed(bridge, page, had, typed, expected):
    dialog = await page("heater", HEATER | had)
    await dialog.submit(**dialog.values | {"thermostat": typed})
    assert sent(bridge) == {"thermostat": expected}


async def test_an_error_shows_on_the_page_of_its_field_and_loses_no_input(bridge, page):
    dialog = await page("heater", HEATER)
    typed = {"home_assistant_failsafe": 5, "thermostat": THERMOSTAT}
    key = "thermostat.max_temperature"
    bridge.refuse("update_device", "invalid_value", f"{key}: is too high", field=key)
    await dialog.submit(**typed)
    assert dialog.errors == {"thermostat": "Invalid value: “Cut-off temperature” is too high"}

    bridge.refuse("update_device", "storage", "the disk is full")
    await dialog.submit(**dialog.values)
    assert (dialog.step, list(dialog.errors)) == ("heater", ["base"])

    bridge.refuse("update_device", "invalid_value", "must be off", field="power_on")
    await dialog.submit(**dialog.values)
    assert (dialog.step, list(dialog.errors)) == ("edit", ["advanced"])
    await dialog.submit(**dialog.values)
    assert dialog.values == typed


OWN = {"sensor": "chamber.channel_1", "max_temperature": 45}
EXTERNAL = {"sensor": "external", "max_temperature": 45, "unit": "°F"}
ENTITY = EXTERNAL | {"entity": "sensor.box"}
TOPIC = EXTERNAL | {"topic": "a *b*/ 1", "value": "007"}


async def choose_sensor(dialog, thermostat):
    """Fill in the pages as the user does who wants this thermostat."""
    source = "entity" if "entity" in thermostat else "topic"
    sensor = source if thermostat["sensor"] == "external" else thermostat["sensor"]
    shown = dialog.values["thermostat"] | {"sensor": sensor, "max_temperature": 45}
    await dialog.submit(**dialog.values | {"thermostat": shown})
    if sensor == source:
        assert dialog.step == source
        fields = dialog.result["data_schema"].schema
        await dialog.submit(**{key: value for key, value in thermostat.items() if key in fields})


@pytest.mark.parametrize(
    ("had", "timeout", "wanted", "kept"),
    [
        (OWN, 30, ENTITY, {}),
        (OWN, 600, TOPIC, {"sensor_timeout": 600}),
        (ENTITY, 600, OWN, {}),
        (ENTITY, 30, TOPIC, {"sensor_timeout": 30}),
        (TOPIC, 600, ENTITY, {}),
        (TOPIC, 600, EXTERNAL, {}),
    ],
)
async def test_another_sensor_drops_the_former_ones_keys_and_default_timeout(
    bridge, page, had, timeout, wanted, kept
):
    dialog = await page("heater", HEATER | {"thermostat": had | {"sensor_timeout": timeout}})
    await choose_sensor(dialog, wanted)
    assert sent(bridge) == {"thermostat": wanted | kept}


@pytest.mark.parametrize("had", [ENTITY, TOPIC, EXTERNAL])
async def test_an_external_sensor_that_is_left_as_it_is_changes_nothing(bridge, page, had):
    dialog = await page("heater", HEATER | {"thermostat": had | {"sensor_timeout": 600}})
    await dialog.submit(**dialog.values)
    await dialog.submit(**dialog.values)
    assert (dialog.step, bridge.arguments("update_device")) == ("changed", [])


async def test_a_page_that_is_sent_without_its_section_keeps_the_thermostat(bridge, page):
    dialog = await page("heater", HEATER | {"thermostat": ENTITY})
    await dialog.submit(home_assistant_failsafe=9)
    assert sent(bridge) == {"home_assistant_failsafe": 9}


async def test_a_new_entity_is_proposed_the_users_unit_and_is_no_working_target(hass, page):
    hass.config.units = US_CUSTOMARY_SYSTEM
    registry = er.async_get(hass)
    target = registry.async_get_or_create("sensor", "mqtt", "lab2mqtt-lab-mat-working_target")
    registry.async_get_or_create("sensor", "mqtt", "lab2mqtt-shed-pump-temperature")
    dialog = await page("heater", HEATER)
    await dialog.submit(thermostat={"sensor": "entity"})
    assert dialog.values == {"unit": "°F"}
    selector = dialog.result["data_schema"].schema["entity"]
    assert selector.config["exclude_entities"] == [target.entity_id]


async def test_a_refusal_shows_on_the_page_of_its_field_and_keeps_the_topic(bridge, page):
    dialog = await page("heater", HEATER)
    key = "thermostat.topic"
    bridge.refuse("update_device", "invalid_value", f"{key}: must not have a #", field=key)
    await choose_sensor(dialog, TOPIC)
    assert dialog.errors == {"topic": "Invalid value: “MQTT topic” must not have a #"}

    bridge.refuse("update_device", "storage", "the disk is full")
    await dialog.submit(**dialog.values)
    assert (dialog.step, list(dialog.errors)) == ("topic", ["base"])

    bridge.refuse("update_device", "invalid_value", "is too high", field="thermostat.ramp_rate")
    await dialog.submit(**dialog.values)
    assert (dialog.step, list(dialog.errors)) == ("heater", ["thermostat"])

    bridge.answer("update_device")
    await dialog.submit(**dialog.values)
    await dialog.submit(**dialog.values)
    assert (dialog.step, sent(bridge)["thermostat"]) == ("changed", TOPIC)


async def test_a_thermostats_keys_that_were_changed_elsewhere_meanwhile_stay(bridge, page):
    dialog = await page("heater", HEATER | {"thermostat": TOPIC | {"sensor_timeout": 600}})
    elsewhere = TOPIC | {"max_temperature": 38, "sensor_timeout": 90, "topic": "moved"}
    bridge.devices["lamp"]["config"] |= {"thermostat": elsewhere, "home_assistant_failsafe": 9}
    bridge.announce()
    await dialog.submit(**dialog.values | {"thermostat": dialog.values["thermostat"] | {"band": 7}})
    await dialog.submit(**dialog.values | {"value": "t"})

    assert sent(bridge) == {"thermostat": elsewhere | {"band": 7, "value": "t"}}


@pytest.mark.parametrize("elsewhere", [{"load": "fan"}, {"thermostat": TOPIC}])
async def test_nothing_is_saved_over_another_load_or_sensor(bridge, page, elsewhere):
    dialog = await page("heater", HEATER | {"thermostat": THERMOSTAT})
    bridge.devices["lamp"]["config"] |= elsewhere
    bridge.announce()
    await dialog.submit(**dialog.values | {"home_assistant_failsafe": 5})

    assert (dialog.step, bridge.arguments("update_device")) == ("changed_elsewhere", [])
