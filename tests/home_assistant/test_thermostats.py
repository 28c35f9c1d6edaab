"""Thermostats in a real Home Assistant: by voice, in scenes, and in both systems of units."""

import time
from contextlib import ExitStack
from itertools import product
from types import SimpleNamespace
from typing import NamedTuple

import pytest

from lab2mqtt.control.scene import POWER_LEAD
from tests.support.bridge import BridgeProcess
from tests.support.home_assistant import HomeAssistant
from tests.support.lab import Lab
from tests.support.waiting import wait_until

pytestmark = [pytest.mark.xdist_group("thermostats"), pytest.mark.timeout(400)]

CHAMBER, MAT, POWER = "climate.chamber", "climate.heat_mat", "number.heat_mat_output"
CLOSE_AT, OPEN_AT = "number.chamber_relay_2_close_at", "number.chamber_relay_2_open_at"
ITALIAN_NAMES = {CHAMBER: "camera climatica", MAT: "tappetino"}
SENTENCES = {
    "en": (
        "what is the temperature of the climate chamber",
        "set the climate chamber to {} degrees",
        "turn off the heat mat",
    ),
    "it": (
        "qual è la temperatura della camera climatica",
        "imposta la camera climatica a {} gradi",
        "spegni il tappetino",
    ),
}


@pytest.fixture(scope="module")
def site(tmp_path_factory, broker, mqtt):
    folder = tmp_path_factory.mktemp
    with ExitStack() as stack:
        home = HomeAssistant(folder("home"), broker, configuration={"scene": []})
        stack.enter_context(home)
        bench = stack.enter_context(Lab()).standard(full=True)
        bench.chamber.pin(1, 20)
        devices = {name: keys | {"report_interval": 0} for name, keys in bench.devices.items()}
        devices["chamber"]["repeat_interval"] = 1
        stack.enter_context(BridgeProcess(folder("bridge"), broker, devices))
        for entity, name in ITALIAN_NAMES.items():
            home.wait_state(entity)
            home.websocket("config/entity_registry/update", entity_id=entity, aliases=[None, name])
        yield SimpleNamespace(home=home, bench=bench, mqtt=mqtt)


@pytest.fixture(autouse=True)
def from_the_datasheets_setup(site):
    points = {"relay_1_close_at": 0, "relay_1_open_at": 10}
    points |= {"relay_2_close_at": 20, "relay_2_open_at": 15, "channel_1_alarm_high": 25}
    assert site.mqtt.request("chamber", "set_settings", settings=points)["ok"]
    site.home.wait_state(CHAMBER, "heat_cool")
    yield
    assert site.home.warnings() == []


@pytest.fixture
def units(request, site):
    def choose(system):
        site.home.websocket("config/core/update", unit_system=system)
        # Entities take the new units as they are loaded again.
        site.home.reload_mqtt()
        site.home.wait_state(CHAMBER, current_temperature=20 if system == "metric" else 68)
        site.home.wait_state(MAT)

    if request.param != "metric":
        choose(request.param)
    yield request.param
    if request.param != "metric":
        choose("metric")


def wait_points(site, *expected):
    """Of relays 1 and 2, in tenths of a degree."""

    def points():
        return tuple(site.bench.chamber.parameter(1, number) for number in range(7, 11))

    wait_until(lambda: points() == expected, f"the points {expected}", 30, seen=points)


def heat(site, target):
    site.home.call_service(
        "climate.set_temperature", entity_id=MAT, temperature=target, hvac_mode="heat"
    )
    site.home.wait_state(MAT, "heat", temperature=target, hvac_action="heating")
    wait_until(lambda: site.bench.heat_mat.level == 255, "full power")


@pytest.mark.parametrize(
    ("units", "reading", "targets", "warm"),
    [
        ("metric", 20, {"en": (12, 120), "it": (11, 110)}, 40),
        ("us_customary", 68, {"en": (54, 122), "it": (52, 111)}, 104),
    ],
    indirect=["units"],
)
def test_assist_reads_sets_and_switches_off(site, units, reading, targets, warm):
    home = site.home
    for language, (ask, set_to, turn_off) in SENTENCES.items():
        answer = home.converse(ask, language)
        assert answer["response_type"] == "query_answer", answer
        assert str(reading) in answer["speech"]["plain"]["speech"]

        said, tenths = targets[language]
        answer = home.converse(set_to.format(said), language)
        assert answer["response_type"] == "action_done", answer
        wait_points(site, tenths - 100, tenths, tenths + 100, tenths + 50)
        home.wait_state(CHAMBER, temperature=said)

        heat(site, warm)
        answer = home.converse(turn_off, language)
        assert answer["response_type"] == "action_done", answer
        home.wait_state(MAT, "off")
        wait_until(lambda: site.bench.heat_mat.level == 0, "the mat to go off")


@pytest.mark.parametrize("units", ["us_customary"], indirect=True)
def test_a_converted_number_is_rounded_to_the_instruments_step(site, units):
    def set_to(entity, fahrenheit):
        site.home.wait_state(entity, unit_of_measurement="°F")
        site.home.call_service("number.set_value", entity_id=entity, value=fahrenheit)

    set_to("number.chamber_channel_1_alarm_high", 80)
    wait_until(lambda: site.bench.chamber.parameter(1, 12) == 267, "26.7 °C")
    set_to(CLOSE_AT, 70)
    wait_points(site, 0, 100, 211, 150)
    set_to("number.chamber_target_1", 53)  # from 10.5 to 11.7 °C
    wait_points(site, 12, 112, 223, 162)
    site.home.call_service("climate.set_temperature", entity_id=MAT, temperature=80)
    site.mqtt.wait_state("heat_mat/target", 26.7)
    site.home.wait_state(MAT, temperature=80.1)


def test_a_steady_measurement_is_a_new_state_only_with_repeat_interval(site):
    def updated(entity):
        return site.home.wait_state(entity)["last_updated"]

    repeated, plain = "sensor.chamber_channel_1", "sensor.pump_temperature"
    before, times = updated(plain), set()
    wait_until(lambda: times.add(updated(repeated)) or len(times) == 3, "two repeats", interval=0.2)
    assert float(site.home.state(repeated)["state"]) == 20
    assert updated(plain) == before


def test_a_regulators_mode_and_action_follow_its_relays(site):
    # A birth message, after an earlier test's reload, has the old mode sent again amid the change.
    home = site.home
    wait_until(
        lambda: home.log.rfind("birth message sent") > home.log.rfind("Disconnected from MQTT"),
        "Home Assistant's birth message",
    )
    for reading in (21, 20):  # it has then taken in all that the birth brought
        site.bench.chamber.pin(1, reading)
        home.wait_state(CHAMBER, current_temperature=reading)
    for points, mode, action in [
        ((22, 24, 21, 23), "heat", "heating"),
        ((18, 16, 19, 17), "cool", "cooling"),
        ((5, 5, 8, 8), "unknown", None),
        ((10, 12, 24, 22), "heat_cool", "idle"),
    ]:
        keys = [f"relay_{relay}_{end}_at" for relay in (1, 2) for end in ("close", "open")]
        settings = dict(zip(keys, points, strict=True))
        assert site.mqtt.request("chamber", "set_settings", settings=settings)["ok"]
        shown = {"hvac_modes": [mode], "hvac_action": action} if action else {}
        site.home.wait_state(CHAMBER, mode, **shown)


def test_only_entities_that_few_need_are_disabled_at_first(site):
    disabled = {name for name, entry in site.home.entities().items() if entry["disabled_by"]}
    assert {"sensor.pump_peak_max_x", "select.pump_analog_axis"} < disabled
    for axis in "xyz":
        site.home.wait_state(f"sensor.pump_acceleration_{axis}")


def test_the_mat_warms_its_probe(site):
    before = site.bench.probe.value(1)
    heat(site, 40)
    site.home.wait_state("sensor.probe_channel_1", lambda text: float(text) > before + 0.5)
    assert site.home.state(MAT)["attributes"]["current_temperature"] > before


@pytest.mark.parametrize("order", [(CLOSE_AT, OPEN_AT), (OPEN_AT, CLOSE_AT)])
def test_a_scene_restores_both_points_of_a_relay(site, order):
    wanted = {CLOSE_AT: 12, OPEN_AT: 21}  # turned round, which no lone edit could do
    site.home.call_service("scene.apply", entities={each: str(wanted[each]) for each in order})
    wait_points(site, 0, 100, 120, 210)
    site.home.wait_state(CHAMBER, "heat", hvac_modes=["heat"])


def test_a_scene_restores_a_thermostat_with_its_points(site):
    home = site.home
    points = [f"number.chamber_relay_1_{end}_at" for end in ("close", "open")]
    entities = [CHAMBER, "number.chamber_target_1", *points, CLOSE_AT, OPEN_AT]
    home.wait_state(CHAMBER, temperature=10)
    home.call_service("scene.create", scene_id="cold", snapshot_entities=entities)
    home.call_service("climate.set_temperature", entity_id=CHAMBER, temperature=14)
    home.wait_state(CHAMBER, temperature=14)

    home.call_service("scene.turn_on", entity_id="scene.cold")
    home.wait_state(CHAMBER, "heat_cool", temperature=10)
    wait_points(site, 0, 100, 200, 150)


class Heater(NamedTuple):
    """A state of the mat: what Home Assistant shows, the topic `mode`, and the dimmer's level."""

    shown: str
    manual: bool
    target: float
    power: str
    mode: str
    level: int


STATES = {
    "heating": Heater("heat", False, 44, "100", "heat", 255),
    "idle": Heater("heat", False, 10, "0", "heat", 0),
    "manual": Heater("heat", True, 12, "60", "off", 152),
    "off": Heater("off", False, 43, "0", "off", 0),
}


def wait_heater(site, wanted, what):
    def present():
        states = site.home.states()
        card = states[MAT]["attributes"]
        shown = states[MAT]["state"], card["preset_mode"] == "manual", card["temperature"]
        real = site.mqtt.state("heat_mat/mode"), site.bench.heat_mat.level
        return Heater(*shown, states[POWER]["state"], *real)

    wait_until(lambda: present() == wanted, f"{what}: {wanted}", seen=present, interval=0.1)


def bring_to(site, name):
    home, state = site.home, STATES[name]
    home.call_service("climate.turn_off", entity_id=MAT)
    home.call_service("climate.set_temperature", entity_id=MAT, temperature=state.target)
    if state.manual:
        home.call_service("number.set_value", entity_id=POWER, value=state.power)
    elif state.mode == "heat":
        home.call_service("climate.set_hvac_mode", entity_id=MAT, hvac_mode="heat")
    wait_heater(site, state, name)
    time.sleep(POWER_LEAD)  # any sooner, these commands would count as a part of the next scene


@pytest.mark.parametrize("saved", STATES)
def test_a_scene_restores_a_heater_from_any_state_in_any_order(site, saved):
    home, mqtt = site.home, site.mqtt
    bring_to(site, saved)
    scenes = {"a": [MAT, POWER], "b": [POWER, MAT], "card": [MAT], "power": [POWER]}
    for name, entities in scenes.items():
        home.call_service("scene.create", scene_id=name, snapshot_entities=entities)

    # One scene sends both entities' commands at once. Two scenes in a row fix their order.
    orders = [["a"], ["b"], ["card", "power"], ["power", "card"]]
    for start, order in product(STATES, orders):
        bring_to(site, start)
        for name in order:
            home.call_service("scene.turn_on", entity_id=f"scene.{name}")
        mqtt.sync()
        assert mqtt.request("heat_mat", "get_settings")["ok"]  # which follows those commands
        wait_heater(site, STATES[saved], f"{saved} from {start} by {order}")


def test_off_cuts_manual_power(site):
    bring_to(site, "manual")
    site.home.call_service("climate.set_hvac_mode", entity_id=MAT, hvac_mode="off")
    wait_heater(site, STATES["off"]._replace(target=12), "off")


@pytest.mark.parametrize("state", ["heating", "idle", "manual"])
@pytest.mark.parametrize("load", [MAT, POWER])
def test_a_shock_switches_a_thermostat_off(site, load, state):
    inputs = {"shock_events": ["event.pump_shock_event"], "loads": [CHAMBER, load]}
    blueprint = {"path": "lab2mqtt/shock_switch_off.yaml", "input": inputs}
    automation = site.home.add_automation({"use_blueprint": blueprint})
    site.home.wait_state("binary_sensor.pump_shock_armed", "on")
    bring_to(site, state)
    assert site.bench.pump.knock()
    wait_heater(site, STATES["off"]._replace(target=STATES[state].target), "off")
    site.home.wait_state(automation, current=0)
    site.home.call_service("automation.turn_off", entity_id=automation)


def test_turning_off_an_area_with_a_regulator_is_an_ordinary_refusal(site):
    home = site.home
    area = home.websocket("config/area_registry/create", name="Cellar")["area_id"]
    for name in ("chamber", "heat_mat"):
        device = home.device(f"lab2mqtt-lab-{name}")["id"]
        home.websocket("config/device_registry/update", device_id=device, area_id=area)
    bring_to(site, "heating")
    mark = site.mqtt.mark()
    home.call_service("climate.turn_off", area_id=area)

    wait_heater(site, STATES["off"]._replace(target=44), "off")
    refusal = site.mqtt.wait_state("chamber/error", since=mark).json["message"]
    home.wait_state("sensor.chamber_last_error", lambda text: refusal in text)
    assert home.state(CHAMBER)["state"] == "heat_cool"
    wait_points(site, 0, 100, 200, 150)


def test_a_cut_cable_at_full_power_is_told_by_entities_that_stay_available(site):
    home, bench = site.home, site.bench
    bring_to(site, "heating")
    bench.heat_mat.silent = True
    bench.probe.pin(1, 50)
    fault = "binary_sensor.heat_mat_thermostat_fault"
    home.wait_state(MAT, "unavailable", timeout=60)
    home.wait_state("binary_sensor.bridge_unconfirmed_off", "on")
    shown = home.wait_state(fault, "on", cause="too_hot")["attributes"]
    assert "may still be on" in shown["message"]
    assert bench.heat_mat.level == 255

    bench.heat_mat.silent = False
    home.wait_state("binary_sensor.bridge_unconfirmed_off", "off", timeout=60)
    assert bench.heat_mat.level == 0
    bench.probe.unpin(1)
