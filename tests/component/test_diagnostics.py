"""The diagnostics download."""

import json

from pytest_homeassistant_custom_component.components.diagnostics import (
    get_diagnostics_for_config_entry,
)


async def test_it_holds_the_bridges_report_without_secrets(hass, hass_client, bridge, entry):
    login = {"host": "secret.example", "username": "secret-ann", "password": "secret-word"}
    bridge.answer("diagnostics", mqtt=login, ports=[{"timeouts": 3, "token": "secret-token"}])
    report = await get_diagnostics_for_config_entry(hass, hass_client, entry)

    assert report["bridge"]["ports"][0]["timeouts"] == 3
    assert report["info"]["devices"]["lamp"]["address"] == 12
    assert "secret" not in json.dumps(report)


async def test_it_works_while_the_bridge_is_offline(hass, hass_client, bridge, entry):
    bridge.say("bridge/availability", "offline")
    report = await get_diagnostics_for_config_entry(hass, hass_client, entry)

    assert (report["online"], report["info"]["version"]) == (False, "0.1.0")
    assert "offline" in report["error"]
