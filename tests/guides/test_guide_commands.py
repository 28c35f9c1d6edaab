"""The guides' commands do what their pages say. tests/home_assistant runs the automations."""

import csv
import json
import re
import shutil

import pytest

from tests.support.bridge import BridgeProcess
from tests.support.guides import blocks, commands, run, running, text_of
from tests.support.lab import Accelerometer, Dimmer, Regulator
from tests.support.rig import Rig, keys_for
from tests.support.waiting import wait_until

CELSIUS = {1: {"unit": "°C", "device_class": "temperature"}}
THERMOSTAT = {"sensor": "chamber.channel_1", "max_temperature": 70}


@pytest.fixture
def start(start_bridge, mqtt):
    def start(devices, **options):
        bridge = start_bridge(devices, **options)
        for device in (*devices, "bridge"):
            mqtt.wait_online(device)
        return bridge

    return start


def heated_chamber(lab, chamber, mat):
    return {
        "chamber": keys_for(chamber, lab.line(chamber).port, channels=CELSIUS),
        "mat": keys_for(mat, lab.line(mat).port, load="heater", thermostat=THERMOSTAT),
    }


def heat(mqtt, mat):
    mqtt.wait_state("mat/current_temperature", lambda text: text != "None")
    mqtt.set("mat/target", "60")
    mqtt.set("mat/mode", "heat")
    wait_until(lambda: mat.level, "the mat to heat")


def test_a_run_is_logged_with_and_without_a_bridge(lab, start, mqtt):
    status, log, log_directly = commands("log")
    header, *examples = csv.reader(blocks("log", "text")[0].splitlines())
    chamber, lamp = Regulator(), Dimmer(level=102)
    devices = {"chamber": keys_for(chamber, lab.line(chamber).port, channels=CELSIUS)}
    bridge = start(devices | {"lamp": keys_for(lamp, lab.line(lamp).port)})
    file = bridge.folder / "run.csv"

    def rows():
        return list(csv.reader(file.read_text("utf-8").splitlines())) if file.exists() else []

    def wait_row(cells):
        wait_until(lambda: cells in [row[1:] for row in rows()[-1:]], f"{cells}", 60, seen=rows)

    assert "channel_1" in run(status, bridge)
    with running(log, bridge):
        wait_row(examples[0][1:])
        chamber.show_error(1, "E4")
        wait_row(examples[1][1:])
        chamber.pin(1, 23.5)
        chamber.show_error(1, None)
        wait_row(["23.5", "40"])
    bridge.stop()
    earlier = rows()
    chamber.pin(1, 24.5)
    with running(log_directly, bridge):
        wait_row(["24.5", "40"])

    assert rows()[: len(earlier)] == earlier
    assert rows()[0] == header
    for time, *_ in rows()[1:]:  # the parts that the page's formula cuts out
        assert re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d", f"{time[:10]} {time[11:19]}")
    assert lamp.levels == [102]


def test_a_corrected_probe_agrees_with_the_reference(lab, start, mqtt):
    save, correct, resume, undo = commands("calibrate-probe")
    table = re.findall(r"\| (?:Low|High) \| (\S+) \| (\S+) \|", text_of("calibrate-probe"))
    chamber, mat = Regulator(), Dimmer(level=0)
    before = chamber.setups[1]
    chamber.pin(1, 0.5)
    bridge = start(heated_chamber(lab, chamber, mat))
    heater = Rig(mqtt, bridge, None, "mat")
    heat(mqtt, mat)

    def wait_stopped():
        heater.wait_cause("sensor_changed")
        heater.wait("mode", "off")
        assert mat.level == 0

    run(save, bridge)
    saved = json.loads((bridge.folder / "before.json").read_text("utf-8"))["settings"]
    assert (saved["channel_1_scale_start"], saved["channel_1_scale_end"]) == (-30, 130)
    chamber.pin(1, 21)
    assert not chamber.relays[1]
    chamber.pin(1, 0.5)
    assert not chamber.relays[1]
    run(correct, bridge)
    wait_stopped()
    assert chamber.relays[1], "the corrected reading is under the relay's point of 0"
    assert chamber.setups[1]._replace(display_start=-300, display_end=1300) == before

    assert len(table) == 2
    for probe, reference in table:
        chamber.pin_signal(1, before.signal_at(float(probe) * 10))
        Rig(mqtt, bridge, None, "chamber").wait_near("channel_1", float(reference))
    run(resume, bridge)
    wait_until(lambda: mat.level, "the mat to heat again")

    run(undo, bridge)
    wait_stopped()
    assert chamber.setups[1] == before


def test_each_instrument_is_replaced(lab, start, mqtt):
    adopt_sensor, adopt_dimmer, switch_off, restore_dimmer, restore_regulator = commands("replace")
    pump, lamp, chamber = Accelerometer(5), Dimmer(12, level=0), Regulator()
    shared, rs232 = lab.line(pump, lamp, baud_rate=57600), lab.line(chamber)
    devices = {"pump": keys_for(pump, shared.port), "lamp": keys_for(lamp, shared.port)}
    bridge = start(devices | {"chamber": keys_for(chamber, rs232.port)})
    rig = Rig(mqtt, bridge, shared)
    rig.of("pump").do("set_settings", settings={"shock_threshold": 1.5})
    rig.of("lamp").do("set_settings", settings={"frequency": "20 kHz"})
    rig.of("chamber").do("set_settings", settings={"channel_1_alarm_high": 40})

    shared.remove(pump)
    shared.remove(lamp)
    rs232.remove(chamber)
    for device in ("pump", "lamp", "chamber"):
        mqtt.wait_offline(device)
    new_pump, new_lamp = Accelerometer(), Dimmer(12, baud_rate=115200)
    new_chamber = Regulator(serial_number="654321")
    shared.add(new_pump)
    shared.add(new_lamp)
    rs232.add(new_chamber)

    run(adopt_sensor, bridge)
    assert new_pump.saved == pump.saved
    run(adopt_dimmer, bridge)
    assert (new_lamp.level, new_lamp.saved.frequency) == (0, lamp.saved.frequency)
    mqtt.wait_online("chamber")
    run(restore_regulator, bridge)
    assert new_chamber.setups == chamber.setups

    used_lamp = Dimmer(12, baud_rate=57600)
    lab.call(lambda: (shared.remove(new_lamp), shared.add(used_lamp)))
    rig.of("lamp").wait_problems("settings_differ")
    run(switch_off, bridge)
    run(restore_dimmer, bridge)
    assert (used_lamp.level, used_lamp.saved.frequency) == (0, lamp.saved.frequency)


@pytest.mark.parametrize("with_data", [True, False])
def test_the_bridge_moves_to_another_computer(lab, start, broker, mqtt, tmp_path, with_data):
    mat, added = Dimmer(level=0), Dimmer(level=90)
    devices, ports = heated_chamber(lab, Regulator(), mat), {lab.line(added).port: {}}
    old = start(devices, ports=ports)
    Rig(mqtt, old, None, "bridge").do("add_device", device="lamp", **keys_for(added, *ports))
    heat(mqtt, mat)
    old.stop()
    mqtt.wait_offline()
    assert mat.level == 0

    new, mark = BridgeProcess(tmp_path, broker, devices, ports=ports), mqtt.mark()
    if with_data:
        (name,) = re.findall(r"`(\w+\.json)`", text_of("replace"))
        new.data_dir.mkdir()
        shutil.copy(old.data_dir / name, new.data_dir)
    with new:
        mqtt.wait_online("mat", since=mark)
        mqtt.wait_state("mat/mode", "heat" if with_data else "off", since=mark)
        wait_until(lambda: bool(mat.level) == with_data, "the mat to follow its mode")
        info = mqtt.wait_state("bridge/info", since=mark).json
        assert info["devices"].keys() == {*devices, *(["lamp"] if with_data else [])}
    assert added.levels == [90]
