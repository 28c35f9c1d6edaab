"""The broker and Home Assistant come and go, and other bridges share the broker."""

import json

from tests.support.lab import Accelerometer, Dimmer
from tests.support.observer import Observer
from tests.support.rig import keys_for
from tests.support.waiting import wait_until

COUNTERS = ("line_load", "timeouts", "junk_bytes", "bridge/sequence")
BIRTH = ("homeassistant/status", "online")


def settled(mqtt):
    """All that is retained, but for the bridge's counters, which drift."""
    mqtt.request("bridge", "diagnostics")
    return {topic: text for topic, text in mqtt.retained().items() if not topic.endswith(COUNTERS)}


def test_a_birth_message_brings_back_everything_but_events(lab, start_lab, mqtt):
    bench = lab.standard()
    start_lab(bench)
    bench.pump.alarm()
    mqtt.wait_state("pump/shock_count", "1")
    before, mark = settled(mqtt), mqtt.mark()
    mqtt.publish(*BIRTH)
    mqtt.wait_online(since=mark)

    repeated = [each.topic for each in mqtt.messages(since=mark)]
    assert set(repeated) >= set(before)
    assert mqtt.states("pump/shock_event", mark) == []
    assert "lab2mqtt/lab/pump/shock_event" not in before
    configs = [topic for topic in repeated if topic.endswith("/config")]
    assert configs[0] == "homeassistant/device/lab2mqtt-lab/bridge/config"
    assert len(configs) == 5


def test_a_broker_that_kept_nothing_is_filled_again_and_obeyed(lab, start_lab, broker, mqtt):
    bench = lab.standard()
    bridge = start_lab(bench)
    before = settled(mqtt)
    for restarts, level in enumerate((40, 128), start=1):
        broker.kill()
        # Were it back at once, the bridge could not tell this from a hang-up on its last message.
        wait_until(lambda n=restarts: bridge.log.count("connection refused") >= n, "a refusal")
        mark = mqtt.mark()
        broker.start()
        mqtt.wait_online(since=mark)
        assert settled(mqtt).keys() == before.keys()
        mqtt.set("lamp/output", {"state": "ON", "brightness": level})
        mqtt.wait_state("lamp/output", {"state": "ON", "brightness": level})
        assert bridge.log.count("lost the broker") == restarts
    assert settled(mqtt) == before
    assert bench.lamp.levels == [128, 40, 128]


def test_it_starts_before_the_broker_the_port_and_the_device(lab, start_bridge, broker, mqtt):
    dimmer = Dimmer(level=9)
    line = lab.line(dimmer)
    dimmer.power_off()
    line.unplug()
    broker.stop()
    bridge = start_bridge({"lamp": keys_for(dimmer, line.port)}, args=["--log-level", "debug"])
    refusals = ("connection refused; is it running", "it is missing; is the adapter plugged in?")
    wait_until(lambda: all(bridge.log.count(each) >= 3 for each in refusals), "several attempts")

    broker.start()
    mqtt.wait_online()
    assert mqtt.state("lamp/availability") == "offline"
    line.plug()
    wait_until(lambda: line.received, "a probe")
    dimmer.power_on()
    mqtt.wait_online("lamp")
    assert json.loads(mqtt.state("lamp/output")) == {"state": "ON", "brightness": 9}

    said = [each.split(maxsplit=2)[2] for each in bridge.log.splitlines() if " WARNING " in each]
    assert len(said) == len(set(said))
    assert sum(refusals[0] in each for each in said) == 1
    assert f"{line.port} sent {b'$0 VER'.hex(' ')} 0d" in bridge.log
    assert f"{line.port} received {b'#1010'.hex(' ')} 0d" in bridge.log


def test_the_will_marks_a_crash_and_old_values_never_look_live(rig, mqtt):
    dimmer = Dimmer()
    unit = rig(dimmer)
    mark = mqtt.mark()
    mqtt.publish("lab2mqtt/lab/bridge/availability", "offline", retain=True)  # a late will
    mqtt.wait_online(since=mark)

    unit.bridge.kill()
    assert mqtt.wait_offline().retain
    dimmer.power_off()
    mark = mqtt.mark()
    unit.bridge.start()
    mqtt.wait_online(since=mark)
    published = [
        (each.topic, each.payload) for each in mqtt.messages(mqtt.base + "+/availability", mark)
    ]
    assert published == [
        ("lab2mqtt/lab/unit/availability", "offline"),
        ("lab2mqtt/lab/bridge/availability", "online"),
    ]
    assert unit.bridge.stop() == 0
    mqtt.wait_offline()


def test_a_retained_command_causes_no_write(rig, mqtt):
    dimmer = Dimmer(level=0)
    mqtt.set("unit/output", {"state": "ON"}, retain=True)
    mqtt.set("unit/frequency", "60 Hz", retain=True)
    request = {"address": 0, "bytes": [1]}
    mqtt.publish("lab2mqtt/lab/unit/request/write_memory", request, retain=True)
    unit = rig(dimmer)
    unit.do("get_settings")
    assert [each.command for each in dimmer.writes] == ["EEOFF"]
    assert mqtt.states("unit/response/write_memory") == mqtt.states("unit/error") == []


def test_bridges_coexist_and_a_duplicate_says_why_it_cannot_run(lab, start_bridge, broker, mqtt):
    heater = Dimmer(level=50)
    gateway = lab.gateway(heater)
    devices = {"bath": keys_for(heater, gateway.port, load="heater", poll_interval=60)}
    first = start_bridge(devices)
    mqtt.wait_online("bath")
    mark = mqtt.mark()

    sensor = Accelerometer()
    start_bridge({"bath": keys_for(sensor, lab.line(sensor).port)}, id="lab_2")
    with Observer(broker, "lab_2") as neighbour:
        neighbour.wait_online("bath")
    for duplicate in (start_bridge(devices), start_bridge({}, data_dir=first.data_dir)):
        assert duplicate.wait_exit() == 1
        assert "another lab2mqtt with the id lab is already running" in duplicate.log

    assert mqtt.request("bath", "get_settings")["ok"]
    assert mqtt.states("+/availability", mark) == []
    assert mqtt.messages("homeassistant/device/lab2mqtt-lab/#", mark) == []
    assert [each for each in mqtt.messages(since=mark) if not each.raw] == []
    assert heater.levels == [50]
    assert "lost the broker" not in first.log


def test_a_duplicate_that_started_in_an_outage_waits_for_the_other_to_stop(
    start_bridge, broker, mqtt
):
    broker.stop()
    duplicates = [start_bridge({}), start_bridge({})]
    for each in duplicates:
        each.wait_log("connection refused")
    broker.start()

    def waiting():
        return next((each for each in duplicates if "waiting for it to stop" in each.log), None)

    second = wait_until(waiting, "one of them to give way")
    duplicates.remove(second)
    assert mqtt.request("bridge", "diagnostics")["ok"]
    mark = mqtt.mark()
    duplicates[0].stop()
    mqtt.wait_offline(since=mark)
    mqtt.wait_online()
    assert second.running
