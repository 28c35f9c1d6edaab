"""A mocked Home Assistant, with a fake bridge on its broker."""

import pytest
from homeassistant.components import mqtt
from homeassistant.helpers import device_registry as dr
from pytest_homeassistant_custom_component.common import MockConfigEntry

from custom_components.lab2mqtt.const import DOMAIN
from tests.component.fake_bridge import DEVICES, FakeBridge


@pytest.fixture
def hass_with_component(hass, enable_custom_integrations):
    return hass


@pytest.fixture
def expected_lingering_timers():
    return True  # the MQTT client's keep-alive outlives its mocked socket


@pytest.fixture
async def bridge(hass_with_component, mqtt_mock, mqtt_client_mock, monkeypatch):
    """It has not announced itself yet."""
    monkeypatch.setattr(mqtt_mock.return_value._subscribe_debouncer, "_timeout", 0)
    return FakeBridge(hass_with_component, mqtt_client_mock)


@pytest.fixture
async def entry(hass, bridge):
    """The loaded entry of a running bridge."""
    entry = MockConfigEntry(domain=DOMAIN, unique_id="lab", title="lab", data={"bridge": "lab"})
    entry.add_to_hass(hass)
    assert await hass.config_entries.async_setup(entry.entry_id)
    bridge.announce()
    await hass.async_block_till_done()
    return entry


@pytest.fixture
async def shed(hass, bridge, entry):
    """A second bridge."""
    other = MockConfigEntry(domain=DOMAIN, unique_id="shed", data={"bridge": "shed"})
    other.add_to_hass(hass)
    assert await hass.config_entries.async_setup(other.entry_id)
    bridge.announce("shed")


@pytest.fixture
def register(hass, bridge):
    """Makes a device as MQTT discovery does, and returns its id."""

    def make(identifier):
        return (
            dr.async_get(hass)
            .async_get_or_create(
                config_entry_id=hass.config_entries.async_entries(mqtt.DOMAIN)[0].entry_id,
                identifiers={(mqtt.DOMAIN, identifier)},
                name=identifier,
            )
            .id
        )

    return make


@pytest.fixture
def call(hass, entry, register):
    """Calls a service on one of the bridge's devices."""
    ids = {device: register(f"lab2mqtt-lab-{device}") for device in DEVICES}

    async def call_service(service, device, context=None, **data):
        data = {"device_id": ids.get(device, device), **data}
        return await hass.services.async_call(
            DOMAIN, service, data, blocking=True, context=context, return_response=True
        )

    return call_service
