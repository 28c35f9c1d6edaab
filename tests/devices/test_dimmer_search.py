"""A dimmer at another baud rate than its line's is found: a spare, or one on a new computer."""

import pytest

from tests.support.bridge import run_cli
from tests.support.lab import Accelerometer, Dimmer
from tests.support.rig import Rig, keys_for
from tests.support.waiting import wait_until

THERMOSTAT = {"sensor": "external", "max_temperature": 45}


def replace_with(unit, old, spare):
    unit.line.remove(old)
    unit.mqtt.wait_offline("unit")
    unit.line.add(spare)


@pytest.mark.parametrize(
    "keys", [{"load": "light"}, {"load": "heater"}, {"load": "heater", "thermostat": THERMOSTAT}]
)
def test_a_new_dimmer_is_switched_off_and_adopted_beside_a_sensor(rig, keys):
    old, spare, sensor = Dimmer(3, level=0), Dimmer(3, baud_rate=115200), Accelerometer()
    unit = rig(old, others={"pump": sensor}, wire={"baud_rate": 57600}, **keys)
    unit.do("set_settings", settings={"frequency": "20 kHz"})
    if "thermostat" in keys:
        unit.set("mode", "heat")
        unit.wait("mode", "heat")
    else:
        unit.set("output", '{"brightness": 99}' if keys["load"] == "light" else "40")
        wait_until(lambda: old.level, "the output to be on")
    replace_with(unit, old, spare)

    assert unit.do("adopt", confirm=True)["changed"] == ["frequency"]
    unit.mqtt.wait_online("unit")
    unit.wait("duty_cycle", "0")
    assert (spare.levels, spare.saved.level, spare.settings.storing) == ([255, 0], 0, False)
    assert (spare.saved.baud_rate, spare.saved.frequency) == (57600, old.saved.frequency)
    assert unit.state("mode") == ("off" if "thermostat" in keys else None)
    assert "offline" not in unit.mqtt.states("pump/availability")[1:]
    unit.wait_problems()
    assert "cannot switch off" not in unit.bridge.log.partition("was adopted")[2]


def test_both_kinds_are_adopted_with_the_bridge_stopped(rig):
    old = [Dimmer(3, level=0), Accelerometer(5)]
    spares = [Dimmer(3, baud_rate=115200), Accelerometer()]
    keys = {"load": "heater", "thermostat": THERMOSTAT}
    unit = rig(old[0], others={"pump": old[1]}, wire={"baud_rate": 57600}, **keys)
    unit.of("pump").do("set_settings", settings={"shock_threshold": 2})
    unit.set("mode", "heat")
    unit.wait("mode", "heat")
    unit.bridge.stop()
    for device, before, spare in zip(("unit", "pump"), old, spares, strict=True):
        unit.line.remove(before)
        unit.line.add(spare)
        run_cli("call", "-c", unit.bridge.config_path, device, "adopt", "confirm=true", check=True)
    assert (spares[0].level, spares[0].saved.level, spares[1].saved) == (0, 0, old[1].saved)

    mark = unit.mqtt.mark()
    unit.bridge.start()
    unit.mqtt.wait_online("unit", since=mark)
    assert unit.state("mode") == "off"


def test_adopt_names_a_wrong_dip_switch_and_touches_no_other_dimmer(rig):
    old, other, spare = Dimmer(3), Dimmer(1, level=77), Dimmer(0, baud_rate=115200)
    unit = rig(old, others={"other": other})
    unit.do("set_baud_rate", baud_rate=19200, confirm=True)
    replace_with(unit, old, spare)
    assert "One answers at address 0" in unit.refused("adopt", confirm=True)["message"]
    assert "Check the new" in unit.refused("adopt", from_address=1, confirm=True)["message"]
    assert (spare.writes, other.levels, unit.line.baud_rate) == ([], [77], 19200)


def test_a_new_data_folder_finds_the_dimmers_and_moves_no_output(lab, start_bridge, mqtt):
    dimmers = {f"d{n}": Dimmer(n, level=n, baud_rate=19200, storing=False) for n in (1, 2, 3)}
    line = lab.line(*dimmers.values())
    bridge = start_bridge({name: keys_for(each, line.port) for name, each in dimmers.items()})
    for name in dimmers:
        mqtt.wait_online(name)
    assert "was found at 19200 baud" in bridge.log
    assert not [each.writes for each in dimmers.values() if each.writes]
    Rig(mqtt, bridge, line, "d1").restart(crash=True)
    assert bridge.log.count("was found at") <= 1


def test_a_line_with_a_rate_of_its_own_keeps_it_and_says_what_to_do(lab, start_bridge, mqtt):
    dimmer = Dimmer(1, baud_rate=19200)
    line = lab.line(dimmer)
    ports = {line.port: {"baud_rate": 9600}}
    unit = Rig(mqtt, start_bridge({"unit": keys_for(dimmer, line.port)}, ports=ports), line)
    unit.wait("last_error", lambda text: "Set baud_rate: 19200 for its port" in text)
    assert not dimmer.writes
    unit.do("adopt", confirm=True)
    assert dimmer.saved.baud_rate == 9600


def test_a_line_in_use_is_never_searched(lab, start_bridge, mqtt):
    dimmer, sensor = Dimmer(1, baud_rate=19200), Accelerometer()
    line = lab.line(sensor, dimmer)
    devices = {"unit": keys_for(dimmer, line.port), "pump": keys_for(sensor, line.port)}
    bridge = start_bridge(devices)
    wait_until(lambda: "another baud rate, use the action adopt" in bridge.log, "the advice")
    assert not dimmer.received("PWMR")
