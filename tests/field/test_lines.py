"""Faults of the wire, the adapter and the devices on it."""

import json
import os
import time

import pytest

from tests.support.lab import Accelerometer, Dimmer
from tests.support.rig import keys_for
from tests.support.waiting import wait_until

ALARM_LOOKALIKE = (60, 0x4000, 0x3C40)
"""As a reply, 40 00 3C 40 00 3C 40: two alarms of node 0, and the start of a third."""
MEASUREMENTS = ("pump/acceleration_x", "pump/acceleration_z", "lamp/output", "chamber/channel_1")


def wait_for_more(instrument, count):
    target = len(instrument.commands) + count
    wait_until(lambda: len(instrument.commands) >= target, "more requests", 40)


def test_only_a_silent_device_goes_offline_and_it_holds_nobody_up(lab, start_lab, mqtt):
    bench = lab.standard()
    start_lab(bench)
    mark = mqtt.mark()
    bench.pump.silent = True
    mqtt.wait_offline("pump", timeout=10)
    began, seen = time.monotonic(), len(bench.rs485.received)

    for brightness in range(1, 21):
        mqtt.set("lamp/output", {"state": "ON", "brightness": brightness})
        sent = mqtt.wait_state("lamp/output/set", {"state": "ON", "brightness": brightness}).time
        mqtt.wait_state("lamp/output", {"state": "ON", "brightness": brightness})
        since = [each.data for each in list(bench.rs485.received) if each.time > sent]
        ahead = b"".join(since).partition(b"PWMW")[0]
        assert ahead.count(b"\x23\x74") <= 1

    def probes():
        return [each.time for each in list(bench.rs485.received)[seen:] if each.data[0] == 0x23]

    wait_until(lambda: len(probes()) >= 3, "three probes")
    assert probes()[2] - began > 2  # 0.5 s, then twice that, and so on
    bench.pump.silent = False
    mqtt.wait_online("pump")
    changes = mqtt.messages(mqtt.base + "+/availability", mark)
    assert {each.topic for each in changes} == {"lab2mqtt/lab/pump/availability"}


def test_an_adapter_comes_back_as_another_device_node(rig):
    sensor = Accelerometer()
    unit = rig(sensor)
    node = os.path.realpath(unit.line.port)
    unit.line.unplug()
    unit.mqtt.wait_offline("unit")
    unit.bridge.wait_log("it is missing")
    assert "it is missing" in unit.refused("get_settings")["message"]
    sensor.move(gravity=0.9)
    unit.line.plug()
    assert os.path.realpath(unit.line.port) != node
    unit.mqtt.wait_online("unit")
    unit.wait_near("acceleration_z", 0.9)
    sensor.alarm()
    unit.wait("shock_count", "1")


def test_a_dead_connection_is_replaced_and_shows_in_the_diagnostics(lab, start_bridge, mqtt):
    dimmer = Dimmer()
    gateway = lab.gateway(dimmer, baud_rate=9600, timing=True)
    start_bridge({"lamp": keys_for(dimmer, gateway.port)})
    mqtt.wait_online("lamp")
    components = mqtt.json("homeassistant/device/lab2mqtt-lab/bridge/config")["components"]
    for key in ("timeouts", "junk_bytes", "line_load"):
        assert components[key]["entity_category"] == "diagnostic"
        assert mqtt.latest(components[key]["state_topic"]) == "0"

    gateway.inject(b"\xff" * 7)
    wait_for_more(dimmer, 3)
    gateway.freeze()
    mqtt.wait_offline("lamp")
    mqtt.wait_online("lamp")
    assert (gateway.connections_accepted, gateway.connections_open) == (2, 1)

    mqtt.wait_state("bridge/junk_bytes", "7", timeout=30)
    mqtt.wait_state("bridge/timeouts", lambda text: int(text) >= 3)
    mqtt.wait_state("bridge/line_load", lambda text: 5 <= int(text) <= 100)


@pytest.mark.parametrize(
    "faults",
    [
        {"echo": True},
        {"junk_before": b"\x00\xff", "junk_after": b"\xfe", "noise_rate": 5},
        {"split": 2},
    ],
    ids=["echo", "junk", "split"],
)
def test_a_faulty_adapter_gives_the_same_values(lab, start_lab, mqtt, faults):
    bench = lab.standard()
    bench.chamber.pin(1, 12.3)
    for line in bench.wires:
        line.set_faults(**faults)
    start_lab(bench)
    mqtt.set("hood_fan/output", {"percentage": 100})
    mqtt.wait_state("hood_fan/output", {"state": "ON", "percentage": 100})
    bench.pump.alarm()
    mqtt.wait_state("pump/shock_count", "1")
    wait_for_more(bench.pump, 12)

    values = [set(mqtt.states(each)) - {"None"} for each in MEASUREMENTS]
    assert values == [{"0"}, {"1"}, {'{"state": "ON", "brightness": 128}'}, {"12.3"}]
    assert mqtt.states("pump/shock_count") == ["0", "1"]
    assert bench.hood_fan.levels == [0, 255]
    ports = mqtt.request("bridge", "diagnostics")["data"]["ports"].values()
    if "split" not in faults:  # a stall of the machine may lengthen a pause
        assert [each["junk_bytes"] > 0 for each in ports] == ["junk_before" in faults] * 2


def test_a_late_reply_is_never_another_devices(rig):
    slow, other = Dimmer(1, level=11), Dimmer(2, level=22)
    first, second = Accelerometer(1), Accelerometer(2)
    first.pin(4096, 0, 8192)
    second.pin(-4096, 0, 8192)
    others = {"other": other, "first": first, "second": second}
    unit = rig(slow, others=others, wire={"baud_rate": 57600})
    for lateness in (0.3, 0.51):
        # The neighbour is slow as well, so that the late reply lands where its own is awaited.
        for late, neighbour, command in ((slow, other, "PWMR"), (first, second, 0x51)):
            late.delay_reply(lateness, command)
            neighbour.delay_reply(0.1, command, count=4)
        wait_for_more(first, 15)

    assert [json.loads(each)["brightness"] for each in unit.states("output")] == [11]
    assert [json.loads(each)["brightness"] for each in unit.of("other").states("output")] == [22]
    for key in ("acceleration_x", "peak_max_x", "peak_min_x", "mean_x"):
        assert unit.of("first").states(key) == ["0.5"]
        assert unit.of("second").states(key) == ["-0.5"]
    assert unit.of("bridge").do("diagnostics")["ports"][unit.line.port]["timeouts"] >= 2
    assert (slow.levels, other.levels) == ([11], [22])


def test_an_alarm_beside_a_reply_and_a_reply_like_an_alarm_both_arrive(rig):
    sensor, dimmer = Accelerometer(0), Dimmer(level=0)
    unit = rig(sensor, others={"lamp": dimmer}, wire={"baud_rate": 57600}, event_interval=0)
    sensor.pin(*ALARM_LOOKALIKE, command=0x51)
    unit.wait_near("acceleration_y", 2)
    wait_for_more(sensor, 10)
    assert unit.states("shock_count") == ["0"]

    sensor.pin(-4096, 0, 8192, command=0x51)
    for level, side in enumerate(("alarm_before_chance", "alarm_after_chance"), start=1):
        unit.line.disturb_reply(0x51, **{side: 1})
        unit.line.disturb_reply("PWMW", **{side: 1})
        unit.of("lamp").set("output", {"state": "ON", "brightness": level})
        unit.of("lamp").wait("output", {"state": "ON", "brightness": level})
        unit.wait("shock_count", str(2 * level))
    unit.wait("acceleration_x", "-0.5")  # a step waits for a second read
    assert unit.states("acceleration_x") == ["0", "0.0073", "-0.5"]
    assert [each.value for each in dimmer.received("PWMW")] == [1, 2]
    assert sensor.alarms_sent == 4
