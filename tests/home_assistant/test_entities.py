"""The three instruments in a real Home Assistant, by discovery alone."""

from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from tests.support.bridge import BridgeProcess
from tests.support.home_assistant import HomeAssistant
from tests.support.lab import Dimmer, Lab
from tests.support.rig import QUICK, keys_for
from tests.support.waiting import wait_until

pytestmark = [pytest.mark.xdist_group("entities"), pytest.mark.timeout(400)]

DISCOVERY = "homeassistant/device/lab2mqtt-lab/{}/config"
# Every entity, with its first state and its unit. The sensor is tilted by 30° about Y.
EXPECTED = {
    **{
        f"sensor.pump_{key}_{axis}": (value, "g")
        for key in ("acceleration", "peak_max", "peak_min", "mean")
        for axis, value in zip("xyz", (0.5, 0, 0.866), strict=True)
    },
    "sensor.pump_vibration": (0, "g"),
    "sensor.pump_pitch": (30, "°"),
    "sensor.pump_roll": (0, "°"),
    "sensor.pump_tilt": ("unknown", "°"),
    "button.pump_set_reference": ("unknown", None),
    "sensor.pump_temperature": (31, "°C"),
    "binary_sensor.pump_shock": ("off", None),
    "event.pump_shock_event": ("unknown", None),
    "binary_sensor.pump_shock_armed": ("on", None),
    "sensor.pump_shock_count": (0, None),
    "sensor.pump_last_shock": ("unknown", None),
    "sensor.pump_shock_peak": ("unknown", "g"),
    "binary_sensor.pump_running": ("off", None),
    "event.pump_run_event": ("unknown", None),
    "sensor.pump_run_time": (0, "h"),
    "sensor.pump_starts": (0, None),
    "number.pump_run_threshold": (0.05, "g"),
    "sensor.pump_condition": ("unknown", None),
    "sensor.pump_deviation": ("unknown", None),
    "button.pump_learn_rest": ("unknown", None),
    "button.pump_learn_baseline": ("unknown", None),
    "select.pump_full_scale": ("4 g", None),
    "number.pump_shock_threshold": (0.625, "g"),
    "number.pump_shock_duration": (2.5, "ms"),
    "select.pump_alarm_output": ("rs485", None),
    "select.pump_analog_output": ("0-10 V", None),
    "select.pump_analog_axis": ("x", None),
    "select.pump_analog_behavior": ("normal", None),
    "button.pump_capture": ("unknown", None),
    "sensor.pump_rms": ("unknown", "g"),
    "sensor.pump_velocity_rms": ("unknown", "mm/s"),
    "sensor.pump_crest_factor": ("unknown", None),
    "sensor.pump_dominant_frequency": ("unknown", "Hz"),
    "image.pump_spectrum": ("unknown", None),
    "light.lamp": ("on", None),
    "fan.hood_fan": ("off", None),
    "number.heater": (0, "%"),
    "number.heat_mat_output": (0, "%"),
    "climate.heat_mat": ("off", None),
    "binary_sensor.heat_mat_thermostat_fault": ("off", None),
    "button.heat_mat_tune": ("unknown", None),
    "binary_sensor.heat_mat_probe_test": ("off", None),
    "sensor.heat_mat_tuning": ("manual", None),
    "sensor.heat_mat_working_target": (20, "°C"),
    "number.heat_mat_band": (4, "°C"),
    "number.heat_mat_integral_time": (80, "s"),
    "number.heat_mat_ramp_rate": (0, "°C/min"),
    "binary_sensor.bridge_unconfirmed_off": ("off", None),
    **{
        entity: expected
        for device, duty_cycle, frequency in [
            ("lamp", 50.2, "1 kHz"),
            ("hood_fan", 0, "25 kHz"),
            ("heater", 0, "1 kHz"),
            ("heat_mat", 0, "1 kHz"),
        ]
        for entity, expected in {
            f"sensor.{device}_duty_cycle": (duty_cycle, "%"),
            f"select.{device}_frequency": (frequency, None),
            f"number.{device}_response_delay": (2550, "μs"),
            f"sensor.{device}_eeprom_writes": (1, None),
        }.items()
    },
    "sensor.chamber_channel_1": (21.5, "°C"),
    "sensor.chamber_channel_2": (48, "%"),
    "binary_sensor.chamber_channel_1_fault": ("off", None),
    "binary_sensor.chamber_channel_2_fault": ("off", None),
    "binary_sensor.chamber_channel_1_alarm": ("off", None),
    "binary_sensor.chamber_channel_2_alarm": ("off", None),
    "binary_sensor.chamber_relay_1": ("off", None),
    "binary_sensor.chamber_relay_2": ("off", None),
    "binary_sensor.chamber_relay_3": ("off", None),
    "binary_sensor.chamber_relay_4": ("unknown", None),  # between its points
    "binary_sensor.chamber_relay_5": ("off", None),
    "number.chamber_relay_1_close_at": (20.5, "°C"),
    "number.chamber_relay_1_open_at": (21.2, "°C"),
    "number.chamber_relay_2_close_at": (22.5, "°C"),
    "number.chamber_relay_2_open_at": (21.8, "°C"),
    "number.chamber_channel_1_alarm_low": (-5, "°C"),
    "number.chamber_channel_1_alarm_high": (30, "°C"),
    "number.chamber_relay_4_close_at": (47, "%"),
    "number.chamber_relay_4_open_at": (49, "%"),
    "number.chamber_relay_5_close_at": (53, "%"),
    "number.chamber_relay_5_open_at": (51, "%"),
    "number.chamber_channel_2_alarm_low": (20, "%"),
    "number.chamber_channel_2_alarm_high": (80, "%"),
    "number.chamber_target_1": (21.5, "°C"),
    "number.chamber_target_2": (50, "%"),
    "number.chamber_spread_1": (2, "°C"),
    "number.chamber_spread_2": (6, "%"),
    "humidifier.chamber_humidifier_2": ("on", None),
    "sensor.chamber_eeprom_writes": (0, None),
    "sensor.probe_eeprom_writes": (0, None),
    "binary_sensor.probe_channel_1_alarm": ("off", None),
    "climate.chamber": ("heat_cool", None),
    "button.chamber_accept_unit": ("unknown", None),
    "sensor.probe_channel_1": (21, "°C"),
    "binary_sensor.probe_channel_1_fault": ("off", None),
    "binary_sensor.probe_relay_3": ("off", None),
    "number.probe_channel_1_alarm_low": (0, "°C"),
    "number.probe_channel_1_alarm_high": (60, "°C"),
    "button.probe_accept_unit": ("unknown", None),
    **{
        f"sensor.{device}_last_error": ("No error", None)
        for device in ("pump", "lamp", "hood_fan", "heater", "chamber", "heat_mat", "probe")
    },
}


@pytest.fixture(scope="module")
def site(tmp_path_factory, broker, mqtt):
    folder = tmp_path_factory.mktemp
    with ExitStack() as stack:
        bench, heater = stack.enter_context(Lab()).standard(full=True), Dimmer(address=7, level=0)
        bench.rs485.add(heater)
        bench.pump.move(pitch=30)
        bench.chamber.pin(1, 21.5)
        bench.chamber.pin(2, 48)
        devices = {
            name: {**keys, **QUICK, "poll_interval": 0.5} for name, keys in bench.devices.items()
        }
        devices["heater"] = keys_for(heater, bench.rs485.port, load="heater", poll_interval=1)
        stack.enter_context(BridgeProcess(folder("bridge"), broker, devices))
        for device in devices:
            mqtt.wait_online(device)
        components = [
            component
            for device in devices
            for component in mqtt.json(DISCOVERY.format(device))["components"].values()
        ]
        home = HomeAssistant(folder("home"), broker)
        home.enable_from_the_start(each for each in components if "enabled_by_default" in each)
        stack.enter_context(home)
        for entity in ("sensor.pump_pitch", "light.lamp", "fan.hood_fan", "number.heater"):
            home.wait_state(entity)
        home.wait_state("sensor.chamber_channel_1")
        for entity in ("climate.heat_mat", "sensor.probe_channel_1"):
            home.wait_state(entity)
        yield SimpleNamespace(home=home, bench=bench, heater=heater)


@pytest.fixture(autouse=True)
def no_warning(site):
    yield
    assert site.home.warnings() == []


def test_every_entity_has_its_value_and_unit(site):
    def shown(state):
        text, unit = state["state"], state["attributes"].get("unit_of_measurement")
        try:
            return round(float(text), 3), unit
        except ValueError:
            return text, unit

    def differences():
        states = site.home.states()
        found = {name: shown(states[name]) for name in ours if name in states}
        return {name: found.get(name) for name in ours if found.get(name) != EXPECTED[name]}

    ours = {
        name
        for name, entry in site.home.entities().items()
        if entry["platform"] == "mqtt" and not name.startswith("sensor.bridge_")
    }
    assert ours == EXPECTED.keys()
    wait_until(lambda: not differences(), "all values", 60, seen=differences, interval=0.5)
    assert site.home.state("light.lamp")["attributes"]["brightness"] == 128


def test_devices_hang_from_the_bridge(site):
    bridge, chamber = (site.home.device(f"lab2mqtt-lab-{each}") for each in ("bridge", "chamber"))
    assert (chamber["name"], chamber["manufacturer"]) == ("Climate chamber", "Delta Ohm")
    assert chamber["via_device_id"] == bridge["id"]
    assert chamber["serial_number"] == site.bench.chamber.serial_number
    assert all(each["name"] for each in site.home.devices())


def test_a_shock_runs_an_automation(site):
    trigger = {
        "trigger": "event.received",
        "target": {"entity_id": "event.pump_shock_event"},
        "options": {"event_type": ["shock"]},
    }
    switch_off = {"action": "light.turn_off", "target": {"entity_id": "light.lamp"}}
    site.home.add_automation({"triggers": [trigger], "actions": [switch_off]})
    assert site.bench.lamp.level
    site.bench.pump.knock(2.0, "x")
    wait_until(lambda: site.bench.lamp.level == 0, "the lamp to go off")
    site.home.wait_state("event.pump_shock_event", event_type="shock", count=1)
    site.home.wait_state("sensor.pump_shock_count", "1")
    site.home.wait_state("sensor.pump_last_shock")


def test_assist_reaches_the_wire(site):
    home, lamp, fan = site.home, site.bench.lamp, site.bench.hood_fan
    assert home.converse("set bench lamp to 40%")["response_type"] == "action_done"
    home.wait_state("light.lamp", "on", brightness=102)
    assert home.converse("set hood fan speed to 30%")["response_type"] == "action_done"
    home.wait_state("fan.hood_fan", "on", percentage=30)
    assert (lamp.level, fan.levels) == (102, [0, 75])
    home.call_service("light.turn_on", entity_id="all", brightness=200, transition=0.2)
    home.wait_state("light.lamp", "on", brightness=200)
    assert site.heater.levels == [0]


def test_settings_reach_the_wire(site):
    home, bench = site.home, site.bench
    home.call_service("select.select_option", entity_id="select.pump_full_scale", option="16 g")
    home.wait_state("number.pump_shock_threshold", "0.625", max=15.875)
    for entity, value in [
        ("number.pump_shock_threshold", 10),
        ("number.chamber_relay_2_close_at", 23.5),
        ("number.heater", 100),
    ]:
        home.call_service("number.set_value", entity_id=entity, value=value)
        home.wait_state(entity, lambda text, value=value: float(text) == value)
    assert bench.pump.settings.threshold_g == 10
    assert (bench.chamber.parameter(1, 9), site.heater.level) == (235, 255)

    home.call_service("number.set_value", entity_id="number.chamber_relay_2_close_at", value=31)
    home.wait_state("sensor.chamber_last_error", lambda text: "cannot switch on at 31 °C" in text)


def test_a_capture_gives_figures_and_a_picture(site):
    home = site.home
    site.bench.pump.vibrate(0.5, 47)
    home.call_service("button.press", entity_id="button.pump_capture")
    home.wait_state("sensor.pump_dominant_frequency", lambda text: float(text) == 47, timeout=120)
    home.wait_state("sensor.pump_velocity_rms", lambda text: abs(float(text) - 11.74) < 0.05)
    picture = home.wait_state("image.pump_spectrum")["attributes"]["entity_picture"]
    assert home.rest("GET", picture).startswith(b"\x89PNG")


def test_a_fault_and_a_silence_are_never_numbers(site):
    home, chamber = site.home, site.bench.chamber
    chamber.break_loop(1)
    home.wait_state("binary_sensor.chamber_channel_1_fault", "on", cause="broken_loop")
    home.wait_state("sensor.chamber_channel_1", "unknown")
    chamber.enter_menu()
    home.wait_state("sensor.chamber_channel_2", "unavailable")
    assert home.state("light.lamp")["state"] != "unavailable"
