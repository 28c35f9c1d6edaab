"""One device's bug never stops another."""

from pathlib import Path

from tests.support.lab import Accelerometer, Dimmer
from tests.support.rig import keys_for
from tests.support.waiting import wait_until

BUGGY = [
    "bug_in_init",
    "bug_in_start",
    "bug_in_entities",
    "bug_in_recover",
    "bug_in_poll",
    "bug_in_availability_changed",
    "bug_in_set",
    "bug_in_act",
    "bug_in_begin_wind_down",
    "bug_in_wind_down",
    "bug_in_stop",
    "hangs",
    "always_steps_aside",
    "never_waits",
]


def test_a_heater_among_buggy_devices_obeys_and_fails_safe(lab, broker, start_bridge, mqtt):
    units = {name: Dimmer(address) for address, name in enumerate(BUGGY)}
    heater, pump = Dimmer(15, level=0), Accelerometer()
    line = lab.line(*units.values(), heater, pump, baud_rate=57600)
    devices = {name: keys_for(unit, line.port, poll_interval=1) for name, unit in units.items()}
    devices["never_waits"]["poll_interval"] = 0
    devices["pump"] = keys_for(pump, line.port)
    devices["heater"] = keys_for(heater, line.port, load="heater", failsafe=1)
    bridge = start_bridge(devices, env={"PYTHONPATH": str(Path(__file__).with_name("bugs"))})
    bridge.allow("Traceback")

    def heat(percentage):
        mqtt.set("heater/output", percentage)
        mqtt.wait_state("heater/output", str(percentage))
        assert heater.level

    for name in ("bridge", "heater", "pump", "bug_in_set", "bug_in_act"):
        mqtt.wait_online(name)
    for name in BUGGY[:5]:
        mqtt.wait_offline(name)
    mqtt.set("bug_in_set/output", "OFF")
    assert mqtt.wait_state("bug_in_set/error").json["code"] == "internal"
    assert mqtt.request("bug_in_act", "get_settings")["error"]["code"] == "internal"
    pump.alarm()
    bridge.wait_log("a listener on")
    heat(50)

    broker.kill()
    wait_until(lambda: heater.level == 0, "the failsafe")
    mark = mqtt.mark()
    broker.start()
    mqtt.wait_online(since=mark)
    heat(60)
    assert bridge.stop() == 0
    assert heater.level == 0
    assert "a planted bug" in bridge.log
