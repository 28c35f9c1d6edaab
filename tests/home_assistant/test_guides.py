"""The guides' automations, taken from their pages, in one real Home Assistant."""

import re
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from tests.support.blueprints import notifications
from tests.support.bridge import BridgeProcess
from tests.support.guides import commands, documents, run
from tests.support.home_assistant import HomeAssistant
from tests.support.lab import Dimmer, Lab, Regulator
from tests.support.rig import QUICK
from tests.support.waiting import wait_until

pytestmark = [pytest.mark.xdist_group("guides"), pytest.mark.timeout(400)]

BUTTON_EVENTS = ["press_start", "press_end", "long_press_start", "long_press_end"]
OTHER_DEVICES = {
    "notify": [{"name": "My phone", "command_topic": "phone/mine"}],
    "sensor": [{"name": "Room humidity", "state_topic": "room", "availability_topic": "room/is"}],
    "event": [{"name": "Wall button", "state_topic": "button", "event_types": BUTTON_EVENTS}],
}


@pytest.fixture(scope="module")
def site(tmp_path_factory, broker, mqtt):
    with ExitStack() as stack:
        lab = stack.enter_context(Lab())
        site = SimpleNamespace(mqtt=mqtt, freezer=Regulator())
        site.lamp, site.fan = Dimmer(12, level=0), Dimmer(3, level=0)
        dimmers = documents("lamp-and-fan")[0]["devices"]
        freezer = documents("freezer")[0]["devices"]
        for devices, line in (
            (dimmers, lab.line(site.lamp, site.fan)),
            (freezer, lab.line(site.freezer)),
        ):
            for keys in devices.values():
                keys |= QUICK | {"port": line.port}
        site.bridge = BridgeProcess(tmp_path_factory.mktemp("bridge"), broker, dimmers | freezer)
        stack.enter_context(site.bridge)
        folder = tmp_path_factory.mktemp("home")
        site.home = HomeAssistant(folder, broker, configuration={"mqtt": OTHER_DEVICES})
        stack.enter_context(site.home)
        yield site
        assert site.home.warnings() == []


def test_a_wall_button_toggles_and_dims_until_it_is_released(site):
    home, lamp, mqtt = site.home, site.lamp, site.mqtt
    automation = home.add_automation(*documents("wall-button"))
    home.wait_state("light.lamp", "off")
    home.wait_birth()

    def button(*events):
        for event in events:
            mqtt.publish("button", {"event_type": event})
            home.wait_state("event.wall_button", event_type=event)

    def steps(since):
        mqtt.sync()
        return [each.json for each in mqtt.messages(f"{mqtt.base}lamp/output/set", since)]

    def hold_briefly():
        """Return the brightness at which the lamp comes to rest."""
        mark = mqtt.mark()
        mqtt.publish("button", {"event_type": "long_press_start"})
        wait_until(lambda: len(mqtt.states("lamp/output/set", mark)) >= 2, "two steps")
        button("long_press_end")
        home.wait_state(automation, current=0)
        brightness = steps(mark)[-1]["brightness"]
        home.wait_state("light.lamp", "on", brightness=brightness)
        return brightness

    button("press_start", "press_end")
    wait_until(lambda: lamp.level == 255, "the lamp to be on")
    home.wait_state("light.lamp", brightness=255)
    assert 3 < hold_briefly() < 255
    assert 1 < lamp.level < 255

    home.call_service("light.turn_on", entity_id="light.lamp", brightness=130, transition=0)
    home.wait_state("light.lamp", brightness=130)
    button("long_press_start")  # and its release is lost
    home.wait_state("light.lamp", brightness=3)
    home.wait_state(automation, current=0)
    assert 0 not in lamp.levels[lamp.levels.index(255) :]
    assert 3 < hold_briefly() < 255

    button("long_press_end", "press_start", "press_end")
    wait_until(lambda: lamp.level == 0, "the lamp to be off")


def test_a_fan_follows_the_humidity_and_runs_without_a_reading(site):
    home, fan, mqtt = site.home, site.fan, site.mqtt
    (config,) = documents("fan-control")
    assert config["actions"][0]["timeout"] == 60
    config["actions"][0]["timeout"] = 3
    home.wait_state("fan.hood_fan", "off")
    home.wait_birth()
    mqtt.publish("room/is", "online", retain=True)
    automation, mark = home.add_automation(config), mqtt.mark()

    def expect(state):
        home.wait_state("fan.hood_fan", state)
        home.wait_state(automation, current=0)
        assert bool(fan.level) == (state == "on")

    def report(humidity, state):
        mqtt.publish("room", humidity, retain=True)
        home.wait_state("sensor.room_humidity", humidity)
        expect(state)

    for humidity, state in [("65", "off"), ("71", "on"), ("65", "on"), ("59", "off")]:
        report(humidity, state)
    report("69", "off")
    mqtt.sync()
    sent = mqtt.states("hood_fan/output/set", mark)
    assert [each for each in sent if "OFF" in each] == sent[-1:]

    mqtt.publish("room/is", "offline", retain=True)
    expect("on")
    home.wait_state("fan.hood_fan", percentage=80)
    mqtt.publish("room/is", "online", retain=True)
    report("61", "on")

    home.stop()
    mqtt.publish("room", "50", retain=True)
    assert fan.level
    home.start()
    expect("off")


def test_a_freezers_owner_is_told_of_warmth_a_broken_probe_and_silence(site):
    home, freezer, mark = site.home, site.freezer, site.mqtt.mark()
    config = documents("freezer")[1]
    inputs = config["use_blueprint"]["input"]
    for key in ("delay", "offline_after"):
        inputs[key] /= 300
    freezer.pin(1, -20)
    home.wait_state("sensor.freezer_channel_1", lambda text: float(text) == -20)
    run(*commands("freezer"), site.bridge)
    for problem in inputs["problems"]:
        home.wait_state(problem, "off")
    home.add_automation(config)
    told = []

    def expect(pattern):
        told.append(pattern)
        messages = notifications(site, "mine", len(told), mark)
        assert len(messages) == len(told), messages
        assert re.search(pattern, messages[-1])

    freezer.pin(1, -9.5)
    expect(r"-9\.5 °C, above its limit of -15 °C")
    freezer.pin(1, -20)
    expect("the problem is over")
    freezer.pin_signal(1, 0)
    expect("(?i)^Freezer .*wire")
    freezer.pin(1, -20)
    expect("the problem is over")
    freezer.silent = True
    expect("^Freezer is offline")
    freezer.silent = False
    expect("^Freezer is online again")
    site.bridge.kill()
    expect("^lab2mqtt lab is offline")
    site.bridge.start()
