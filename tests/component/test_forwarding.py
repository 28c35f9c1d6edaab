"""An entity's reports reach its thermostat, and nothing else does."""

import json

import pytest
from homeassistant.components import mqtt
from homeassistant.components.sensor import SensorEntity
from homeassistant.const import EVENT_HOMEASSISTANT_STARTED
from homeassistant.core import CoreState
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers.dispatcher import async_dispatcher_send
from pytest_homeassistant_custom_component.common import (
    MockEntityPlatform,
    async_fire_mqtt_message,
    async_fire_time_changed,
)

from tests.component.dialog import issues

BOX, LOST = "sensor.box", "unavailable"
THERMOSTAT = {"sensor": "external", "entity": BOX, "unit": "°C"}
TOPIC = "lab2mqtt/lab/lamp/external_temperature/set"


@pytest.fixture
def sent(hass, bridge):
    """Returns the payloads since the last call."""

    async def take():
        await hass.async_block_till_done()
        commands, bridge.commands = bridge.commands, []
        assert {topic for topic, _ in commands} <= {TOPIC}
        return [payload for _, payload in commands]

    return take


@pytest.fixture
def follow(bridge, entry):
    def give_thermostat(**keys):
        bridge.devices["lamp"]["config"]["thermostat"] = THERMOSTAT | keys
        bridge.announce()

    return give_thermostat


@pytest.fixture
def report(hass):
    """Sets a state from outside, as the REST API does."""

    def set_state(state, unit="°C", entity_id=BOX):
        hass.states.async_set(entity_id, state, {"unit_of_measurement": unit})

    return set_state


async def test_each_report_is_sent_once_and_the_state_before_is_not(
    hass, bridge, entry, follow, report, sent, freezer
):
    report("20")
    follow()
    assert await sent() == []
    for state in ("20", "20", "21.5"):
        report(state)
    assert await sent() == ["20.0", "20.0", "21.5"]

    freezer.tick(3600)
    async_fire_time_changed(hass)
    bridge.say("bridge/availability", "offline")
    bridge.announce()
    for connected in (False, True):
        async_dispatcher_send(hass, mqtt.MQTT_CONNECTION_STATE, connected)
    await hass.config_entries.async_reload(entry.entry_id)
    bridge.announce()
    assert await sent() == []
    report("22")
    assert await sent() == ["22.0"]


@pytest.mark.parametrize(
    ("state", "unit", "wanted", "payload", "notice"),
    [
        ("98.6", "°F", "°C", "37.0", False),
        ("310.15", "K", "°F", "98.6", False),
        ("-5", "°C", "°F", "23.0", False),
        ("unavailable", "°C", "°C", LOST, False),
        ("unknown", None, "°C", LOST, False),
        ("nan", "°C", "°C", LOST, True),
        ("warm", "°C", "°C", LOST, True),
        ("20", None, "°C", LOST, True),
        ("20", "%", "°C", LOST, True),
        ("20", ["°C"], "°C", LOST, True),
    ],
)
async def test_a_report_is_converted_or_is_no_reading(
    hass, follow, report, sent, state, unit, wanted, payload, notice
):
    report("20")
    follow(unit=wanted)
    report(state, unit)
    assert await sent() == [payload]
    assert list(issues(hass)) == ["lab-lamp-sensor_unsuitable"] * notice
    report("20")
    assert not issues(hass)


async def test_it_follows_the_thermostats_edits_and_ends_with_it(
    hass, bridge, entry, follow, report, sent
):
    report("20")
    report("30", entity_id="sensor.other")
    follow()
    follow(entity="sensor.other", unit="°F")
    report("21")
    report("35", entity_id="sensor.other")
    assert await sent() == ["95.0"]

    bridge.announce(devices={})
    report("36", entity_id="sensor.other")
    follow()
    await hass.config_entries.async_unload(entry.entry_id)
    report("22")
    assert await sent() == []


@pytest.mark.parametrize("keys", ["text", THERMOSTAT | {"entity": 3}, THERMOSTAT | {"unit": "%"}])
async def test_a_malformed_thermostat_is_sent_nothing(hass, bridge, entry, report, sent, keys):
    bridge.devices["lamp"]["config"]["thermostat"] = keys
    bridge.devices["pump"]["problems"] = ["alarm_flood"]
    bridge.announce()
    report("20")
    assert (await sent(), list(issues(hass))) == ([], ["lab-pump-alarm_flood"])


async def test_a_report_that_cannot_be_sent_is_dropped(follow, report, sent, mqtt_mock):
    report("20")
    follow()
    publish = mqtt_mock.async_publish.side_effect
    mqtt_mock.async_publish.side_effect = HomeAssistantError
    report("21")
    assert await sent() == []
    mqtt_mock.async_publish.side_effect = publish
    report("22")
    assert await sent() == ["22.0"]


@pytest.mark.parametrize("appears", [True, False])
async def test_nothing_counts_until_home_assistant_has_started(hass, follow, report, sent, appears):
    hass.set_state(CoreState.starting)
    follow()
    if appears:
        report("20")
    assert (await sent(), issues(hass)) == ([], {})
    hass.set_state(CoreState.running)
    hass.bus.async_fire(EVENT_HOMEASSISTANT_STARTED)
    assert (await sent(), list(issues(hass))) == (
        ([], []) if appears else ([LOST], ["lab-lamp-sensor_missing"])
    )


class Thermometer(SensorEntity):
    """The sensor of some integration, which starts with the value that it has restored."""

    _attr_name = _attr_unique_id = "box"
    _attr_device_class = "temperature"
    _attr_native_unit_of_measurement = "°C"
    _attr_native_value = 20
    _attr_should_poll = False

    def write(self, **attributes):
        for name, value in attributes.items():
            setattr(self, f"_attr_{name}", value)
        self.async_write_ha_state()


@pytest.fixture
async def thermometer(hass, follow, sent):
    follow()
    assert await sent() == [LOST]
    await MockEntityPlatform(hass, domain="sensor").async_add_entities([entity := Thermometer()])
    return entity


async def test_a_restored_value_is_no_report(hass, thermometer, sent, freezer):
    thermometer.write()
    assert (await sent(), issues(hass)) == ([], {})
    freezer.tick(10)
    thermometer.write()
    assert await sent() == ["20.0"]


@pytest.mark.parametrize(("value", "reports"), [(21, []), (22, ["22.0"])])
async def test_an_entity_that_returns_must_have_a_new_value(thermometer, sent, value, reports):
    thermometer.write(native_value=21, icon="mdi:sun-thermometer")
    thermometer.write(available=False)
    thermometer.write(available=True, native_value=value)
    assert await sent() == ["21.0", LOST, *reports]


@pytest.mark.parametrize("edit", [{"name": "Crate"}, {"unit_of_measurement": "°F"}])
async def test_editing_the_entity_is_no_report(hass, thermometer, sent, freezer, edit):
    freezer.tick(10)
    before, registry = hass.states.get(BOX), er.async_get(hass)
    if "name" in edit:
        registry.async_update_entity(BOX, **edit)
    else:
        registry.async_update_entity_options(BOX, "sensor", edit)
    assert await sent() == []
    assert hass.states.get(BOX) is not before


async def test_a_renamed_entity_is_lost_until_it_has_its_id_again(hass, thermometer, sent):
    er.async_get(hass).async_update_entity(BOX, new_entity_id="sensor.crate")
    assert (await sent(), list(issues(hass))) == ([LOST], ["lab-lamp-sensor_missing"])
    thermometer.write(native_value=21)
    er.async_get(hass).async_update_entity("sensor.crate", new_entity_id=BOX)
    assert (await sent(), issues(hass)) == ([], {})
    thermometer.write(native_value=22)
    assert await sent() == ["22.0"]


@pytest.fixture
def discover(hass, follow, sent):
    async def make_mqtt_sensor(**keys):
        config = {"name": "Box", "state_topic": "box", "unit_of_measurement": "°C", **keys}
        async_fire_mqtt_message(hass, "homeassistant/sensor/box/config", json.dumps(config))
        await hass.async_block_till_done()
        follow()
        return await sent()

    return make_mqtt_sensor


@pytest.mark.parametrize("force_update", [True, False])
async def test_an_mqtt_sensors_live_messages_are_reports(hass, discover, sent, force_update):
    assert await discover(force_update=force_update) == [LOST]
    for payload in ("20", "20", "21"):
        async_fire_mqtt_message(hass, "box", payload)
    assert await sent() == ["20.0"] * (1 + force_update) + ["21.0"]


@pytest.mark.parametrize("earlier", [[], ["20"]])
async def test_a_retained_message_is_no_report(hass, discover, sent, earlier):
    await discover(force_update=True)
    for payload in earlier:
        async_fire_mqtt_message(hass, "box", payload)
    await sent()
    async_fire_mqtt_message(hass, "box", "15", retain=True)
    assert (await sent(), hass.states.get(BOX).state) == ([], "15")
    async_fire_mqtt_message(hass, "box", "15")
    assert await sent() == ["15.0"]


async def test_an_mqtt_sensors_old_value_is_no_report(hass, discover, sent, freezer):
    keys = {"availability_topic": "box/status"}
    await discover(**keys)
    for topic, payload in [("box/status", "online"), ("box", "20")]:
        async_fire_mqtt_message(hass, topic, payload)
    assert (await sent())[-1] == "20.0"

    freezer.tick(60)
    reported = hass.states.get(BOX).last_reported
    assert await discover(**keys, expire_after=0) == []
    assert hass.states.get(BOX).last_reported > reported

    for payload in ("offline", "online"):
        async_fire_mqtt_message(hass, "box/status", payload)
    assert (await sent(), hass.states.get(BOX).state) == ([LOST], "20")
