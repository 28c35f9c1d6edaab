"""`scripts/demo --home-assistant`, as a newcomer meets it."""

import re
import signal
import socket
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import expect

from scripts.toolchain.environments import CHECKOUT
from tests.support.browser import navigate, open_page, screenshot
from tests.support.ports import HOST, free_port, is_listening
from tests.support.process import Process

DEMO = [CHECKOUT / "scripts/demo", "--home-assistant"]
DASHBOARD = (CHECKOUT / "examples/dashboard.yaml").read_text()
HASS = "document.querySelector('home-assistant').hass"
PHONE = ("Demo phone", 1)
# For each of a blueprint's pickers: what to choose, and how many entities it must offer.
CHOICES = {
    "notify on a shock": [("Shock event", 2), PHONE],
    "switch off on a shock": [("Shock event", 2), ("Hood fan", None)],
    "notify when a machine has finished": [("Start or finish", 2), PHONE],
    "notify when a machine has changed": [("Machine condition", 1), PHONE],
    "notify on an alarm or a fault": [("Alarm relay 3", None), PHONE],
    "notify when something has tipped": [("Tilt", 3)],
}


@pytest.mark.timeout(500)
def test_the_printed_login_leads_to_a_working_dashboard(tmp_path):
    port = free_port()
    with Process("demo", [*DEMO, f"--port={port}"], tmp_path) as demo:
        try:
            demo.wait_log("Ctrl+C", timeout=300)
            printed = dict(re.findall(r"^  (\w[\w ]*?) +(\S+)$", demo.log, re.MULTILINE))
            with open_page(f"http://{HOST}:{port}", width=1800, height=900) as page:
                use_dashboard(page, printed)
                page.set_viewport_size({"width": 390, "height": 844})
                make_automations(page)
                save_a_scene(page)
                notify_the_phone(page)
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
    for entity in re.findall(r"entity: ([\w.]+)", DASHBOARD):
        page.wait_for_function(
            f"id => ({HASS}.states[id]?.state ?? 'unavailable') != 'unavailable'", arg=entity
        )
    expect(page.locator("hui-error-card, hui-warning")).to_have_count(0)
    expect(page.locator("hui-thermostat-card", has_text="Heat mat")).to_contain_text("30")
    screenshot(page, "demo")
    operate_the_lab(page)
    entries = page.evaluate(f"{HASS}.callWS({{type: 'config_entries/get', domain: 'lab2mqtt'}})")
    assert [entry["state"] for entry in entries] == ["loaded"]


def operate_the_lab(page):
    def wait(entity, condition):
        page.wait_for_function(f"(it => {condition})({HASS}.states['{entity}'])")

    for entity, action, key, value in [
        ("light.lamp", "turn_on", "brightness", 77),
        ("fan.hood_fan", "set_percentage", "percentage", 60),
        ("climate.chamber", "set_temperature", "temperature", 12),
    ]:
        call = [entity.split(".")[0], action, {"entity_id": entity, key: value}]
        page.evaluate(f"call => {HASS}.callService(...call)", call)
        wait(entity, f"it.attributes.{key} == {value}")
    wait("climate.heat_mat", "it.state == 'heat' && it.attributes.current_temperature > 21.5")
    wait("binary_sensor.pump_running", "it.state == 'on'")


def choose(page, picker, name, offered=None):
    picker.get_by_role("button").first.click()
    items = page.locator("ha-picker-combo-box ha-combo-box-item")
    if offered:
        expect(items).to_have_count(offered)
    items.filter(has_text=name).first.click()
    expect(items).to_have_count(0)


def make_automations(page):
    assert len(CHOICES) == len(list(CHECKOUT.glob("blueprints/automation/lab2mqtt/*")))
    for name, choices in CHOICES.items():
        navigate(page, "/simulated-lab/automations")
        page.get_by_role("link", name="blueprints").click()
        page.get_by_text(f"lab2mqtt: {name}").click()
        for index, choice in enumerate(choices):
            choose(page, page.locator("ha-selector-entity").nth(index), *choice)
        screenshot(page, name)
        page.get_by_role("button", name="Save").click()
        entity = f"automation.lab2mqtt_{name.replace(' ', '_')}"
        page.wait_for_function(f"id => {HASS}.states[id]?.state == 'on'", arg=entity)
    notices = page.evaluate(f"{HASS}.callWS({{type: 'persistent_notification/get'}})")
    assert [each for each in notices if each["title"] != "Tipped"] == []


def save_a_scene(page):
    navigate(page, "/config/scene/edit/new")
    choose(page, page.locator("ha-device-picker"), "Bench lamp")
    page.get_by_role("button", name="Save").click()
    dialog = page.locator("ha-dialog-scene-save")
    dialog.get_by_role("textbox").first.fill("Evening")
    dialog.get_by_role("button", name="Save").click()
    page.wait_for_function(f"{HASS}.states['scene.evening']")
    # The editor now moves to the scene's own address, which would undo an earlier navigation.
    expect(page).to_have_url(re.compile(r"/scene/edit/\d+$"))
    screenshot(page, "scene")


def notify_the_phone(page):
    navigate(page, "/simulated-lab/automations")
    messages = ["First *message*", "Second {{ message }}"]
    for message in messages:
        call = ["notify", "send_message", {"entity_id": "notify.demo_phone", "message": message}]
        page.evaluate(f"call => {HASS}.callService(...call)", call)
    for message in messages:
        expect(page.get_by_text(message)).to_be_visible()
    screenshot(page, "phone")


def test_a_port_in_use_is_named():
    with socket.create_server((HOST, 0)) as taken:
        port = taken.getsockname()[1]
        result = subprocess.run([*DEMO, f"--port={port}"], capture_output=True, text=True)

    assert result.returncode == 1
    assert f"port {port} is in use" in result.stderr
