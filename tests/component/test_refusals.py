"""The notification of a refused number, select or button."""

import html
from datetime import timedelta

import pytest
from homeassistant.components import persistent_notification as notifications
from homeassistant.helpers.translation import async_load_integrations
from homeassistant.util import dt as dt_util
from pytest_homeassistant_custom_component.common import (
    async_fire_mqtt_message,
    async_fire_time_changed,
)

from custom_components.lab2mqtt.const import DOMAIN
from custom_components.lab2mqtt.refusals import GATHERING_TIME, MOST_LISTED


@pytest.fixture
def entity(hass, entry, register, entity_registry):
    """Makes an entity of the chamber as MQTT discovery does, and returns its id."""
    device = register("lab2mqtt-lab-chamber")

    def make(platform, key, name, state="25", **attributes):
        made = entity_registry.async_get_or_create(
            platform,
            "mqtt",
            f"lab2mqtt-lab-chamber-{key}",
            device_id=device,
            original_name=name,
            has_entity_name=True,
        )
        hass.states.async_set(made.entity_id, state, attributes)
        return made.entity_id

    return make


@pytest.fixture
def shown(hass):
    """Lets the gathering time pass, and returns the notifications posted or updated meanwhile."""
    posted = []

    def on_change(change, changed):
        if change is not notifications.UpdateType.REMOVED:
            posted.extend(changed.values())

    notifications.async_register_callback(hass, on_change)

    async def wait():
        async_fire_time_changed(hass, dt_util.utcnow() + timedelta(seconds=GATHERING_TIME + 1))
        await hass.async_block_till_done()
        new, posted[:] = posted[:], []
        return new

    return wait


def refuse(bridge, key, message="it is too low", code="invalid_value"):
    bridge.say("chamber/error", {"key": key, "code": code, "message": message})


def text(notification):
    return html.unescape(notification["message"])


async def test_it_gives_the_users_names_the_reason_and_the_value_that_holds(
    hass, bridge, entity, shown, entity_registry, device_registry
):
    entity("number", "alarm_low", "Low alarm")
    limit = entity("number", "alarm_high", "High alarm")
    renamed = entity_registry.async_update_entity(limit, name="Too warm")
    device_registry.async_update_device(renamed.device_id, name_by_user="Freezer")
    refuse(bridge, "alarm_high", "alarm_high must be above alarm_low, not '3'")
    hass.states.async_set(limit, "22", {"unit_of_measurement": "°C"})  # a slider's earlier value

    (notification,) = await shown()
    assert notification["title"] == "Freezer: a change was not made"
    assert text(notification).startswith("**Too warm** is still **22 °C**")
    assert text(notification).endswith("“Too warm” must be above “Low alarm”, not '3'.")


@pytest.mark.parametrize(
    ("platform", "state", "code", "words"),
    [
        ("select", "2 g", "refused", "is still **2 g**"),
        ("number", "unknown", "conflict", "is not certain"),
        ("number", "5", "no_reply", "is not certain"),
        ("button", "unknown", "conflict", "was not carried out"),
    ],
)
async def test_no_value_is_claimed_that_may_be_wrong(
    bridge, entity, shown, platform, state, code, words
):
    entity(platform, "setting", "Setting", state)
    refuse(bridge, "setting", code=code)
    assert words in text((await shown())[0])


async def test_a_users_text_is_no_markup(bridge, entity, shown):
    hostile = "![a](http://b.example) <img src=c> `d` **e** {name}\n\n# f"
    entity("select", "setting", hostile, hostile)
    refuse(bridge, "setting", hostile)
    (notification,) = await shown()
    assert not set("![]()<>`{}/:") & set(notification["message"])
    assert text(notification).count(" ".join(hostile.split())) == 3


async def test_a_flood_makes_one_short_notification(hass, bridge, entity, shown):
    keys = [f"point_{number}" for number in range(MOST_LISTED + 3)]
    for key in keys:
        entity("number", key, key)
    for key in keys * 50:
        refuse(bridge, key)
    (first,) = await shown()
    assert text(first).count("is still") == MOST_LISTED

    refuse(bridge, keys[0])
    assert await shown() == [], "it says that already"
    refuse(bridge, keys[-1])
    (second,) = await shown()
    assert second["notification_id"] == first["notification_id"]
    assert text(second).startswith(f"**{keys[-1]}**")
    assert text(second).count("is still") == MOST_LISTED

    notifications.async_dismiss(hass, first["notification_id"])
    refuse(bridge, keys[0])
    assert text((await shown())[0]).count("is still") == 1


async def test_a_value_that_no_longer_holds_leaves_the_notification(hass, bridge, entity, shown):
    low, high = (entity("number", key, key) for key in ("low", "high"))
    refuse(bridge, "low")
    refuse(bridge, "high")
    await shown()
    for state in ("unavailable", "25"):
        hass.states.async_set(low, state)
    assert await shown() == []

    hass.states.async_set(low, "3")
    (rest,) = await shown()
    assert text(rest).startswith("**high**")
    removed = []
    notifications.async_register_callback(hass, lambda *change: removed.append(change))
    hass.states.async_set(high, "30")
    await hass.async_block_till_done()
    assert removed == [(notifications.UpdateType.REMOVED, {rest["notification_id"]: rest})]


async def test_other_errors_make_none(hass, bridge, entry, entity, shown):
    entity("number", "band", "Band")
    entity("climate", "mode", "Thermostat")
    refuse(bridge, "mode")  # as when a whole area is turned off
    refuse(bridge, "nothing")
    bridge.say("chamber/error", "garbage")
    old = '{"key": "band", "code": "conflict", "message": "old"}'
    async_fire_mqtt_message(hass, "lab2mqtt/lab/chamber/error", old, retain=True)
    assert await shown() == []

    refuse(bridge, "band")
    await hass.config_entries.async_unload(entry.entry_id)
    assert await shown() == []


async def test_it_is_in_home_assistants_language(hass, bridge, entity, shown):
    hass.config.language = "it"
    await async_load_integrations(hass, {DOMAIN})
    entity("number", "output", None, "40", unit_of_measurement="%")
    refuse(bridge, "output")
    assert text((await shown())[0]).startswith("**lab2mqtt-lab-chamber** è ancora **40 %**")
