"""The component in a real Home Assistant, with the real bridge, driven through Chromium."""

import json
import os
import re
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import serial
import yaml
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
from tests.support.example_driver import install_example, manual_block, thermometer_gateway
from tests.support.home_assistant import HomeAssistant
from tests.support.home_assistant_api import HomeAssistantError
from tests.support.lab import Accelerometer, Dimmer, Lab, Regulator
from tests.support.mosquitto import Mosquitto
from tests.support.observer import Observer
from tests.support.waiting import wait_until

pytestmark = [pytest.mark.xdist_group("component"), pytest.mark.timeout(400)]

PASSWORD = "kept-from-diagnostics"
PUMP = "Pump **1** <b>"  # a name is never markup
PROVOKED = re.compile(
    r"websocket_api.* (Not confirmed: “(Reset|Forget load)”|The bridge lab is offline)"
)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A bridge that the user has just confirmed. Its file lacks `new_dimmer`.

    The manual's example driver is installed beside it, as a package of its own.
    """
    folder = tmp_path_factory.mktemp
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder("mosquitto"), users={"bridge": PASSWORD}))
        lab = stack.enter_context(Lab())
        site = SimpleNamespace(
            pump=Accelerometer(gain=1.5),
            lamp=Dimmer(12, level=0),
            new_dimmer=Dimmer(5, level=0),
            extra_dimmer=Dimmer(0, level=0),
            chamber=Regulator(),
            mill=Accelerometer(5),
        )
        site.shared = lab.line(site.pump, site.new_dimmer, baud_rate=57600)
        site.spare, site.extra = lab.line(Regulator()), lab.line(site.extra_dimmer)
        site.probe, site.mill_line = lab.line(Regulator()), lab.line(site.mill)
        site.mqtt = stack.enter_context(Observer(broker))
        site.rs232 = lab.line(site.chamber)
        devices = {
            "pump": {"type": "md_accelerometer", "port": site.shared.port, "name": PUMP},
            "lamp": {"type": "idp_pwm1", "port": lab.line(site.lamp).port, "address": 12},
            "chamber": {"type": "do9404", "port": site.rs232.port, "name": "Chamber"},
        }
        devices["chamber"]["channels"] = {
            1: {"name": "Air", "unit": "°C", "device_class": "temperature"}
        }
        login = {"username": "bridge", "password": PASSWORD}
        site.thermometer_port = stack.enter_context(thermometer_gateway())
        ports = {site.spare.port: {}, site.extra.port: {}, site.thermometer_port: {}}
        ports |= {site.probe.port: {}, site.mill_line.port: {}}
        driver = install_example(folder("driver"), manual_block("python"))
        paths = filter(None, (str(driver), os.environ.get("PYTHONPATH")))
        env = {"PYTHONPATH": os.pathsep.join(paths)}
        site.bridge = BridgeProcess(
            folder("bridge"), broker, devices, mqtt=login, ports=ports, env=env
        )
        stack.enter_context(site.bridge)
        home = site.home = HomeAssistant(folder("home"), broker, components=[COMPONENT])
        stack.enter_context(home)
        site.page = stack.enter_context(open_page(home.url, home.token))
        confirm_discovery(site.page)
        wait_online(home)
        yield site
        assert [record for record in home.warnings() if not PROVOKED.search(record)] == []


@pytest.fixture(autouse=True)
def no_dialog_is_left_open(site):
    """One that a failed test leaves behind would fail all later tests too."""
    yield
    if dialog(site.page).get_by_role("button").filter(visible=True).count():
        site.page.goto("/config/integrations/dashboard")


def wait_online(home):
    for entity in ("sensor.pump_vibration", "light.lamp", "sensor.chamber_channel_1"):
        home.wait_state(entity)


def choose(page, text):
    """Pick from a form's only list, which is a closed menu if it is long."""
    expect(dialog(page).get_by_text(text).first).to_be_attached()
    for menu in dialog(page).locator("ha-select").all():
        menu.click()
    pick(page, text)


def configure(page, choice):
    navigate(page, "/config/integrations/integration/lab2mqtt")
    page.get_by_role("button", name="Configure").click()
    see(page, "Added here")
    expect(dialog(page).get_by_text(PUMP)).to_be_visible()
    pick(page, choice)


def choose_to_remove(page, label):
    configure(page, "Remove a device")
    pick(page, label)
    press(page, "Remove", on="Its entities go with it")


def diagnostics(home):
    (entry,) = home.websocket("config_entries/get", domain="lab2mqtt")
    return home.rest("GET", f"/api/diagnostics/config_entry/{entry['entry_id']}")["data"]


def test_a_scanned_dimmer_is_added_switched_changed_and_removed(site):
    page, home = site.page, site.home
    configure(page, "Add a device")
    see(page, "A serial port of the bridge")
    choose(page, site.shared.port)
    press(page, "Scan", on="Choose a port")
    see(page, "Scanning")
    expect(dialog(page).get_by_text("IDP-PWM1 dimmer #5")).to_be_visible(timeout=180_000)
    press(page, "Next", on="Pick a device")
    field(page, "What Home Assistant calls").locator("input").fill("Lamp")
    pick(page, re.compile("^ *Light *$"))
    press(page, "Next", on="What it drives")
    field(page, "Gamma").locator("input").fill("2.2")
    press(page, "Save", on="Lamp: light")
    see(page, "Another device has the ID lamp already")
    field(page, "What Home Assistant calls").locator("input").fill("Ring light")
    press(page, "Next", on="Correct the field")
    press(page, "Save", on="Ring light: light")
    close(page, on="has been added")
    home.wait_state("light.ring_light", "off")
    assert site.new_dimmer.levels == [0]
    assert diagnostics(home)["bridge"]["devices"]["ring_light"]["config"]["gamma"] == 2.2

    navigate(page, f"/config/devices/device/{home.device('lab2mqtt-lab-ring_light')['id']}")
    page.locator("ha-entity-toggle ha-switch").first.click()
    wait_until(lambda: site.new_dimmer.level == 255, "the dimmer to switch on")
    assert b"PWMW 255\r" in site.shared.received_bytes
    home.call_service("light.turn_off", entity_id="light.ring_light")
    home.wait_state("light.ring_light", "off")

    configure(page, "Change a device")
    pick(page, "Ring light (ring_light)")
    press(page, "Next", on="Only devices that were added here")
    pick(page, re.compile("^ *Heater *$"))
    press(page, "Next", on="Change Ring light")
    expect(field(page, "Switch off without Home").locator("input")).to_have_value("300")
    field(page, "feels this heater").locator("ha-select").click()
    pick(page, "Chamber: Air (°C)")
    press(page, "Save", on="Ring light: heater")
    see(page, "“Cut-off temperature” is missing")
    field(page, "Cut-off temperature").locator("input").fill("45")
    press(page, "Save", on="Correct the field")
    close(page, on="has been saved")
    home.wait_state("number.ring_light_output", lambda level: float(level) == 0)
    keys = diagnostics(home)["bridge"]["devices"]["ring_light"]["config"]
    assert (keys["power_on"], keys["failsafe"]) == ("off", 60)
    assert (keys["home_assistant_failsafe"], keys["gamma"]) == (300, 1)
    home.wait_state("climate.ring_light", "off", current_temperature=21.5)

    choose_to_remove(page, "Ring light (ring_light)")
    close(page, on="has been removed")
    wait_until(lambda: not home.device("lab2mqtt-lab-ring_light"), "the device to go")
    assert site.new_dimmer.levels == [0, 255, 0]


def test_a_channel_is_set_up_with_errors_at_their_field(site):
    page = site.page
    before = site.chamber.setups[1]
    configure(page, "Set up a DO 9404 channel")
    pick(page, "Chamber: Air (1)")
    press(page, "Next", on="present settings")
    field(page, "Value at the end of the scale").locator("input").fill("120")
    press(page, "Next", on="input and scale")
    point = field(page, "Relay 2 on at").locator("input")
    expect(point).to_have_value("20")
    point.fill("99")
    press(page, "Write", on="alarms and relays")
    see(page, "Relay 2 cannot switch on at 99 °C")
    assert site.chamber.setups[1] == before

    point.fill("22.5")
    press(page, "Write", on="Invalid value")
    see(page, "The relays may switch")
    assert site.chamber.setups[1] == before
    pick(page, "Write the settings")
    close(page, on="is set up")
    assert site.chamber.setups[1] == before._replace(second_close=225, display_end=1200)


def test_a_channels_dialog_writes_only_edits_and_asks_before_it_reverses_a_relay(site, phone):
    before = site.chamber.setups[1]
    configure(phone, "Set up a DO 9404 channel")
    see(phone, "present settings")
    choose(phone, "Chamber: Air (1)")
    press(phone, "Next", on="present settings")
    press(phone, "Next", on="input and scale")
    field(phone, "Relay 1 on at").locator("input").fill("12")
    call(site, "set_settings", "chamber", settings={"relay_2_open_at": 16})
    press(phone, "Write", on="alarms and relays")
    see(phone, "New: on at 12 °C, off at 10 °C")
    pick(phone, "Go back")
    press(phone, "Write", on="alarms and relays")
    see(phone, "Reverse this relay?")
    assert site.chamber.setups[1] == before._replace(second_open=160)

    pick(phone, "Reverse the relay")
    close(phone, on="is set up")
    assert site.chamber.setups[1] == before._replace(second_open=160, first_close=120)


def test_a_refused_alarm_limit_is_told_in_a_notification(site, phone):
    home, limit = site.home, "number.chamber_channel_1_alarm_high"
    home.websocket("config/entity_registry/update", entity_id=limit, name=f"{PUMP} www.lab.test")
    navigate(phone, f"/config/devices/device/{home.device('lab2mqtt-lab-chamber')['id']}")
    box = phone.locator("hui-number-entity-row", has_text="www.lab.test").locator("input")
    box.fill("3")
    box.press("Enter")
    wait_until(lambda: home.websocket("persistent_notification/get"), "it", interval=0.2)

    opening = "new Event('hass-show-notifications', {bubbles: true, composed: true})"
    box.evaluate(f"box => box.dispatchEvent({opening})")
    notification = phone.locator("persistent-notification-item")
    expect(notification).to_contain_text(f"{PUMP} www.lab.test is still 25 °C")
    expect(notification).to_contain_text("cannot be 3 °C while Relay 2 switches on at")
    expect(notification.get_by_role("link")).to_have_count(0)
    screenshot(phone, "refusal")
    notification.get_by_role("button", name="Dismiss").click()
    expect(notification).to_be_hidden()


def test_a_port_that_is_taken_or_busy_says_why_and_leaves_a_way_on(site, phone):
    configure(phone, "Add a device")
    see(phone, "A serial port of the bridge")
    choose(phone, f"{site.rs232.port} (Chamber)")
    press(phone, "Scan", on="Choose a port")
    see(phone, "“Chamber” is on this port, and cannot share it")

    with serial.Serial(site.spare.port, exclusive=True):
        choose(phone, site.spare.port)
        press(phone, "Scan", on="Choose a port")
        see(phone, f"(process {os.getpid()}) on the bridge")
    see(phone, "Close that program and scan again")
    phone.keyboard.press("Escape")


def suggested(schema):
    """What the page sends for a form that the user leaves as it is."""
    return {
        each["name"]: suggested(each["schema"])
        if "schema" in each
        else each["description"]["suggested_value"]
        for each in schema
        if "schema" in each or "description" in each
    }


def walk(home, *pages):
    """Submit these pages of the options dialog with no browser, and return how it ended."""
    flows = "/api/config/config_entries/options/flow"
    (entry,) = home.websocket("config_entries/get", domain="lab2mqtt")
    step = home.rest("POST", flows, {"handler": entry["entry_id"]})
    path = f"{flows}/{step['flow_id']}"
    for page in pages:
        shown = suggested(step.get("data_schema", ()))
        sections = {key: shown[key] | page[key] for key in page if isinstance(page[key], dict)}
        step = home.rest("POST", path, shown | page | sections)
        assert not step.get("errors"), step
        if step["type"] == "progress":
            step = wait_until(
                lambda: (now := home.rest("GET", path))["type"] != "progress" and now,
                "the scan",
                180,
                interval=1,
            )
    return step.get("reason")


def test_the_relays_of_an_added_regulator_are_named(site):
    home = site.home
    scan = [{"next_step_id": "add_device"}, {"port": site.spare.port}, {"found": "0"}]
    assert walk(home, *scan, {"name": "Oven", "relays": {"relay_4_name": "Vent"}}) == "added"
    home.wait_state("sensor.oven_channel_1")
    relays = {"relay_1_name": "Element", "relay_2_enabled": False}
    channel = [{"next_step_id": "choose_channel"}, {"channel": "oven/1"}, {}]
    assert walk(home, *channel, {"relays": relays}) == "channel_written"

    home.wait_state("binary_sensor.oven_relay_1", friendly_name="Oven Element")
    home.wait_state("binary_sensor.oven_relay_4", friendly_name="Oven Vent")
    wait_until(lambda: not home.state("binary_sensor.oven_relay_2"), "relay 2 to go")


@pytest.fixture
def phone(site):
    size = site.page.viewport_size
    site.page.set_viewport_size({"width": 390, "height": 844})
    yield site.page
    site.page.set_viewport_size(size)


def test_a_type_from_another_package_is_added_changed_backed_up_and_removed(site, phone):
    page, home = phone, site.home
    configure(page, "Add a device")
    see(page, "A serial port of the bridge")
    choose(page, site.thermometer_port)
    press(page, "Scan", on="Choose a port")
    expect(dialog(page).get_by_text("Example T1")).to_be_visible(timeout=180_000)
    press(page, "Next", on="Pick a device")
    field(page, "What Home Assistant calls").locator("input").fill("Cellar")
    press(page, "Submit", on="Add Example T1")
    close(page, on="has been added")
    home.wait_state("sensor.cellar_temperature", "-21.5")

    change = [{"next_step_id": "change_device"}, {"device": "cellar"}]
    assert walk(home, *change, {"name": "Vault"}) == "changed"
    home.wait_state("sensor.cellar_temperature", "-21.5", friendly_name="Vault Temperature")

    backup = call(site, "get_settings", "cellar")
    assert backup["type"] == "thermometer"
    assert call(site, "set_settings", "cellar", **backup)["changed"] == []
    device = home.device("lab2mqtt-lab-cellar")
    picker = home.websocket("get_services")["lab2mqtt"]["get_settings"]["fields"]["device_id"]
    wanted = {"integration": "mqtt", **{key: device[key] for key in ("manufacturer", "model")}}
    assert wanted in picker["selector"]["device"]["filter"]

    assert walk(home, {"next_step_id": "remove_device"}, {"device": "cellar"}) == "removed"
    wait_until(lambda: not home.device("lab2mqtt-lab-cellar"), "the device to go")


def test_both_dialogs_set_the_area_also_of_a_device_that_returns(site, phone):
    def area():
        return (home.device("lab2mqtt-lab-dial") or {}).get("area_id")

    home = site.home
    for name in ("Shed", "Porch"):
        home.websocket("config/area_registry/create", name=name)
    add(site, "dial", type="thermometer", port=site.thermometer_port, name="Dial")
    configure(phone, "Change a device")
    see(phone, "Only devices that were added here")
    choose(phone, "Dial (dial)")
    press(phone, "Next", on="Only devices that were added here")
    dialog(phone).locator("ha-area-picker").click()
    phone.get_by_text("Shed", exact=True).click()
    press(phone, "Submit", on="Change Dial")
    close(phone, on="has been saved")
    assert area() == "shed"

    remove = [{"next_step_id": "remove_device"}, {"device": "dial"}]
    assert walk(home, *remove) == "removed"
    wait_until(lambda: not area(), "the device to go", interval=0.1)
    scan = [{"next_step_id": "add_device"}, {"port": site.thermometer_port}, {"found": "0"}]
    assert walk(home, *scan, {"name": "Dial", "area": "porch"}) == "added"
    wait_until(lambda: area() == "porch", "the new area", seen=area, interval=0.1)
    assert walk(home, *remove) == "removed"


THERMOSTAT = {"sensor": "chamber.channel_1", "max_temperature": 40.5, "band": 3}
THERMOSTAT |= {"integral_time": 0, "sensor_timeout": 20, "rise_time": 450, "ramp_rate": 0.5}
ANY_LOAD = {"home_assistant_failsafe": 120, "off_on_shock": ["pump"]}


@pytest.mark.parametrize(
    ("added", "first_page", "load_page"),
    [
        (
            {"type": "md_accelerometer", "counts_per_g": {"4 g": 8000}},
            {"machine": True, "advanced": {"start_delay": 4, "stop_delay": 90}},
            None,
        ),
        (
            {"type": "do9404", "relays": {2: {"enabled": False}, 5: {"name": "Dryer"}}},
            {"advanced": {}},
            None,
        ),
        *(
            ({"type": "idp_pwm1", "min_level": 9}, {"load": load, "advanced": {}}, ANY_LOAD | page)
            for load, page in [
                ("light", {"transition": 1.5, "gamma": 2.2}),
                ("fan", {"transition": 2, "kick_start": 0.5}),
                ("heater", {"thermostat": THERMOSTAT}),
            ]
        ),
    ],
    ids=["accelerometer", "regulator", "light", "fan", "heater"],
)
def test_each_key_is_set_in_the_dialog_and_outlives_the_next_edit(
    site, added, first_page, load_page
):
    def keys():
        return site.mqtt.json("lab2mqtt/lab/bridge/info")["devices"]["extra"]["config"]

    def edit(*pages):
        start = [{"next_step_id": "change_device"}, {"device": "extra"}]
        assert walk(site.home, *start, *pages[: 2 if load_page else 1]) == "changed"
        site.mqtt.sync()

    place = {"device": "extra", "port": site.extra.port, "area": "Attic"}
    assert site.mqtt.request("bridge", "add_device", **place, **added)["ok"]
    try:
        wait_until(lambda: site.home.device("lab2mqtt-lab-extra"), "the device", interval=0.1)
        expected = keys() | first_page | (load_page or {})
        advanced = expected.pop("advanced") | {"repeat_interval": 240}
        expected |= advanced
        if "thermostat" in expected:
            expected |= {"power_on": "off", "failsafe": 60}

        edit(first_page | {"advanced": advanced}, load_page)
        assert keys() == expected
        edit({"name": "Renamed"}, {})
        assert keys() == expected | {"name": "Renamed"}
    finally:
        assert site.mqtt.request("bridge", "remove_device", device="extra")["ok"]
        wait_until(lambda: not site.home.device("lab2mqtt-lab-extra"), "it to go", interval=0.1)


def add(site, device, **keys):
    assert site.mqtt.request("bridge", "add_device", device=device, **keys)["ok"]
    wait_until(lambda: site.home.device(f"lab2mqtt-lab-{device}"), "the device", interval=0.1)


def add_running_fan(site):
    add(site, "vent", type="idp_pwm1", port=site.extra.port, load="fan", name="Vent")
    site.home.wait_state("fan.vent")
    site.home.call_service("fan.turn_on", entity_id="fan.vent", percentage=100)
    site.home.wait_state("fan.vent", "on")


def test_a_dimmer_that_is_on_is_left_on_or_switched_off_as_chosen(site, phone):
    add_running_fan(site)
    remove = [{"next_step_id": "remove_device"}, {"device": "vent"}]
    assert walk(site.home, *remove, {"switch_off": False}) == "removed_left_on"
    assert site.extra_dimmer.level == 255

    add_running_fan(site)
    choose_to_remove(phone, "Vent (vent)")
    press(phone, "Remove", on="The load may be on")
    close(phone, on="has been removed.")
    assert site.extra_dimmer.level == 0


@pytest.mark.parametrize("returns", [True, False])
def test_a_removed_load_that_may_be_on_has_a_notice_until_the_end(site, phone, returns):
    def has_notice():
        return "lab-vent-unconfirmed_off" in issues(site)

    add_running_fan(site)
    site.extra_dimmer.silent = True
    choose_to_remove(phone, "Vent (vent)")
    press(phone, "Remove", on="The load may be on")
    close(phone, on="the dimmer did not confirm")
    wait_until(has_notice, "the notice", interval=0.2)
    site.home.wait_state("binary_sensor.bridge_unconfirmed_off", "on")
    assert site.extra_dimmer.level == 255

    if returns:
        site.extra_dimmer.silent = False
        wait_until(lambda: site.extra_dimmer.level == 0, "the off", 60)
    else:
        with pytest.raises(HomeAssistantError, match="Not confirmed: “Forget load”"):
            site.home.call_service("lab2mqtt.forget_load", device="vent")
        navigate(phone, "/config/repairs")
        phone.get_by_text("The load of vent may still be on").click(force=True)
        press(phone, "Stop trying", on="Check the load")
        close(phone, "Finish", on="repaired")
    site.home.wait_state("binary_sensor.bridge_unconfirmed_off", "off")
    wait_until(lambda: not has_notice(), "the notice to go", interval=0.2)
    site.extra_dimmer.silent = False


def test_a_new_heater_starts_at_0_and_its_sensors_are_not_lost_unawares(site, phone):
    home, dimmer = site.home, site.extra_dimmer
    add_running_fan(site)  # which leaves the dimmer at full power, as it comes from the factory
    assert site.mqtt.request("bridge", "remove_device", device="vent")["ok"]
    assert dimmer.level == 255
    scan = [{"next_step_id": "add_device"}, {"port": site.extra.port}, {"found": "0"}]
    assert walk(home, *scan, {"name": "Mat", "load": "heater"}, {}) == "added"
    home.wait_state("number.mat", "0")
    assert dimmer.level == 0

    air = {"unit": "°C", "device_class": "temperature"}
    add(site, "probe", type="do9404", port=site.probe.port, name="Probe", channels={1: air})
    home.call_service("number.set_value", entity_id="number.mat", value=60)
    wait_until(lambda: dimmer.level, "manual power")
    configure(phone, "Change a device")
    pick(phone, "Mat (mat)")
    press(phone, "Next", on="Only devices that were added here")
    press(phone, "Next", on="Change Mat")
    field(phone, "Switch off on a shock").get_by_text(PUMP).click()
    field(phone, "feels this heater").locator("ha-select").click()
    pick(phone, "Probe: Channel 1 (°C)")
    field(phone, "Cut-off temperature").locator("input").fill("45")
    press(phone, "Save", on="Mat: heater")
    close(phone, on="has been saved")
    wait_until(lambda: dimmer.level == 0, "the new thermostat to start at 0")

    def heat():
        home.wait_state("climate.mat", "off", current_temperature=21.5)
        home.call_service(
            "climate.set_temperature", entity_id="climate.mat", temperature=40, hvac_mode="heat"
        )
        wait_until(lambda: dimmer.level == 255, "full power")

    heat()
    site.pump.alarm()
    wait_until(lambda: dimmer.level == 0, "the shock to switch it off")

    heat()
    configure(phone, "Set up a DO 9404 channel")
    see(phone, "present settings")
    choose(phone, "Probe: Channel 1")
    press(phone, "Next", on="present settings")
    field(phone, "Value at the end of the scale").locator("input").fill("120")
    press(phone, "Next", on="input and scale")
    press(phone, "Write", on="alarms and relays")
    see(phone, "A thermostat will stop")
    assert dimmer.level == 255
    pick(phone, "Write the settings")
    close(phone, on="is set up")
    home.wait_state("binary_sensor.mat_thermostat_fault", "on", cause="sensor_changed")
    wait_until(lambda: dimmer.level == 0, "the new scale to stop it")

    choose_to_remove(phone, "Probe (probe)")
    press(phone, "Remove anyway", on="A thermostat needs it")
    close(phone, on="has been removed")
    assert walk(home, {"next_step_id": "remove_device"}, {"device": "mat"}) == "removed"


def test_a_spare_sensor_is_adopted_and_a_used_one_gets_the_old_settings(site, phone):
    home, line, shock = site.home, site.mill_line, "binary_sensor.mill_shock"
    add(site, "mill", type="md_accelerometer", port=line.port, address=5, name="Mill")
    home.wait_state(shock)
    call(site, "set_settings", "mill", settings={"full_scale": "16 g", "shock_threshold": 3})
    line.remove(site.mill)
    home.wait_state(shock, "unavailable")

    configure(phone, "Replace a broken instrument")
    see(phone, "A spare takes the place")
    choose(phone, "Mill (mill)")
    press(phone, "Next", on="A spare takes the place")
    press(phone, "Adopt", on="Connect one new sensor")
    see(phone, "No sensor answers at address 0")
    line.add(spare := Accelerometer())
    press(phone, "Adopt", on="No sensor answers at address 0")
    close(phone, on="The new sensor works as")
    assert spare.saved == site.mill.saved
    home.wait_state(shock, "off")
    assert spare.knock(5)
    home.wait_state("sensor.mill_shock_count", "1")

    line.remove(spare)
    line.add(used := Accelerometer(5))
    navigate(phone, "/config/repairs")
    notice = phone.get_by_text("Mill has other settings than before")
    notice.click(force=True)
    see(phone, "0.625 g (was 3 g)")
    assert used.saved != spare.saved
    dialog(phone).get_by_role("listitem").filter(has_text="Restore settings").click()
    close(phone, "Finish", on="repaired")
    assert used.saved == spare.saved
    expect(notice).to_have_count(0)
    assert site.mqtt.request("bridge", "remove_device", device="mill")["ok"]


def test_every_action_has_its_name_in_both_languages(site):
    actions = site.home.websocket("get_services")["lab2mqtt"]
    assert {"learn_rest", "learn_baseline", "forget_baseline", "accept_unit"} < actions.keys()
    english, italian = (
        site.home.websocket(
            "frontend/get_translations", language=each, category="services", integration="lab2mqtt"
        )["resources"]
        for each in ("en", "it")
    )
    names = [f"component.lab2mqtt.services.{action}.name" for action in actions]
    assert [name for name in names if english[name] == italian[name]] == []


def test_a_wrong_scale_is_repaired_from_its_notice(site):
    page = site.page
    wait_until(lambda: issues(site), "a repair issue", timeout=120, interval=0.5)
    navigate(page, "/config/repairs")
    notice = page.get_by_text(f"{PUMP} needs calibrating")
    expect(notice).to_be_visible()
    notice.click(force=True)  # the row's own button lies over its text
    press(page, "Calibrate", on="Calibrate against gravity")
    close(page, "Finish", on="repaired")

    wait_until(lambda: not issues(site), "the issue to go", timeout=60, interval=0.5)
    site.home.reload_mqtt()  # as enabling an entity does
    site.home.wait_state("sensor.pump_acceleration_z", lambda g: abs(float(g) - 1) < 0.05)
    wait_online(site.home)
    assert call(site, "get_settings", "pump")["type"] == "md_accelerometer"


def test_services_reach_the_instruments(site):
    call(site, "write_memory", "lamp", address=7, bytes=[1, 2])
    assert site.lamp.memory[7:9] == b"\x01\x02"
    assert call(site, "read_memory", "lamp", address=7, length=3)["bytes"] == [1, 2, 255]
    call(site, "set_serial_number", "chamber", serial_number="012345", confirm=True)
    assert site.chamber.serial_number == "012345"

    for device in ("pump", "lamp", "chamber"):
        backup = call(site, "get_settings", device)
        assert not call(site, "set_settings", device, **backup)["changed"]
    call(site, "set_reference", "pump")
    site.home.wait_state("sensor.pump_tilt", lambda degrees: float(degrees) < 1)
    with pytest.raises(HomeAssistantError, match=r"Not confirmed: “Reset” .* turn on “Confirm”"):
        call(site, "reset", "chamber")
    assert site.chamber.resets == 0


def test_a_backup_that_is_pasted_into_the_field_settings_is_restored(site, phone):
    before, backup = site.chamber.setups[1], call(site, "get_settings", "chamber")
    call(site, "set_settings", "chamber", settings={"channel_1_alarm_low": -7})
    assert site.chamber.setups[1] != before

    navigate(phone, "/config/tools/action?service=lab2mqtt.set_settings")
    phone.locator("ha-selector-device").click()
    phone.locator("ha-selector-device").get_by_text("Chamber").first.click()
    phone.locator("ha-selector-object .cm-content").first.fill(yaml.safe_dump(backup))
    phone.get_by_role("button", name="Perform action").first.click()
    wait_until(lambda: site.chamber.setups[1] == before, "the backup to be restored")


def test_another_regulator_is_accepted_from_its_notice(site):
    site.chamber.serial_number = "654321"
    site.bridge.restart()
    wait_until(lambda: issues(site) == ["lab-chamber-unit_changed"], "the notice", 60, interval=0.5)
    site.home.wait_state("sensor.chamber_channel_1", "unknown")
    navigate(site.page, "/config/repairs")
    notice = site.page.get_by_text("Chamber seems to be another instrument")
    expect(notice).to_be_visible()
    notice.click(force=True)
    press(site.page, "Accept", on="Accept replacement instrument")
    close(site.page, "Finish", on="repaired")
    wait_online(site.home)


def test_a_changed_file_is_reloaded_and_its_machine_learns(site):
    home = site.home
    site.bridge.config["devices"]["pump"]["machine"] = True
    site.bridge.config_path.write_text(json.dumps(site.bridge.config))
    assert home.call_service("lab2mqtt.reload", return_response=True)["changed"] == ["pump"]
    assert call(site, "reload", "bridge")["changed"] == []

    home.wait_state("binary_sensor.pump_running", "off")
    assert call(site, "learn_baseline", "pump", captures=3, interval=0.5)["interval"] == 0.5
    home.wait_state("sensor.pump_condition", "learning")
    call(site, "cancel_learning", "pump")
    home.wait_state("sensor.pump_condition", "unknown")
    call(site, "learn_baseline", "pump")
    home.wait_state("sensor.pump_condition", "learning", captures_wanted=30)
    call(site, "forget_baseline", "pump", confirm=True)
    home.wait_state("sensor.pump_condition", "unknown")


def test_diagnostics_hold_no_secret(site):
    add(site, "remote", type="thermometer", port=site.thermometer_port)
    report = diagnostics(site.home)
    assert site.mqtt.request("bridge", "remove_device", device="remote")["ok"]

    assert report["bridge"]["devices"]["remote"]["port"] in report["bridge"]["ports"]
    for secret in (PASSWORD, "127.0.0.1", site.chamber.serial_number):
        assert secret not in json.dumps(report)


def test_services_follow_a_bridge_that_dies_and_returns(site):
    site.bridge.kill()
    site.home.wait_state("light.lamp", "unavailable")
    with pytest.raises(HomeAssistantError, match="lab is offline"):
        call(site, "read_memory", "lamp", address=0)

    site.bridge.start()
    wait_online(site.home)
    assert call(site, "read_memory", "lamp", address=0)["bytes"] == [255]
