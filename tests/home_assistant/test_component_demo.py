"""`scripts/demo --home-assistant`, as a newcomer meets it."""

import re
import signal
import socket
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import expect

from scripts.toolchain.environments import CHECKOUT
from tests.support.browser import open_page, screenshot
from tests.support.ports import HOST, free_port, is_listening
from tests.support.process import Process

DEMO = [CHECKOUT / "scripts/demo", "--home-assistant"]
DASHBOARD = (CHECKOUT / "examples/dashboard.yaml").read_text()


@pytest.mark.timeout(500)
def test_the_printed_login_leads_to_a_working_dashboard(tmp_path):
    port = free_port()
    with Process("demo", [*DEMO, f"--port={port}"], tmp_path) as demo:
        try:
            demo.wait_log("Ctrl+C", timeout=300)
            printed = dict(re.findall(r"^  (\w[\w ]*?) +(\S+)$", demo.log, re.MULTILINE))
            with open_page(f"http://{HOST}:{port}", width=1800, height=900) as page:
                use_dashboard(page, printed)
        finally:
            demo.send_signal(signal.SIGINT)
            exit_code = demo.wait_exit(timeout=100)

    assert exit_code == 0
    assert not is_listening(port)
    assert not is_listening(int(printed["Broker"].split(":")[1]))
    assert not Path(printed["Logs"]).exists()


def use_dashboard(page, printed):
    page.goto(printed["Open"])
    page.locator("input[name=username]").fill(printed["User name"])
    page.locator("input[name=password]").fill(printed["Password"])
    page.keyboard.press("Enter")
    expect(page.get_by_text("Bench lamp")).to_be_visible()

    expect(page.locator("hui-tile-card", has_text="Frequency")).to_contain_text("Hz")
    expect(page.locator("hui-picture-entity-card img")).to_be_visible()
    hass = "document.querySelector('home-assistant').hass"
    for entity in re.findall(r"entity: ([\w.]+)", DASHBOARD):
        page.wait_for_function(
            f"id => ({hass}.states[id]?.state ?? 'unavailable') != 'unavailable'", arg=entity
        )
    expect(page.locator("hui-error-card, hui-warning")).to_have_count(0)
    expect(page.locator("hui-thermostat-card", has_text="Heat mat")).to_contain_text("30")
    screenshot(page, "demo")
    operate_the_lab(page, hass)
    entries = page.evaluate(f"{hass}.callWS({{type: 'config_entries/get', domain: 'lab2mqtt'}})")
    assert [entry["state"] for entry in entries] == ["loaded"]


def operate_the_lab(page, hass):
    def wait(entity, condition):
        page.wait_for_function(f"(it => {condition})({hass}.states['{entity}'])")

    for entity, action, key, value in [
        ("light.lamp", "turn_on", "brightness", 77),
        ("fan.hood_fan", "set_percentage", "percentage", 60),
        ("climate.chamber", "set_temperature", "temperature", 12),
    ]:
        call = [entity.split(".")[0], action, {"entity_id": entity, key: value}]
        page.evaluate(f"call => {hass}.callService(...call)", call)
        wait(entity, f"it.attributes.{key} == {value}")
    wait("climate.heat_mat", "it.state == 'heat' && it.attributes.current_temperature > 21.5")
    wait("binary_sensor.pump_running", "it.state == 'on'")


def test_a_port_in_use_is_named():
    with socket.create_server((HOST, 0)) as taken:
        port = taken.getsockname()[1]
        result = subprocess.run([*DEMO, f"--port={port}"], capture_output=True, text=True)

    assert result.returncode == 1
    assert f"port {port} is in use" in result.stderr
