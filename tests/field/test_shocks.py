"""No shock is lost or told twice: through outages, crashes and floods."""

import json
import signal
import subprocess

from tests.support.lab import Accelerometer, Dimmer
from tests.support.rig import Rig, keys_for
from tests.support.store_files import read_store
from tests.support.waiting import wait_until

STATUS = "homeassistant/status"


def events(unit, since=0):
    told = map(json.loads, unit.states("shock_event", since))
    return [(each["event_type"], each["count"]) for each in told]


def wait_events(unit, expected, since=0):
    __tracebackhide__ = True
    wait_until(lambda: events(unit, since) == expected, expected, seen=lambda: events(unit, since))


def wait_stored(unit, **expected):
    def stored():
        store = read_store(unit.bridge.data_dir / "lab.json")
        device = store["devices"].get("unit", {})
        unsent = sum(each["event"]["count"] for each in device.get("outbox", []))
        return device.get("shocks", {}) | {"unsent": unsent}

    wait_until(lambda: expected.items() <= stored().items(), expected, seen=stored)


def say(unit, status):
    """Returns once the bridge has heard it."""
    unit.mqtt.publish(STATUS, status)
    unit.of("bridge").do("diagnostics")


def resident_kib(process):
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(process.pid)]))


def test_alarms_of_an_outage_arrive_as_one_missed_shock(rig, broker, mqtt):
    sensor = Accelerometer()
    unit = rig(sensor, poll_interval=0.5)
    broker.kill()
    unit.bridge.wait_log("lost the broker")
    sensor.knock(3.0, "y")
    sensor.alarm(4)
    wait_stored(unit, count=5)
    mark = mqtt.mark()
    broker.start()
    mqtt.wait_online(since=mark)
    assert unit.state("shock_count") == "5"
    unit.wait("peak_max_y", "3", since=mark)
    assert events(unit) == []
    say(unit, "online")
    wait_events(unit, [("missed_shock", 5)])
    assert mqtt.json(mqtt.base + "unit/shock_event")["time"] == unit.state("last_shock")

    say(unit, "offline")
    sensor.alarm(2)
    unit.wait("shock_count", "7")
    say(unit, "online")
    wait_events(unit, [("missed_shock", 5), ("missed_shock", 2)])
    sensor.alarm()
    wait_events(unit, [("missed_shock", 5), ("missed_shock", 2), ("shock", 1)])


def test_the_count_and_what_is_unsent_survive_a_crash(rig):
    sensor = Accelerometer()
    unit = rig(sensor, poll_interval=0.5)
    sensor.alarm()
    wait_events(unit, [("shock", 1)])
    say(unit, "offline")
    sensor.alarm(3)
    wait_stored(unit, count=4, unsent=3)
    last, mark = unit.state("last_shock"), unit.mqtt.mark()
    unit.restart(crash=True)
    assert unit.states("shock_count", mark)[-1] == "4"
    assert unit.state("last_shock") >= last
    say(unit, "online")
    wait_events(unit, [("shock", 1), ("missed_shock", 3)])
    wait_stored(unit, count=4, unsent=0)


def test_a_hung_broker_is_noticed_and_what_it_never_took_is_told_later(
    lab, start_bridge, broker, mqtt
):
    sensor, heater = Accelerometer(), Dimmer(level=99)
    line = lab.line(sensor, heater, baud_rate=57600)
    devices = {
        "unit": keys_for(sensor, line.port, poll_interval=1),
        "bath": keys_for(heater, line.port, poll_interval=1, load="heater", failsafe=1),
    }
    unit = Rig(mqtt, start_bridge(devices), line)
    for device in (*devices, "bridge"):
        mqtt.wait_online(device)
    broker.send_signal(signal.SIGSTOP)
    sensor.alarm()
    wait_until(lambda: heater.level == 0, "the failsafe", 40)
    broker.kill()
    mark = mqtt.mark()
    broker.start()
    mqtt.wait_online(since=mark)
    say(unit, "online")
    wait_events(unit, [("missed_shock", 1)])
    assert heater.levels == [99, 0]


def test_changing_a_device_tells_each_of_its_shocks_once(lab, start_bridge, mqtt):
    sensor = Accelerometer()
    port = lab.line(sensor).port
    bridge = start_bridge({}, ports={port: {}})
    unit = Rig(mqtt, bridge, None)
    mqtt.wait_online()
    keys = {"type": "md_accelerometer", "port": port, "event_interval": 600}
    unit.of("bridge").do("add_device", device="unit", **keys)
    mqtt.wait_online("unit")
    for count in (1, 2):
        sensor.alarm()
        wait_stored(unit, count=count)
    unit.of("bridge").do("update_device", device="unit", name="Pump")
    unit.mqtt.wait_online("unit")
    say(unit, "offline")
    sensor.alarm(5)
    wait_stored(unit, count=7, unsent=5)
    assert events(unit) == [("shock", 1), ("shock", 1)]


def test_a_flood_is_counted_merged_explained_and_can_be_ended(rig):
    sensor, lamp = Accelerometer(), Dimmer(level=0)
    wire = {"baud_rate": 57600, "collisions": True}
    unit = rig(sensor, others={"lamp": lamp}, wire=wire, poll_interval=1)
    sensor.configure(threshold=0)
    assert sensor.alarm_rate == 400
    unit.wait_problems("alarm_flood")
    unit.wait("last_error", lambda text: '"Shock threshold" is too low' in text)
    memory, alarms = resident_kib(unit.bridge), sensor.alarms_sent
    wait_until(lambda: sensor.alarms_sent > alarms + 2000, "more alarms")
    assert resident_kib(unit.bridge) - memory < 1024

    unit.do("set_settings", settings={"shock_threshold": 1})
    assert (sensor.saved.threshold, sensor.alarm_rate) == (32, 0)
    unit.wait_problems()
    unit.wait("shock_count", str(sensor.alarms_sent))
    assert {kind for kind, _ in events(unit)} == {"shock"}
    assert sum(count for _, count in events(unit)) == sensor.alarms_sent
    times = [each.time for each in unit.mqtt.messages(unit.mqtt.base + "unit/shock_event")]
    assert len(times) <= times[-1] - times[0] + 2
    assert unit.states("availability")[-1:] == ["online"]
    assert unit.bridge.log.count('"Shock threshold" is too low') == 1
    assert lamp.levels == [0]


def test_a_flood_that_is_older_than_the_bridge_can_be_ended(rig):
    sensor = Accelerometer()
    sensor.configure(threshold=0, alarm_output=1, save=True)
    unit = rig(sensor, wire={"collisions": True}, poll_interval=1)
    unit.do("set_settings", settings={"shock_threshold": 1})
    assert (sensor.saved.threshold, sensor.alarm_rate) == (32, 0)
    unit.wait("acceleration_z", "1")
    unit.wait("shock_armed", "ON")
    assert set(unit.states("acceleration_z")) <= {"None", "1"}
