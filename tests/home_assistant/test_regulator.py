"""A DO 9404's alarms, humidifier and spread in a real Home Assistant."""

from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from tests.support.bridge import BridgeProcess
from tests.support.home_assistant import HomeAssistant
from tests.support.home_assistant_api import HomeAssistantError
from tests.support.lab import HUMIDITY_SETUP, Lab, Regulator
from tests.support.rig import keys_for
from tests.support.waiting import wait_until

pytestmark = [pytest.mark.xdist_group("regulator"), pytest.mark.timeout(400)]

HUMIDIFIER, TARGET = "humidifier.freezer_humidifier_2", "number.freezer_target_2"
SPREAD = "number.freezer_spread_2"
KEYS = [f"relay_{relay}_{end}_at" for relay in (4, 5) for end in ("close", "open")]
KEYS += ["channel_2_alarm_low", "channel_2_alarm_high"]
CHANNELS = {
    1: {"name": "Temperature", "unit": "°C", "device_class": "temperature"},
    2: {"name": "Humidity", "unit": "%", "device_class": "humidity"},
}


@pytest.fixture(scope="module")
def site(tmp_path_factory, broker, mqtt):
    folder = tmp_path_factory.mktemp
    with ExitStack() as stack:
        home = HomeAssistant(folder("home"), broker, configuration={"scene": []})
        stack.enter_context(home)
        home.wait_birth()
        regulator = Regulator(channel_2=HUMIDITY_SETUP._replace(display_end=1100))  # to 110 %
        port = stack.enter_context(Lab()).line(regulator).port
        devices = {"freezer": keys_for(regulator, port, name="Freezer", channels=CHANNELS)}
        stack.enter_context(BridgeProcess(folder("bridge"), broker, devices))
        home.wait_state(HUMIDIFIER, "on")
        yield SimpleNamespace(home=home, regulator=regulator, mqtt=mqtt, provoked=[])


@pytest.fixture(autouse=True)
def from_the_usual_setup(site):
    site.regulator.pin(2, 50)
    set_up(site, 40, 45, 60, 55, 20, 80)
    site.home.wait_state(HUMIDIFIER, "on", humidity=50, min_humidity=30, max_humidity=70)
    yield
    assert site.home.warnings() == site.provoked


def set_up(site, *values):
    """Give channel 2 its four points and two alarms."""
    settings = dict(zip(KEYS, values, strict=True))
    assert site.mqtt.request("freezer", "set_settings", settings=settings)["ok"]
    for key, value in settings.items():
        site.home.wait_state(f"number.freezer_{key}", lambda text, it=value: float(text) == it)


def wait_points(site, *expected):
    def points():
        return tuple(site.regulator.parameter(2, number) / 10 for number in range(7, 11))

    wait_until(lambda: points() == expected, f"the points {expected}", 30, seen=points)


def wait_humidifier(site, **expected):
    """An attribute that is unknown is missing."""

    def shown():
        return {key: site.home.state(HUMIDIFIER)["attributes"].get(key) for key in expected}

    wait_until(lambda: shown() == expected, f"the humidifier to show {expected}", 30, seen=shown)


def test_an_automation_gets_the_message_with_the_alarm(site):
    home, alarm = site.home, "binary_sensor.freezer_channel_1_alarm"
    message = "{{ trigger.to_state.attributes.message }}"
    notify = {"action": "persistent_notification.create", "data": {"message": message}}
    trigger = {"trigger": "state", "entity_id": [alarm, "binary_sensor.freezer_relay_3"]}
    home.add_automation(
        {"triggers": [trigger | {"to": "on"}], "actions": [notify], "mode": "queued"}
    )
    site.regulator.pin(1, -9.5)

    def notices():
        return [each["message"] for each in home.websocket("persistent_notification/get")]

    wait_until(lambda: len(notices()) == 2, "two notifications", seen=notices)
    for notice in notices():
        assert notice.startswith("Freezer temperature is -9.5 °C, below its limit of -5 °C.")
    home.wait_state(alarm, "on", side="low", limit=-5, device_class="problem")
    site.regulator.pin(1, 20)
    home.wait_state(alarm, "off", message=None)


def test_the_humidifier_shows_the_channel_and_sets_its_target(site):
    home = site.home
    for reading, shown, action in [
        (61.4, 61, "drying"),
        (50, 50, "idle"),
        (103, 100, "drying"),
        (-1, 0, "humidifying"),
        (-25, None, "idle"),  # a broken wire
    ]:
        site.regulator.pin(2, reading)
        wait_humidifier(site, current_humidity=shown, action=action)
    home.call_service("humidifier.set_humidity", entity_id=HUMIDIFIER, humidity=70)
    wait_points(site, 60, 65, 80, 75)
    home.wait_state(HUMIDIFIER, humidity=70, device_class="humidifier")


@pytest.mark.parametrize(
    ("setup", "humidity", "limits"),
    [
        ((88, 90, 94, 92, 20, 120), 91, (23, 100)),
        ((5, 6, 9.4, 8, -10, 20), 7, (0, 17)),
        ((40, 45, 60.8, 55, 40, 60.8), 50, (50, 51)),
        ((140, 145, 160, 155, 120, 180), None, (99, 100)),
    ],
)
def test_the_humidifier_takes_any_setup(site, setup, humidity, limits):
    set_up(site, *setup)
    wait_humidifier(site, humidity=humidity, min_humidity=limits[0], max_humidity=limits[1])


def test_off_is_an_ordinary_refusal(site):
    home, mark = site.home, site.mqtt.mark()
    home.call_service("humidifier.turn_on", entity_id=HUMIDIFIER)
    home.call_service("humidifier.turn_off", entity_id=HUMIDIFIER)
    assert site.mqtt.wait_state("freezer/error", since=mark).json["code"] == "conflict"
    home.wait_state("sensor.freezer_last_error", lambda text: text.startswith("Freezer cannot be"))
    assert home.state(HUMIDIFIER)["state"] == "on"


@pytest.mark.parametrize("step", [1, -1])
def test_a_scene_restores_target_spread_and_points(site, step):
    home, saved = site.home, (42, 45, 52.8, 50)
    set_up(site, *saved, 20, 80)
    home.wait_state(HUMIDIFIER, humidity=47)
    home.wait_state(TARGET, "47.4")
    entities = [HUMIDIFIER, TARGET, SPREAD, *(f"number.freezer_{key}" for key in KEYS)][::step]
    home.call_service("scene.create", scene_id="damp", snapshot_entities=entities)
    set_up(site, 30, 45, 74, 55, 20, 80)  # the scene leaves out the point that is the same
    home.wait_state(HUMIDIFIER, humidity=52)
    home.wait_state(SPREAD, "44")

    home.call_service("scene.turn_on", entity_id="scene.damp")
    wait_points(site, *saved)
    assert site.mqtt.request("freezer", "get_settings")["ok"]  # which follows those commands
    wait_points(site, *saved)


def test_a_scenes_points_come_back_even_if_home_assistant_refuses_its_target(site):
    home, saved = site.home, (74, 75, 78, 77)
    set_up(site, *saved, 20, 80)
    home.wait_state(TARGET, "76")
    entities = [TARGET, SPREAD, *(f"number.freezer_{key}" for key in KEYS)]
    home.call_service("scene.create", scene_id="wet", snapshot_entities=entities)
    set_up(site, 40, 45, 60, 55, 20, 80)
    home.wait_state(TARGET, "50", max=70)
    with pytest.raises(HomeAssistantError, match="outside valid range"):
        home.call_service("scene.turn_on", entity_id="scene.wet")
    (refusal,) = wait_until(home.warnings, "Home Assistant to log its refusal")
    site.provoked.append(refusal)
    wait_points(site, *saved)


def test_a_spread_is_converted_as_a_difference(site):
    home, spread = site.home, "number.freezer_spread_1"
    options = {"options_domain": "number", "options": {"unit_of_measurement": "°F"}}
    home.websocket("config/entity_registry/update", entity_id=spread, **options)
    home.wait_state(spread, lambda text: float(text) == 36, unit_of_measurement="°F")
    home.call_service("number.set_value", entity_id=spread, value=9)
    site.mqtt.wait_state("freezer/spread_1", "5")
