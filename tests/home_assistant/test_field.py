"""Outages and changes, as a real Home Assistant sees them."""

import re
from types import SimpleNamespace

import pytest

from tests.support.bridge import BridgeProcess
from tests.support.home_assistant import HomeAssistant
from tests.support.lab import Lab
from tests.support.waiting import wait_until

pytestmark = [pytest.mark.xdist_group("field"), pytest.mark.timeout(400)]

ODD_NAME = "a/b + #1 {{ 6 * 7 }}"
PHONE = {"notify": [{"name": "phone", "command_topic": "phone"}]}
BLUEPRINT = {
    "path": "lab2mqtt/shock_notification.yaml",
    "input": {"shock_events": ["event.pump_shock_event"], "recipients": ["notify.phone"]},
}
PROVOKED = re.compile(
    "Error returned from MQTT server|re-connecting to MQTT"
    "|No device components to cleanup for (lamp|bridge),"  # it hears its own Delete
)


@pytest.fixture(scope="module")
def site(tmp_path_factory, broker, mqtt):
    folder = tmp_path_factory.mktemp
    with (
        Lab() as lab,
        BridgeProcess(folder("bridge"), broker, (bench := lab.standard()).devices) as bridge,
        HomeAssistant(folder("home"), broker, configuration={"mqtt": PHONE}) as home,
    ):
        home.add_automation({"use_blueprint": BLUEPRINT})
        home.wait_birth()
        yield SimpleNamespace(bench=bench, bridge=bridge, broker=broker, home=home, mqtt=mqtt)
        assert [record for record in home.warnings() if not PROVOKED.search(record)] == []


def ours(home):
    """The unique id of each of the bridge's entities, by entity id."""
    entities = {name: each["unique_id"] for name, each in home.entities().items()}
    return {name: each for name, each in entities.items() if each.startswith("lab2mqtt-")}


def test_each_shock_runs_the_blueprint_once_whatever_restarts(site):
    bridge, broker, home, mqtt = site.bridge, site.broker, site.home, site.mqtt
    pump, expected = site.bench.pump, []

    def wait_notified(alarms, missed):
        expected.append((alarms, missed))

        def notified():
            return [
                (int(re.search(r"(\d+) alarms? at", text)[1]), "reported late" in text)
                for text in mqtt.payloads("phone")
            ]

        wait_until(lambda: len(notified()) >= len(expected), expected, 60, seen=notified)
        assert notified() == expected

    home.wait_state("binary_sensor.pump_shock", "off")
    pump.alarm()
    wait_notified(1, missed=False)

    home.wait_state("binary_sensor.pump_shock", "off")  # by now the store has it
    bridge.kill()
    home.wait_state("event.pump_shock_event", "unavailable")
    bridge.start()
    home.wait_state("event.pump_shock_event")
    pump.alarm()
    wait_notified(1, missed=False)

    home.wait_state("binary_sensor.pump_shock", "off")
    broker.kill()
    bridge.wait_log("lost the broker")
    pump.alarm(3)
    broker.start()
    wait_notified(3, missed=True)

    # A power cut: Home Assistant leaves no will, and is the last to come back.
    broker.kill()
    home.kill()
    mark = mqtt.mark()
    broker.start()
    mqtt.wait_online(since=mark)
    pump.alarm()
    mqtt.wait_state("pump/shock_event", since=mark)
    for topic in mqtt.retained():  # so that only its birth message can bring them back
        if topic != mqtt.base + "bridge/availability":
            mqtt.publish(topic, "", retain=True)
    home.start()
    wait_notified(1, missed=True)

    for entity, state in [
        ("sensor.pump_shock_count", "6"),
        ("light.lamp", "on"),
        ("fan.hood_fan", "off"),
        ("binary_sensor.chamber_channel_1_fault", "off"),
        ("sensor.bridge_junk_bytes", "0"),
    ]:
        home.wait_state(entity, state)
    pump.alarm()
    wait_notified(1, missed=False)
    assert site.bench.lamp.levels == [128]


@pytest.mark.parametrize(("name", "advice"), [("lamp", "Remove a device"), ("bridge", "purge")])
def test_a_device_that_is_deleted_on_its_page_returns_and_says_why(site, name, advice):
    home = site.home
    home.wait_state("light.lamp", "on")
    before, device = ours(home), home.device(f"lab2mqtt-lab-{name}")
    home.websocket("config/device_registry/update", device_id=device["id"], name_by_user="Mine")
    home.websocket("config/device_registry/remove", device_id=device["id"])

    home.wait_state(f"sensor.{name}_last_error", lambda text: advice in text)
    wait_until(lambda: ours(home) == before, "all its entities", interval=0.2)
    home.wait_state("light.lamp", "on", brightness=128)
    returned = home.device(f"lab2mqtt-lab-{name}")
    assert (returned["id"], returned["name_by_user"]) == (device["id"], "Mine")
    assert site.bench.lamp.levels == [128]


def test_changes_to_the_file_leave_no_ghost_entity(site):
    bridge, home = site.bridge, site.home
    home.wait_state("light.lamp", "on")
    before, pump = ours(home), home.device("lab2mqtt-lab-pump")
    devices = bridge.config["devices"]
    devices["pump"]["name"] = ODD_NAME
    devices["lamp"]["load"] = "fan"
    devices["chamber"]["channels"] = {1: {"name": ODD_NAME}, 2: {"enabled": False}}
    del devices["hood_fan"]
    bridge.restart()

    home.wait_state("fan.lamp", "on", percentage=50)
    home.wait_state("sensor.pump_temperature", "31", friendly_name=f"{ODD_NAME} Temperature")
    home.wait_state("sensor.chamber_channel_1", friendly_name=f"Climate chamber {ODD_NAME}")
    gone = re.compile(
        r"hood_fan|channel_2|(target|spread|humidifier)_2|relay_[45]|light\.lamp|climate\.chamber"
    )
    expected = {name: each for name, each in before.items() if not gone.search(name)}
    expected["fan.lamp"] = before["light.lamp"]
    wait_until(
        lambda: ours(home) == expected,
        "the ghosts to go",
        seen=lambda: ours(home).keys() ^ expected,
        interval=0.2,
    )
    assert not [name for name in home.states() if gone.search(name)]
    assert home.device("lab2mqtt-lab-hood_fan") is None
    assert home.device("lab2mqtt-lab-pump")["id"] == pump["id"]
