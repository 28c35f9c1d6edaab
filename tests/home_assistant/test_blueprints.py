"""Each blueprint fires exactly once for its cause, in a real Home Assistant."""

import re
import signal
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from lab2mqtt.presence import SETTLING_TIME
from tests.support.blueprints import automate, notices, notifications, show, trying
from tests.support.bridge import BridgeProcess
from tests.support.home_assistant import HomeAssistant
from tests.support.lab import Accelerometer, Dimmer, Lab
from tests.support.rig import keys_for
from tests.support.waiting import wait_until

pytestmark = [pytest.mark.xdist_group("blueprints"), pytest.mark.timeout(400)]

SHOCKS = ["event.pump_shock_event"]
ALARM, FAULT = "binary_sensor.chamber_relay_3", "binary_sensor.chamber_channel_2_fault"
LOADS = ["light.lamp", "fan.hood_fan", "number.bath"]
HARD_SHOCKS = {"shock_events": SHOCKS, "minimum": 2.5}
RUNS, CONDITION = "event.mill_run_event", "sensor.mill_condition"
PHONES = ("shocks", "problems", "hard", "failures", "runs", "long_runs", "mill", "lathe", "left")
HEATER_FAULT, CHAMBER = "binary_sensor.mat_thermostat_fault", "climate.chamber"
ODD = "*A* {{ 6 * 7 }} [b](c)"
PUMP = "Pump {{ 6 * 7 }}"  # a name is never a template
BIRTH = "birth message sent"
PROVOKED = re.compile(
    r"light\.unplugged|notify\.sold|Error returned from MQTT server|re-connecting to MQTT"
)
AUTOMATIONS = [
    ("shock_notification", {"shock_events": SHOCKS, "recipients": ["notify.shocks"]}),
    ("shock_switch_off", {"shock_events": SHOCKS, "loads": ["light.unplugged", *LOADS]}),
    ("shock_switch_off", {**HARD_SHOCKS, "loads": "light.unplugged", "recipients": "notify.left"}),
    ("shock_notification", {**HARD_SHOCKS, "recipients": ["notify.hard"]}),
    ("shock_switch_off", {**HARD_SHOCKS, "loads": ["switch.press"]}),
    ("machine_finished", {"run_events": [RUNS], "recipients": ["notify.runs"]}),
    ("machine_finished", {"run_events": RUNS, "recipients": "notify.long_runs", "minimum_run": 30}),
    ("machine_changed", {"condition_sensor": CONDITION, "recipients": ["notify.mill"]}),
    ("machine_changed", {"condition_sensor": "sensor.lathe", "recipients": ["notify.lathe"]}),
    ("shock_switch_off", {"shock_events": SHOCKS, "loads": "switch.mains", "also_missed": False}),
    ("regulator_notification", {"problems": [ALARM, FAULT], "recipients": ["notify.problems"]}),
]
OTHER_DEVICES = {
    "notify": [{"name": name, "command_topic": f"phone/{name}"} for name in (*PHONES, "any")],
    "switch": [
        *({"name": name, "command_topic": f"{name}/set"} for name in ("mains", "press")),
        {"name": "Stuck *relay*", "command_topic": "stuck/set", "state_topic": "stuck"},
        {"name": "Shaker", "command_topic": "shaker/set", "availability_topic": "shaker"},
    ],
    "number": [{"name": "Valve", "command_topic": "valve/set", "min": 0, "max": 100}],
    # A condition that the tests publish themselves, where real captures would add only time.
    "sensor": [{"name": "lathe", "state_topic": "lathe", "json_attributes_topic": "lathe/details"}],
}


@pytest.fixture(scope="module")
def site(tmp_path_factory, broker, mqtt):
    folder = tmp_path_factory.mktemp
    with ExitStack() as stack:
        lab = stack.enter_context(Lab())
        bench, bath = lab.standard(), Dimmer(address=1, level=0)
        devices = bench.devices
        devices["pump"]["name"] = PUMP
        devices["bath"] = {"type": "idp_pwm1", "port": lab.line(bath).port, "address": 1}
        devices["bath"] |= {"load": "heater", "poll_interval": 0.2}
        devices["hood_fan"]["home_assistant_failsafe"] = 1
        devices["unplugged"] = {"type": "idp_pwm1", "port": lab.line(Dimmer(2)).port, "address": 1}
        mat, thermostat = Dimmer(address=1, level=0), {"sensor": "external", "max_temperature": 45}
        devices["mat"] = keys_for(mat, lab.line(mat).port, load="heater", thermostat=thermostat)
        mill = Accelerometer(burst_duration=0.2)
        mill.move(noise=0.004)
        machine = {"name": "Mill", "machine": True, "start_delay": 0, "stop_delay": 2}
        devices["mill"] = keys_for(mill, lab.line(mill).port, poll_interval=0.5, **machine)
        # A reply that times out costs a shock's strength, and a busy machine stalls the simulators.
        ports = {bench.rs485.port: {"timeout": 3}}
        bridge = stack.enter_context(BridgeProcess(folder("bridge"), broker, devices, ports=ports))
        home = HomeAssistant(folder("home"), broker, configuration={"mqtt": OTHER_DEVICES})
        stack.enter_context(home)
        settle(home)
        automations = [automate(home, name, **inputs) for name, inputs in AUTOMATIONS]
        yield SimpleNamespace(
            bench=bench,
            bath=bath,
            mat=mat,
            mill=mill,
            bridge=bridge,
            broker=broker,
            home=home,
            mqtt=mqtt,
            switch_off=automations[1],  # the one that switches LOADS
        )
        assert [record for record in home.warnings() if not PROVOKED.search(record)] == []


def settle(home):
    home.wait_birth()
    home.wait_state("binary_sensor.pump_shock_armed", "on")
    for entity in [*LOADS, ALARM, FAULT, "binary_sensor.mill_running"]:
        home.wait_state(entity)


def restart(site, program):
    births = site.home.log.count(BIRTH)
    program.stop()
    for entity in [ALARM, *SHOCKS]:
        site.home.wait_state(entity, "unavailable")
    program.start()
    settle(site.home)
    if program is site.broker:
        wait_until(lambda: site.home.log.count(BIRTH) > births, "a new birth message", 60)
        time.sleep(SETTLING_TIME)  # the bridge would report an earlier shock as a missed one


def switch_offs(site, count, since):
    """How often each load was told to switch off, once the last one was told so many times."""

    def counts():
        commands = [f"{load.split('.')[1]}/output/set" for load in LOADS]
        return [sum(map(is_off, site.mqtt.states(command, since))) for command in commands]

    def is_off(payload):
        """The command that switched it on may reach the observer after `since`."""
        return "OFF" in payload or payload in ("0", "0.0")

    wait_until(lambda: counts()[-1] >= count, "the loads to be switched off", seen=counts)
    return counts()


def wait_pending(site, loads):
    """Wait until the automation has seen all of its loads off, except for these.

    It reads their states a moment after they change. A load that is unavailable or on again by
    then may still be running for all it knows, so it rightly switches that load off once more.
    """
    key = site.home.state(site.switch_off)["attributes"]["id"]
    automation = {"domain": "automation", "item_id": key}

    def pending():
        """Every value that the variable has had in the latest run."""
        runs = site.home.websocket("trace/list", **automation)
        latest = max(runs, key=lambda run: run["timestamp"]["start"])
        trace = site.home.websocket("trace/get", run_id=latest["run_id"], **automation)["trace"]
        changes = [step.get("changed_variables", {}) for steps in trace.values() for step in steps]
        return [change["pending"] for change in changes if "pending" in change]

    wait_until(lambda: loads in pending(), f"only {loads} to be left", seen=pending, interval=0.1)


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
    assert message.endswith(", 2.00 g on X.")

    wait_pending(site, ["light.unplugged"])
    restart(site, site.bridge)
    restart(site, site.broker)
    assert len(notifications(site, "shocks", 1, mark)) == 1
    assert switch_offs(site, 1, mark) == [1, 1, 1]


def test_a_minimum_lets_only_strong_and_unknown_shocks_through(site):
    pump, mark = site.bench.pump, site.mqtt.mark()
    for count, shock in enumerate(
        [lambda: pump.knock(1.5), lambda: pump.knock(3, "y"), lambda: pump.knock(1.5), pump.alarm],
        1,
    ):
        assert shock()
        notifications(site, "shocks", count, mark)

    strong, unknown = notifications(site, "hard", 2, mark)
    assert strong.endswith(", 3.00 g on Y.")
    assert re.search(r"1 alarm at [\d:]+\.$", unknown)
    wait_until(lambda: len(site.mqtt.payloads("press/set", mark)) > 1, "the press to be told twice")
    assert site.mqtt.payloads("press/set", mark) == ["OFF", "OFF"]


def test_a_weak_shock_does_not_hide_a_strong_one_just_before_it(site):
    site.home.wait_state("binary_sensor.pump_shock", "off")  # or the two would be one event
    pump, mqtt, mark = site.bench.pump, site.mqtt, site.mqtt.mark()
    site.home.send_signal(signal.SIGSTOP)  # so that both strengths wait for it at once
    try:
        for g in (3, 1.5):
            assert pump.knock(g)
            mqtt.wait_state(
                "pump/shock_peak", lambda text, g=g: text.startswith(f"{g}"), since=mark
            )
    finally:
        site.home.send_signal(signal.SIGCONT)

    assert len(notifications(site, "shocks", 2, mark)) == 2
    assert len(notifications(site, "hard", 1, mark)) == 1
    mqtt.wait_for("press/set", since=mark)
    assert mqtt.payloads("press/set", mark) == ["OFF"]


def test_a_later_shocks_strength_is_not_taken_for_this_ones(site):
    """What the test above meets only now and then."""
    mqtt, mark, pump = site.mqtt, site.mqtt.mark(), site.mqtt.base + "pump"
    now = datetime.now(UTC)
    this, later = (now - timedelta(seconds=0.5)).isoformat(), now.isoformat()
    weak = {"event_peak": 1.5, "axis": "x", "clipped": False, "since": this, "time": later}
    mqtt.publish(f"{pump}/shock_peak/attributes", weak)
    mqtt.publish(f"{pump}/shock_event", {"event_type": "shock", "count": 1, "time": this})

    (message,) = notifications(site, "hard", 1, mark)
    assert re.search(r"1 alarm at [\d:]+\.$", message)
    notifications(site, "shocks", 1, mark)
    for command in ("press/set", "mains/set"):
        mqtt.wait_for(command, since=mark)


def test_an_unheard_shock_is_weighed_too(site):
    pump, mqtt, mark = site.bench.pump, site.mqtt, site.mqtt.mark()
    for count, g in enumerate((1.5, 3), 1):
        captured = mqtt.mark()
        site.home.call_service("button.press", entity_id="button.pump_capture")
        wait_until(lambda: pump.bursting, "the capture to begin")
        assert not pump.knock(g)
        notifications(site, "shocks", count, mark)
        mqtt.wait_state("pump/spectrum", since=captured, timeout=90)

    (strong,) = notifications(site, "hard", 1, mark)
    assert strong.endswith(", 3.00 g on X, found afterwards in the sensor's peaks.")
    mqtt.wait_for("press/set", since=mark)
    assert mqtt.payloads("press/set", mark) == ["OFF"]
    assert mqtt.payloads("mains/set", mark) == [], "this one ignores missed shocks"


@pytest.mark.parametrize("bridge_dies", [False, True])
def test_a_load_that_was_away_is_switched_off_when_it_returns(site, bridge_dies):
    home, lamp = site.home, site.bench.lamp
    home.call_service("number.set_value", entity_id="number.bath", value=50)
    home.wait_state("number.bath", "50")
    site.bath.silent = True
    home.wait_state("number.bath", "unavailable", timeout=60)
    for _ in range(2):  # the second shock's run takes over from the first's
        mark = site.mqtt.mark()
        assert site.bench.pump.knock()
        site.mqtt.wait_state("hood_fan/output/set", since=mark)
        notifications(site, "shocks", 1, mark)
    wait_pending(site, ["light.unplugged", "number.bath"])
    home.call_service("light.turn_on", entity_id="light.lamp")
    wait_until(lambda: lamp.level, "the lamp to be on")
    assert site.bath.level

    if bridge_dies:
        site.bridge.kill()
        home.wait_state("light.lamp", "unavailable")
        site.bridge.start()
        home.wait_state("light.lamp", "on")
    site.bath.silent = False
    home.wait_state("number.bath", "0", timeout=90)
    assert (site.bath.level, site.mqtt.states("bath/output/set", mark)) == (0, ["0"])
    assert lamp.level, "a load that was switched on again is left alone"


def test_loads_that_stay_away_or_stay_on_are_reported_once(site):
    home, mark = site.home, site.mqtt.mark()
    site.mqtt.publish("stuck", "ON")
    loads = ["light.unplugged", "switch.stuck_relay", "light.lamp"]
    inputs = {"loads": loads, "wait_for_loads": 1, "recipients": ["notify.failures"]}
    automation = automate(home, "shock_switch_off", shock_events=SHOCKS, **inputs)
    assert site.bench.pump.knock()

    (message,) = notifications(site, "failures", 1, mark)
    assert message.endswith("may be running: Unplugged, Stuck *relay*.")
    assert notices(site, "Not switched off", 1) == [message.replace("*", r"\*")]
    home.wait_state(automation, current=0)
    home.call_service("automation.turn_off", entity_id=automation)


def test_it_keeps_waiting_when_all_of_its_loads_are_away(site):
    home, mqtt, mark = site.home, site.mqtt, site.mqtt.mark()
    automation = automate(home, "shock_switch_off", shock_events=SHOCKS, loads=["switch.shaker"])
    for count in (1, 2):  # the second run takes over, and neither ends the other
        assert site.bench.pump.knock()
        notifications(site, "shocks", count, mark)
    home.wait_state(automation, current=1)

    mqtt.publish("shaker", "online")
    home.wait_state(automation, current=0)
    mqtt.wait_for("shaker/set", since=mark)
    assert mqtt.payloads("shaker/set", mark) == ["OFF"]
    home.call_service("automation.turn_off", entity_id=automation)


def test_it_touches_only_outputs_and_reports_the_rest(site):
    home, mqtt = site.home, site.mqtt
    others = ["climate.chamber", "number.chamber_target_2", "number.chamber_channel_2_alarm_low"]
    others += ["number.pump_shock_duration"]
    names = [home.wait_state(each)["attributes"]["friendly_name"] for each in others]
    inputs = {"loads": [*others, "number.valve"], "recipients": ["notify.failures"]}
    automation = automate(home, "shock_switch_off", shock_events=SHOCKS, **inputs)
    mark = mqtt.mark()
    assert site.bench.pump.knock()

    (message,) = notifications(site, "failures", 1, mark)
    assert message.endswith(f"may be running: {', '.join(names)}.")
    home.wait_state(automation, current=0)
    assert mqtt.payloads("valve/set", mark) == ["0"], "another maker's number is set as ever"
    for device in ("chamber", "pump"):
        assert mqtt.messages(f"{mqtt.base}{device}/+/set", mark) == []
    notifications(site, "shocks", 1, mark)
    home.call_service("automation.turn_off", entity_id=automation)


def show_lathe(site, condition):
    """As the bridge does: the attributes first."""
    began = datetime.now(UTC).isoformat() if condition == "changed" else None
    site.mqtt.publish("lathe/details", {"changed_at": began, "summary": condition}, retain=True)
    site.mqtt.publish("lathe", condition, retain=True)


def test_a_machines_change_and_the_end_of_its_run_notify_once_each(site):
    home, mill, mqtt = site.home, site.mill, site.mqtt
    mark = mqtt.mark()
    mill.vibrate(0.2, 30)
    home.wait_state("binary_sensor.mill_running", "on")
    assert mqtt.request("mill", "learn_baseline", captures=3, interval=0)["ok"]
    home.wait_state(CONDITION, "normal", timeout=120)
    mill.vibrate(0.5, 30)
    for _ in range(6):
        if mqtt.request("mill", "capture", timeout=90)["data"]["condition"] == "changed":
            break
    (changed,) = notifications(site, "mill", 1, mark)
    assert changed.startswith("Mill: Compared with normal state 1, ")

    mill.move(sines=())
    (finished,) = notifications(site, "runs", 1, mark)
    assert re.fullmatch(r"Mill: finished at \d\d:\d\d, after \d+ (s|min)\.", finished)
    restart(site, site.bridge)
    home.wait_state(CONDITION, "changed")
    for count in (1, 2):  # a change that has cleared and comes again is new
        show_lathe(site, "normal")
        home.wait_state("sensor.lathe", "normal")
        show_lathe(site, "changed")
        assert len(notifications(site, "lathe", count, mark)) == count
    assert [len(mqtt.payloads(f"phone/{each}", mark)) for each in ("mill", "runs")] == [1, 1]
    assert mqtt.payloads("phone/long_runs") == []


def test_a_long_run_passes_the_least_length(site):
    mark = site.mqtt.mark()
    finished = {"event_type": "finished", "duration": 3900, "time": datetime.now(UTC).isoformat()}
    site.mqtt.publish("lab2mqtt/lab/mill/run_event", finished)
    for phone in ("long_runs", "runs"):
        (message,) = notifications(site, phone, 1, mark)
        assert message.endswith(", after 1 h 5 min.")


def test_an_alarm_and_a_fault_notify_once_each(site):
    chamber, home = site.bench.chamber, site.home
    mark = site.mqtt.mark()
    chamber.pin(1, 30)
    notifications(site, "problems", 1, mark)
    restart(site, site.bridge)  # the alarm stands, and is not new
    chamber.show_error(2, "E4")
    alarm, fault = notifications(site, "problems", 2, mark)
    assert alarm.count("Climate chamber") == 1
    assert re.search(r"30(\.0)? °C, above", alarm)
    assert home.state(FAULT)["attributes"]["message"] in fault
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


def test_only_a_problem_that_outlasts_the_delay_is_reported_and_cleared(site):
    door, freezer, lost = sensors = [f"binary_sensor.{each}" for each in ("door", "cold", "lost")]
    for sensor in sensors:
        show(site, sensor, "off")
    inputs = {"problems": sensors, "recipients": "notify.any", "delay": 0.05, "all_clear": True}
    with trying(site, "regulator_notification", **inputs) as entity:
        mark, began = site.mqtt.mark(), time.monotonic()
        show(site, door, "on", message="The door is open.")
        show(site, door, "off")
        show(site, freezer, "on", message=ODD)
        show(site, lost, "on", message="It is too warm.")
        show(site, lost, "unavailable")
        notifications(site, "any", 1, mark)
        assert time.monotonic() - began >= 3
        told = [ODD, "It is too warm. There is no reading now, so it may not be over."]
        assert notifications(site, "any", 2, mark) == told

        for state in ("unavailable", "on", "unknown", "off"):
            show(site, freezer, state, friendly_name="Freezer")
        notifications(site, "any", 3, mark)
        show(site, lost, "off", friendly_name="Oven")
        site.home.wait_state(entity, current=0)
        told += ["Freezer: the problem is over.", "Oven: the problem is over."]
        assert notifications(site, "any", 4, mark) == told


def test_a_standing_problem_is_repeated_until_it_is_over(site):
    sensor, mark = "binary_sensor.older_bridge", site.mqtt.mark()
    show(site, sensor, "on", friendly_name="Fault", cause="E4")
    inputs = {"problems": sensor, "recipients": "notify.any", "repeat_every": 0.02}
    with trying(site, "regulator_notification", **inputs) as entity:
        notifications(site, "any", 3, mark)
        show(site, sensor, "off")
        site.home.wait_state(entity, current=0)
        first, *others = notifications(site, "any", 3, mark)
        assert first == "Fault: E4."
        assert all(re.match(r"Reminder: Fault: E4\. It began at [\d :-]+\.$", it) for it in others)


def test_a_heaters_fault_and_a_load_that_may_be_on_are_never_delayed(site):
    home, mqtt, mark = site.home, site.mqtt, site.mqtt.mark()
    sensors = [HEATER_FAULT, "binary_sensor.bridge_unconfirmed_off"]
    inputs = {"problems": sensors, "recipients": "notify.any", "delay": 60}
    with trying(site, "regulator_notification", **inputs):
        mqtt.set("mat/external_temperature", "20")
        mqtt.set("mat/target", "40")
        mqtt.set("mat/mode", "heat")
        wait_until(lambda: site.mat.level, "the mat to heat")
        site.mat.silent = True
        mqtt.set("mat/external_temperature", "50")
        told = notifications(site, "any", 2, mark)
        for sensor in sensors:
            message = home.state(sensor)["attributes"]["message"]
            assert sum(message[:40] in each for each in told) == 1
    site.mat.silent = False
    mqtt.set("mat/external_temperature", "20")
    home.wait_state(sensors[1], "off", timeout=60)
    mqtt.set("mat/mode", "off")
    home.wait_state(HEATER_FAULT, "off")


def test_an_instrument_is_offline_though_its_fault_stays_available(site):
    site.home.wait_state("climate.mat")
    inputs = {"problems": HEATER_FAULT, "offline_after": 0.01}
    with trying(site, "regulator_notification", **inputs) as entity:
        assert site.home.state(entity)["attributes"]["current"] == 0
        site.mat.silent = True
        (notice,) = notices(site, "Offline", 1)
        assert notice.startswith("Mat is offline, ")
        assert site.home.state(HEATER_FAULT)["state"] != "unavailable"
        site.mat.silent = False
        site.home.wait_state(entity, current=0)
        assert notices(site, "All clear", 0) == []


def test_an_offline_instrument_is_named_and_an_offline_bridge_stands_for_all(site):
    home, mark = site.home, site.mqtt.mark()
    home.wait_state("climate.mat")
    inputs = {"problems": [HEATER_FAULT, ALARM], "offline_after": 0.05, "all_clear": True}
    inputs |= {"instruments": [home.device("lab2mqtt-lab-unplugged")["id"]]}
    with trying(site, "regulator_notification", recipients="notify.any", **inputs):
        notifications(site, "any", 1, mark)
        site.mat.silent = True
        notifications(site, "any", 2, mark)
        site.bridge.kill()
        notifications(site, "any", 3, mark)
        site.mat.silent = False
        site.bridge.start()
        settle(home)
        told = [re.split("[,.]", each)[0] for each in notifications(site, "any", 5, mark)]
    assert told[:3] == ["Unplugged is offline", "Mat is offline", "lab2mqtt lab is offline"]
    assert sorted(told[3:]) == ["Mat is online again", "lab2mqtt lab is online again"]


def test_a_tilt_is_reported_once_if_it_lasts(site):
    gate, shelf = sensors = ["sensor.gate", "sensor.shelf"]

    def tilt(sensor, *states):
        for state in states:
            show(site, sensor, state, unit_of_measurement="°", friendly_name=sensor[7:])

    for sensor in sensors:
        tilt(sensor, 0)
    inputs = {"tilt_sensors": sensors, "recipients": "notify.any", "lasting": 2}
    with trying(site, "tilt_notification", **inputs) as entity:
        mark = site.mqtt.mark()
        tilt(gate, 40, 14)
        tilt(shelf, 20, 30)
        told = ["shelf has tipped: it is 30° from where it should be."]
        assert notifications(site, "any", 1, mark) == told

        tilt(shelf, 14, 16, "unavailable", 30)
        tilt(gate, 90, "unavailable")
        told += ["gate has tipped: it is 90° from where it should be."]
        told[-1] += " Its sensor has given no reading since."
        assert notifications(site, "any", 2, mark) == told

        for sensor in sensors:
            tilt(sensor, 1)
        site.home.wait_state(entity, current=0)
        tilt(shelf, 30)
        assert notifications(site, "any", 3, mark) == [*told, told[0]]


def test_a_sensor_with_no_reference_is_named_and_only_its_tipping_counts(site):
    home, pump, mqtt = site.home, site.bench.pump, site.mqtt
    with trying(site, "tilt_notification", tilt_sensors="sensor.pump_tilt", lasting=0) as entity:
        name = PUMP.replace("*", r"\*")
        (notice,) = notices(site, "No tilt", 1)
        assert notice.startswith(f"{name} shows no tilt")
        button = home.state("button.pump_set_reference")["attributes"]["friendly_name"]
        assert f'press "{button.removeprefix(PUMP).strip()}"' in notice
        home.call_service("button.press", entity_id="button.pump_set_reference")
        home.wait_state(entity, current=0)

        mark = mqtt.mark()
        pump.vibrate(0.4, 20)
        assert pump.knock(1.5)
        notifications(site, "shocks", 1, mark)
        assert notices(site, "Tipped", 0) == []
        pump.move(pitch=30, sines=())
        expected = f"{name} has tipped: it is 30° from where it should be."
        assert notices(site, "Tipped", 1) == [expected]
    pump.move(pitch=0)


@pytest.mark.parametrize(
    ("reason", "ending"),
    [
        ({"reason": "instrument"}, " because the sensor was offline."),
        ({"reason": "broker"}, " because the bridge could not reach the broker."),
        ({}, "."),
    ],
)
def test_a_missed_shock_tells_its_reason(site, reason, ending):
    event = {"event_type": "missed_shock", "cause": "away", "count": 2, **reason}
    with trying(site, "shock_notification", shock_events="event.mill_shock_event"):
        now = datetime.now(UTC).isoformat()
        site.mqtt.publish(f"{site.mqtt.base}mill/shock_event", event | {"time": now})
        (notice,) = notices(site, "Missed shock", 1)
    assert re.fullmatch(rf"Mill: 2 alarms at [\d :-]+, reported late{ending}", notice)


def test_with_no_phone_home_assistant_shows_the_notice_as_text(site):
    show(site, "binary_sensor.odd", "on", message=ODD)
    with trying(site, "regulator_notification", problems="binary_sensor.odd"):
        assert notices(site, "Alarm", 1) == [r"\*A\* {{ 6 \* 7 }} \[b\](c)"]

    began = datetime.now(UTC).isoformat()
    show(site, "sensor.drill", "changed", changed_at=began, summary="It rattles.")
    with trying(site, "machine_changed", condition_sensor="sensor.drill"):
        assert notices(site, "Condition changed", 1) == ["sensor.drill: It rattles."]

    mark = site.mqtt.mark()
    finished = {"event_type": "finished", "duration": 5, "time": began}
    with (
        trying(site, "machine_finished", run_events=RUNS),
        trying(site, "machine_finished", run_events=RUNS, recipients="notify.sold"),
    ):
        site.mqtt.publish(f"{site.mqtt.base}mill/run_event", finished)
        alone, lost = sorted(notices(site, "Finished", 2))
    assert lost == f"{alone} This could not be sent to notify.sold."
    assert notifications(site, "runs", 1, mark) == [alone]


@pytest.mark.parametrize(
    ("name", "inputs", "wrong"),
    [
        ("shock_notification", {"shock_events": [*SHOCKS, RUNS]}, RUNS),
        ("shock_switch_off", {"shock_events": RUNS, "loads": LOADS}, RUNS),
        ("shock_switch_off", {"shock_events": SHOCKS, "loads": CHAMBER}, CHAMBER),
        ("machine_finished", {"run_events": "event.mill_shock_event"}, "event.mill_shock_event"),
        ("machine_changed", {"condition_sensor": "sensor.mill_deviation"}, "sensor.mill_deviation"),
        ("tilt_notification", {"tilt_sensors": "sensor.mill_roll"}, "sensor.mill_roll"),
        ("regulator_notification", {"problems": [ALARM, "binary_sensor.gone"]}, None),
    ],
)
def test_a_wrong_choice_is_named_when_it_is_saved(site, name, inputs, wrong):
    named = site.home.state(wrong)["attributes"]["friendly_name"] if wrong else None
    with trying(site, name, **inputs) as entity:
        alias = site.home.state(entity)["attributes"]["friendly_name"]
        (notice,) = notices(site, "Wrong choice in an automation", 1)
    named = named or r"binary\_sensor.gone (not found)"
    assert notice.startswith(f'The automation "{alias}" cannot use {named}. Under ')


def test_what_happens_while_home_assistant_is_away_is_reported_once(site):
    bench, home = site.bench, site.home
    mark = site.mqtt.mark()
    assert bench.pump.knock(3)  # after which an automation waits for the unplugged light
    notifications(site, "hard", 1, mark)
    for command in ("press/set", "mains/set", "lab2mqtt/lab/bath/output/set"):
        site.mqtt.wait_for(command, since=mark)
    home.call_service("fan.turn_on", entity_id="fan.hood_fan")
    wait_until(lambda: bench.hood_fan.level, "the fan to run")
    mark = site.mqtt.mark()
    home.stop()
    site.mqtt.wait_for("homeassistant/status", "offline", since=mark)
    (left,) = notifications(site, "left", 1, mark)
    assert left.endswith("no longer waits to switch this off after a shock: Unplugged.")
    wait_until(lambda: not bench.hood_fan.level, "the fan's home_assistant_failsafe")
    count = int(site.mqtt.state("pump/shock_count"))
    assert bench.pump.alarm(3)
    site.mqtt.wait_state("pump/shock_count", str(count + 3))
    bench.chamber.pin(1, 30)
    show_lathe(site, "changed")
    site.mill.vibrate(0.2, 30)
    site.mqtt.wait_state("mill/running", "ON")
    site.mill.move(sines=())
    site.mqtt.wait_state("mill/running", "OFF")
    home.start()
    notifications(site, "shocks", 1, mark)
    assert bench.pump.knock()

    missed, last = notifications(site, "shocks", 2, mark)
    assert ": 3 alarms at " in missed
    assert missed.endswith(", reported late because Home Assistant was not listening.")
    assert ": 1 alarm at " in last
    assert switch_offs(site, 2, mark) == [2, 2, 2]
    site.mqtt.wait_for("mains/set", since=mark)
    assert site.mqtt.payloads("mains/set", mark) == ["OFF"]
    for phone in ("problems", "lathe", "runs"):
        assert len(notifications(site, phone, 1, mark)) == 1
    assert len(notifications(site, "hard", 1, mark)) == 1, "a missed shock counts as strong"
    assert site.mqtt.payloads("phone/mill", mark) == [], "a change that stands is not new"
    assert notices(site, "Wrong choice in an automation", 0) == []

    bench.chamber.unpin(1)
    home.wait_state(ALARM, "off")
