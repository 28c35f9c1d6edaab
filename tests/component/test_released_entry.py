"""A config entry that a release stored opens whole."""

import pytest
from homeassistant.config_entries import ConfigEntryState
from pytest_homeassistant_custom_component.common import MockConfigEntry

from custom_components.lab2mqtt.const import DOMAIN
from tests.promises.releases import each_release, read_json

KEPT = ("entry_id", "unique_id", "title", "source", "version", "minor_version", "data", "options")


@pytest.fixture
async def entry(hass, bridge, release):
    stored = read_json(release / "config_entry.json")
    entry = MockConfigEntry(domain=stored["domain"], **{key: stored[key] for key in KEPT})
    entry.add_to_hass(hass)
    assert await hass.config_entries.async_setup(entry.entry_id)
    bridge.announce()
    await hass.async_block_till_done(wait_background_tasks=True)
    return entry


@each_release
async def test_it_reaches_its_bridge_which_is_not_offered_again(hass, entry, bridge, call):
    bridge.answer("get_settings", format=1)

    assert entry.state is ConfigEntryState.LOADED
    assert await call("get_settings", "pump") == {"format": 1}
    assert hass.config_entries.flow.async_progress_by_handler(DOMAIN) == []


@each_release
async def test_its_services_pass_on_all_their_fields(release, bridge, call):
    devices = {keys["type"]: name for name, keys in bridge.devices.items()}
    samples = {"bool": True, "dict": {"a": 1}, "float": 1.5, "int": 1, "list": [1], "str": "text"}
    for name, service in read_json(release / "declared.json")["services"].items():
        arguments = {key: samples[kind] for key, kind in service["takes"].items()}
        bridge.answer(name, done=True)

        assert await call(name, devices[service["types"][0]], **arguments) == {"done": True}
        assert bridge.arguments(name) == [arguments]
