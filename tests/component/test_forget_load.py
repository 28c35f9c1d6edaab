"""The service that makes a bridge give up an off."""

import pytest
from homeassistant.core import Context
from homeassistant.exceptions import ServiceValidationError, Unauthorized

from custom_components.lab2mqtt.const import DOMAIN


@pytest.fixture
def forget(hass, bridge, entry):
    bridge.answer("forget_load", device="mat")

    def call(context=None, **data):
        data = {"device": "mat", **data}
        return hass.services.async_call(
            DOMAIN, "forget_load", data, blocking=True, context=context, return_response=True
        )

    return call


@pytest.mark.parametrize("consent", [{}, {"confirm": True}])
async def test_the_only_bridge_is_asked_with_no_more_consent_than_given(bridge, forget, consent):
    assert await forget(**consent) == {"device": "mat"}
    assert bridge.requests == [("bridge", "forget_load", {"device": "mat", **consent})]


async def test_one_of_several_bridges_must_be_chosen(bridge, forget, register, shed):
    with pytest.raises(ServiceValidationError, match="Choose the bridge"):
        await forget(confirm=True)
    await forget(confirm=True, device_id=register("lab2mqtt-shed-bridge"))
    assert bridge.asked_bridges == ["shed"]
    assert bridge.arguments("forget_load") == [{"device": "mat", "confirm": True}]


async def test_only_an_administrator_may_forget_a_load(bridge, forget, hass_read_only_user):
    with pytest.raises(Unauthorized):
        await forget(Context(user_id=hass_read_only_user.id), confirm=True)
    assert not bridge.requests
