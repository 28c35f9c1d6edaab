"""The service that makes bridges read their files again."""

import asyncio

import pytest
from homeassistant.core import Context
from homeassistant.exceptions import HomeAssistantError, ServiceValidationError, Unauthorized

from custom_components.lab2mqtt import bridge as client
from custom_components.lab2mqtt.const import DOMAIN

RESULT = {"added": ["mat"], "changed": [], "removed": [], "needs_restart": ["mqtt.host"]}


@pytest.fixture
def reload(hass, bridge, entry):
    bridge.answer("reload", **RESULT)

    def call(context=None, **data):
        return hass.services.async_call(
            DOMAIN, "reload", data, blocking=True, context=context, return_response=True
        )

    return call


@pytest.mark.parametrize("device", ["bridge", "lamp"])
async def test_a_device_names_the_one_bridge_to_reload(bridge, reload, register, shed, device):
    assert await reload(device_id=register(f"lab2mqtt-lab-{device}")) == RESULT
    assert bridge.requests == [("bridge", "reload", {})]


async def test_with_no_device_every_bridge_reloads(reload, shed):
    assert await reload() == RESULT | {"added": ["mat"] * 2, "needs_restart": ["mqtt.host"] * 2}


async def test_an_offline_bridge_is_named_and_stops_no_other(bridge, reload, shed):
    bridge.say("bridge/availability", "offline")
    with pytest.raises(HomeAssistantError, match="lab is offline"):
        await reload()
    assert bridge.asked_bridges == ["shed"]


async def test_a_broken_file_is_the_users_to_mend(bridge, reload):
    bridge.refuse("reload", "invalid_value", "line 7: adress is no key")
    with pytest.raises(ServiceValidationError, match="line 7: adress is no key"):
        await reload()


async def test_it_is_for_administrators(bridge, reload, hass_read_only_user):
    with pytest.raises(Unauthorized):
        await reload(Context(user_id=hass_read_only_user.id))
    assert not bridge.requests


async def test_it_is_given_the_time_of_a_slow_action(bridge, reload, monkeypatch):
    del bridge.answers["reload"]
    monkeypatch.setattr(client, "SLOW_RESPONSE_TIMEOUT", 0.01)
    with pytest.raises(HomeAssistantError, match="did not answer in time"):
        await asyncio.wait_for(reload(), 15)
