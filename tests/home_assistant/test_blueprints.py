"""Each blueprint fires exactly once for its cause, in a real Home Assistant."""

import re
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from tests.support.bridge import BridgeProcess
from tests.support.home_assistant import HomeAssistant
from tests.support.lab import Dimmer, Lab
from tests.support.mosquitto import Mosquitto
from tests.support.observer import Observer
from tests.support.waiting import wait_until

pytestmark = [pytest.mark.xdist_group("blueprints"), pytest.mark.timeout(400)]

SHOCKS = ["event.pump_shock_event"]
ALARM, FAULT = "binary_sensor.chamber_relay_3", "binary_sensor.chamber_channel_2_fault"
LOADS = ["light.lamp", "fan.hood_fan", "number.bath"]
PUMP = "Pump {{ 6 * 7 }}"  # a name is never a template
PROVOKED = re.compile(r"light\.unplugged|Error returned from MQTT server|re-connecting to MQTT")
AUTOMATIONS = [
    ("shock_notification", {"shock_events": SHOCKS, "recipients": ["notify.shocks"]}),
    ("shock_switch_off", {"shock_events": SHOCKS, "loads": ["light.unplugged", *LOADS]}),
    ("shock_switch_off", {"shock_events": SHOCKS, "loads": "switch.mains", "also_missed": False}),
    ("regulator_notification", {"problems": [ALARM, FAULT], "recipients": ["notify.problems"]}),
]
OTHER_DEVICES = {
    "notify": [{"name": name, "command_topic": f"phone/{name}"} for name in ("shocks", "problems")],
    "switch": [{"name": "mains", "command_topic": "mains/set"}],
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder("mosquitto")))
        mqtt = stack.enter_context(Observer(broker))
        lab = stack.enter_context(Lab())
        bench, bath = lab.standard(), Dimmer(address=1, level=0)
        devices = bench.devices
        devices["pump"]["name"] = PUMP
        devices["bath"] = {"type": "idp_pwm1", "port": lab.line(bath).port, "address": 1}
        devices["bath"]["load"] = "heater"
        devices["unplugged"] = {"type": "idp_pwm1", "port": lab.line(Dimmer(2)).port, "address": 1}
        bridge = stack.enter_context(BridgeProcess(folder("bridge"), broker, devices))
        home = HomeAssistant(folder("home"), broker, configuration={"mqtt": OTHER_DEVICES})
        stack.enter_context(home)
        settle(home)
        for name, inputs in AUTOMATIONS:
            home.add_automation(
                {"use_blueprint": {"path": f"lab2mqtt/{name}.yaml", "input": inputs}}
            )
        yield SimpleNamespace(
            bench=bench, bath=bath, bridge=bridge, broker=broker, home=home, mqtt=mqtt
        )
        assert [record for record in home.warnings() if not PROVOKED.search(record)] == []


def settle(home):
    home.wait_birth()
    home.wait_state("binary_sensor.pump_shock_armed", "on")
    for entity in [*LOADS, ALARM, FAULT]:
        home.wait_state(entity)


def restart(site, program):
    program.stop()
    for entity in [ALARM, *SHOCKS]:
        site.home.wait_state(entity, "unavailable")
    program.start()
    settle(site.home)


def notifications(site, phone, count, since):
    def enough():
        return len(site.mqtt.payloads(f"phone/{phone}", since)) >= count

    wait_until(enough, f"{count} notifications", 60, seen=lambda: site.mqtt.messages("phone/#"))
    site.mqtt.sync()
    return site.mqtt.payloads(f"phone/{phone}", since)


def switch_offs(site, count, since):
    """How often each load was told to switch off, once the last one was told so many times."""

    def counts():
        commands = [f"{load.split('.')[1]}/output/set" for load in LOADS]
        return [len(site.mqtt.states(command, since)) for command in commands]

    wait_until(lambda: counts()[-1] >= count, "the loads to be switched off", seen=counts)
    return counts()


def test_a_shock_notifies_and_switches_off_once(site):
    bench, home = site.bench, site.home
    outputs = [bench.lamp, bench.hood_fan, site.bath]
    home.call_service("homeassistant.turn_on", entity_id=LOADS[:2])
    home.call_service("number.set_value", entity_id="number.bath", value=50)
    wait_until(lambda: all(each.level for each in outputs), "the loads to be on")
    mark = site.mqtt.mark()

    assert bench.pump.knock()
    wait_until(lambda: not any(each.level for each in outputs), "the loads to be off")
    (message,) = notifications(site, "shocks", 1, mark)
    assert message.startswith(f"{PUMP}: 1 alarm at ")

    restart(site, site.bridge)
    restart(site, site.broker)
    assert len(notifications(site, "shocks", 1, mark)) == 1
    assert switch_offs(site, 1, mark) == [1, 1, 1]


def test_an_alarm_and_a_fault_notify_once_each(site):
    chamber, home = site.bench.chamber, site.home
    mark = site.mqtt.mark()
    chamber.pin(1, 30)
    notifications(site, "problems", 1, mark)
    restart(site, site.bridge)  # the alarm stands, and is not new
    chamber.show_error(2, "E4")
    alarm, fault = notifications(site, "problems", 2, mark)
    assert "Climate chamber" in alarm
    assert "E4" in fault

    chamber.show_error(2, None)
    chamber.unpin(1)
    for entity in (ALARM, FAULT):
        home.wait_state(entity, "off")
    site.bridge.stop()
    home.wait_state(ALARM, "unavailable")
    chamber.pin(1, 30)  # this one begins unseen, and is new
    site.bridge.start()
    assert notifications(site, "problems", 3, mark) == [alarm, fault, alarm]

    chamber.unpin(1)
    home.wait_state(ALARM, "off")
    settle(home)


def test_what_happens_while_home_assistant_is_away_is_reported_once(site):
    bench, home = site.bench, site.home
    mark = site.mqtt.mark()
    home.stop()
    site.mqtt.wait_for("homeassistant/status", "offline", since=mark)
    count = int(site.mqtt.state("pump/shock_count"))
    assert bench.pump.alarm(3)
    site.mqtt.wait_state("pump/shock_count", str(count + 3))
    bench.chamber.pin(1, 30)
    home.start()
    notifications(site, "shocks", 1, mark)
    assert bench.pump.knock()

    missed, last = notifications(site, "shocks", 2, mark)
    assert ": 3 alarms at " in missed
    assert missed.endswith(", while Home Assistant was not listening.")
    assert ": 1 alarm at " in last
    assert switch_offs(site, 2, mark) == [2, 2, 2]
    site.mqtt.wait_for("mains/set", since=mark)
    assert site.mqtt.payloads("mains/set", mark) == ["OFF"]
    assert len(notifications(site, "problems", 1, mark)) == 1

    bench.chamber.unpin(1)
    home.wait_state(ALARM, "off")
