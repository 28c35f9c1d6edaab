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


async def test_no_gateways_host_is_left_in_a_key_a_value_or_a_message(
    hass, hass_client, bridge, entry
):
    ports = [
        "socket://Secret.lan:4001",
        "rfc2217://secret.lan.example:4001",
        "socket://[fd00::5]:7",
    ]
    for device, port in zip(bridge.devices.values(), ports, strict=True):
        device["port"] = device["config"]["port"] = port
    bridge.announce(
        unconfirmed_off=[{"device": "mat", "port": "socket://10.9.8.7:1", "address": 1}]
    )
    problem = "cannot open secret.lan:4001: Connect call failed ('192.0.2.44', 4001)"
    bridge.answer("diagnostics", ports={port: {"problem": problem} for port in ports})
    report = await get_diagnostics_for_config_entry(hass, hass_client, entry)

    for host in ("secret", "example", "fd00", "10.9.8.7", "192.0.2.44"):
        assert host not in json.dumps(report).lower()
    listed = [each["port"] for each in report["info"]["devices"].values()]
    assert list(report["bridge"]["ports"]) == listed
    assert listed[:2] == ["socket://**HOST 1**:4001", "rfc2217://**HOST 2**:4001"]
