"""Thermostats on real MQTT sensors of a real Home Assistant, and their dialogs in Chromium."""

import math
import re
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from scripts.toolchain.home_assistant_folder import COMPONENT
from tests.support.bridge import BridgeProcess
from tests.support.browser import navigate, open_page, screenshot
from tests.support.component_dialogs import (
    call,
    close,
    confirm_discovery,
    dialog,
    field,
    issues,
    pick,
    press,
    see,
)
from tests.support.home_assistant import HomeAssistant
from tests.support.home_assistant_api import HomeAssistantError
from tests.support.lab import Accelerometer, Dimmer, Lab
from tests.support.waiting import wait_until

pytestmark = [pytest.mark.xdist_group("component_sensors"), pytest.mark.timeout(400)]

SENSORS = {
    "forced": {"force_update": True, "unit_of_measurement": "°F"},
    "plain": {"unit_of_measurement": "°C", "device_class": "temperature"},
}
READINGS = "mat/external_temperature/set"
STALE = "50"
PROVOKED = re.compile(
    "Invalid value: “Target”|The connection was lost"
    "|in _async_resubscribe_and_publish_birth_message"
)


@pytest.fixture(scope="module")
def site(tmp_path_factory, broker, mqtt):
    """A heater with no thermostat yet, and a phone. The broker retains an old value of `forced`."""
    folder = tmp_path_factory.mktemp
    with ExitStack() as stack:
        lab = stack.enter_context(Lab())
        site = SimpleNamespace(dimmer=Dimmer(level=0), mqtt=mqtt)
        port = lab.line(site.dimmer).port
        pump = {"type": "md_accelerometer", "port": lab.line(Accelerometer()).port}
        stack.enter_context(
            BridgeProcess(folder("bridge"), broker, {"pump": pump}, ports={port: {}})
        )
        mqtt.wait_online()
        heater = {"type": "idp_pwm1", "port": port, "load": "heater", "name": "Mat"}
        assert mqtt.request("bridge", "add_device", device="mat", **heater)["ok"]
        mqtt.publish("box/forced", STALE, retain=True)
        sensors = [
            {"name": name.title(), "unique_id": name, "state_topic": f"box/{name}", **keys}
            for name, keys in SENSORS.items()
        ]
        home = site.home = HomeAssistant(
            folder("home"),
            broker,
            components=[COMPONENT],
            configuration={"mqtt": {"sensor": sensors}},
        )
        stack.enter_context(home)
        site.page = stack.enter_context(open_page(home.url, home.token))
        confirm_discovery(site.page)
        site.page.set_viewport_size({"width": 390, "height": 844})
        yield site
        assert [each for each in home.warnings() if not PROVOKED.search(each)] == []


def thermostat(site):
    site.mqtt.sync()
    return site.mqtt.json("lab2mqtt/lab/bridge/info")["devices"]["mat"]["config"]["thermostat"]


def give_thermostat(site, **keys):
    keys = {"sensor": "external", "max_temperature": 60, **keys}
    assert site.mqtt.request("bridge", "update_device", device="mat", thermostat=keys)["ok"]
    site.mqtt.wait_online("mat")
    call(site, "get_settings", "mat")  # answered after the new keys, so the integration has them


def heat(site, sensor, value, target=37):
    site.mqtt.publish(f"box/{sensor}", value)
    site.mqtt.wait_state("mat/current_temperature", lambda text: text != "None")
    site.mqtt.set("mat/target", target)
    site.mqtt.set("mat/mode", "heat")
    wait_until(lambda: site.dimmer.level, "power")


def forwarded(site, mark):
    """All that the integration has sent since the mark. A request leaves after any reading."""
    call(site, "get_settings", "mat")
    site.mqtt.sync()
    messages = site.mqtt.messages(site.mqtt.base + READINGS, mark)
    assert not any(each.retain for each in messages)
    return [each.payload for each in messages]


def choose_sensor(page, label):
    navigate(page, "/config/integrations/integration/lab2mqtt")
    page.get_by_role("button", name="Configure").click()
    pick(page, "Change a device")
    pick(page, "Mat (mat)")
    press(page, "Next", on="Only devices that were added here")
    press(page, "Next", on="Change Mat")
    field(page, "feels this heater").locator("ha-select").click()
    screenshot(page, "sensors")
    pick(page, label)


def test_each_kind_of_sensor_is_chosen_in_the_dialog(site):
    page = site.page
    choose_sensor(page, "Pump: Temperature (°C)")
    for label, value in {"Cut-off temp": "45", "Ramp rate": "1.5", "Step of the": "0.1"}.items():
        field(page, label).locator("input").fill(value)
    press(page, "Save", on="Step of the dial")
    close(page, on="has been saved")
    common = {"max_temperature": 45, "ramp_rate": 1.5, "target_step": 0.1}
    common |= {"band": 2, "integral_time": 600, "rise_time": 900}
    assert thermostat(site) == common | {"sensor": "pump.temperature", "sensor_timeout": 30}
    site.home.wait_state("climate.mat", target_temp_step=0.1)

    choose_sensor(page, "An MQTT topic")
    press(page, "Save", on="Mat: heater")
    field(page, "Such as zigbee2mqtt").locator("input").fill("box/#")
    field(page, "Key in the JSON").locator("input").fill("probe.1")
    pick(page, "°F")
    press(page, "Save", on="reads the topic by itself")
    see(page, "must not have a wildcard (+ or #)")
    field(page, "Such as zigbee2mqtt").locator("input").fill("box/*1*")
    press(page, "Save", on="Correct the field")
    close(page, on="has been saved")
    common |= {"sensor": "external", "sensor_timeout": 600}
    assert thermostat(site) == common | {"topic": "box/*1*", "value": "probe.1", "unit": "°F"}

    choose_sensor(page, "A Home Assistant entity")
    press(page, "Save", on="Mat: heater")
    see(page, "force_update: true")
    see(page, "The cut-off temperature (45)")
    dialog(page).locator("ha-entity-picker").click()
    offered = page.locator("ha-picker-combo-box")
    expect(offered.get_by_text("Forced", exact=True)).to_be_visible()
    expect(offered.get_by_text("Working target")).to_have_count(0)
    screenshot(page, "entities")
    offered.get_by_text("Plain", exact=True).click()
    pick(page, "°C")
    press(page, "Save", on="Unit of the thermostat")
    close(page, on="has been saved")
    assert thermostat(site) == common | {"entity": "sensor.plain", "unit": "°C"}
    heat(site, "plain", 19)


def test_a_steady_temperature_keeps_the_power_only_with_force_update(site):
    def repeat(sensor, value):
        site.mqtt.publish(f"box/{sensor}", value)
        return site.mqtt.state("mat/thermostat_fault") == "ON"

    give_thermostat(site, entity="sensor.plain", sensor_timeout=4)
    mark = site.mqtt.mark()
    heat(site, "plain", 20)
    site.mqtt.wait_state("mat/thermostat_fault", "OFF")
    wait_until(lambda: repeat("plain", 20), "the sensor to count as lost", interval=0.5)
    fault = site.home.wait_state("binary_sensor.mat_thermostat_fault", "on", cause="sensor")
    assert "force_update" in fault["attributes"]["message"]
    assert (forwarded(site, mark), site.dimmer.level) == (["20.0"], 0)

    give_thermostat(site, entity="sensor.forced", sensor_timeout=4)
    heat(site, "forced", 68)
    site.mqtt.wait_state("mat/thermostat_fault", "OFF")
    mark = site.mqtt.mark()
    wait_until(
        lambda: repeat("forced", 68) or len(site.mqtt.states(READINGS, mark)) > 12,
        "more reports than sensor_timeout has room for",
        interval=0.5,
    )
    assert set(forwarded(site, mark)) == {"20.0"}
    assert "ON" not in site.mqtt.states("mat/thermostat_fault", mark)
    assert site.dimmer.level


@pytest.mark.parametrize("event", ["reload", "reconnect", "restart"])
def test_an_old_or_retained_value_gives_no_power(site, broker, event):
    home, mqtt = site.home, site.mqtt
    give_thermostat(site, entity="sensor.forced")
    heat(site, "forced", 68)
    mark = mqtt.mark()
    if event == "reload":
        home.reload_mqtt()
    elif event == "reconnect":
        broker.restart()
        # Home Assistant waits 10 s before it connects again, so this reaches it as retained.
        mqtt.publish("box/forced", STALE, retain=True)
    else:
        home.restart()
    home.wait_state("sensor.forced", STALE, timeout=60)
    home.wait_state("binary_sensor.mat_thermostat_fault", "on", cause="sensor")
    assert set(forwarded(site, mark)) <= {"unavailable"}
    assert site.dimmer.level == 0

    mqtt.publish("box/forced", STALE)
    wait_until(lambda: site.dimmer.level, "power after a live message")


def test_a_renamed_entity_cuts_the_power_and_has_a_notice(site):
    def rename(old, new):
        site.home.websocket("config/entity_registry/update", entity_id=old, new_entity_id=new)
        site.home.wait_state(new)

    give_thermostat(site, entity="sensor.forced")
    heat(site, "forced", 68)
    rename("sensor.forced", "sensor.crate")
    wait_until(lambda: not site.dimmer.level, "the power to be cut")
    site.page.goto("/config/repairs")
    site.page.get_by_text("The sensor of Mat is missing").click(force=True)
    expect(site.page.get_by_text("It may have been renamed")).to_be_visible()
    screenshot(site.page, "sensor-missing")
    site.page.keyboard.press("Escape")

    mark = site.mqtt.mark()
    rename("sensor.crate", "sensor.forced")
    assert (forwarded(site, mark), issues(site)) == ([], [])
    site.mqtt.publish("box/forced", 68)
    wait_until(lambda: site.dimmer.level, "power")


def test_a_swing_is_tuned_from_its_notice_and_tune_is_an_action(site):
    def swing():
        """It rises a quarter of a cycle after the most power, as with a heater that lags."""
        site.mqtt.publish("box/forced", round(98.6 + 2 * math.sin(time.monotonic() * 1.5), 2))
        return "swinging" in site.mqtt.state("bridge/info")

    give_thermostat(site, entity="sensor.forced", band=0.5, integral_time=0)
    heat(site, "forced", 96)
    wait_until(swing, "the swing to be noticed", 90, interval=0.1)
    navigate(site.page, "/config/repairs")
    notice = site.page.get_by_text("The temperature of Mat keeps swinging")
    expect(notice).to_be_visible()
    screenshot(site.page, "swinging")
    notice.click(force=True)
    press(site.page, "Tune", on="Tune the thermostat")
    close(site.page, "Finish", on="repaired")
    site.home.wait_state("sensor.mat_tuning", "running", target=37)
    site.mqtt.wait_state("bridge/info", lambda text: "swinging" not in text)
    assert issues(site) == []

    site.home.call_service("climate.turn_off", entity_id="climate.mat")
    site.home.wait_state("sensor.mat_tuning", "manual")
    with pytest.raises(HomeAssistantError, match="Invalid value: “Target”"):
        call(site, "tune", "mat", target=70)
    assert call(site, "tune", "mat", target=50.5) == {"target": 50.5}
    site.home.wait_state("sensor.mat_tuning", "running", target=50.5)
