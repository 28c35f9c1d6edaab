"""A data folder that a release left amid heating and machine monitoring opens whole."""

import json
import shutil

import pytest

from tests.promises.releases import each_monitoring, read_json, with_ports
from tests.support.bridge import run_cli
from tests.support.lab import Accelerometer, Dimmer, Motion, Regulator
from tests.support.rig import Rig
from tests.support.waiting import wait_until

SAVE = 0xAA


class Site:
    """A release's file and data folder, and its instruments as the kill left them."""

    def __init__(self, fixtures, lab, folder):
        instruments = read_json(fixtures / "instruments.json")
        self.units = {
            "pump": Accelerometer(motion=Motion(noise=0.003), burst_duration=0.2),
            "door": Accelerometer(),
            "mat": Dimmer(0, level=0),
            "oven": Dimmer(1, level=0),
            "lamp": Dimmer(2, level=90),
            "chamber": Regulator(),
            "freezer": Regulator(serial_number="111111"),  # another unit has taken its place
        }
        self.units["chamber"].pin(1, 30)
        for name, settings in instruments["sensors"].items():
            self.units[name].configure(save=True, **settings["saved"])
            self.units[name].configure(**settings["in_use"])
        lines = {
            line: lab.line(*(self.units[name] for name in names))
            for line, names in instruments["wiring"].items()
        }
        self.folder = shutil.copytree(fixtures / "data", folder)
        for store in self.folder.glob("lab.json*"):
            store.write_text(with_ports(store.read_text(), lines))
        self.stored = read_json(self.folder / "lab.json")["devices"]
        self.file = json.loads(with_ports((fixtures / "file.json").read_text("utf-8"), lines))

    def start(self, start_bridge, mqtt):
        self.mqtt, self.bridge = mqtt, start_bridge(**self.file, data_dir=self.folder)
        for device in (*self.units, "bridge"):
            mqtt.wait_online(device)

    def of(self, device):
        return Rig(self.mqtt, self.bridge, None, device)


def thermostats(site):
    mat, oven = site.of("mat"), site.of("oven")
    mat.wait("mode", "heat")
    assert mat.state("target") == "30"
    # The reading is on target, so all of the power is the stored integral.
    mat.wait("output", str(round(site.stored["mat"]["thermostat_progress"]["integral"])))
    oven.wait_cause("too_hot")


def owed_off(site):
    wait_until(
        lambda: site.units["lamp"].level == 0, "the lamp, whose timer was cut off, to go off"
    )


def regulators(site):
    site.of("freezer").wait_problems("unit_changed")
    assert site.stored["freezer"]["unfinished_change"] in site.bridge.log


def unsaved_settings(site):
    door = site.of("door")
    assert not site.units["door"].received(SAVE)
    door.do("set_settings", settings={"analog_axis": "y"})
    assert site.units["door"].saved.analog_axis == 1


def events(site):
    door, pump = site.of("door"), site.of("pump")
    assert door.state("shock_peak") == "3"
    site.mqtt.publish("homeassistant/status", "online")
    told = door.wait("shock_event").json
    unsent = {
        name: [each["event"] for each in site.stored[name].get("outbox", [])]
        for name in ("door", "pump")
    }
    # Format 1 kept them in two places of their own.
    times = site.stored["door"].get("unheard_shocks") or [each["time"] for each in unsent["door"]]
    assert (told["cause"], [told["time"]]) == ("unheard", times)
    finished = unsent["pump"] or site.stored["pump"]["runs"]["untold"]
    assert [pump.wait("run_event").json] == finished


def machine(site):
    pump, hours = site.of("pump"), site.stored["pump"]["runs"]["seconds"] / 3600
    assert (pump.state("run_threshold"), pump.state("starts")) == ("0.07", "1")
    assert float(pump.state("run_time")) == pytest.approx(hours, abs=1e-5)
    site.units["pump"].vibrate(0.2, 47)
    pump.wait("running", "ON")
    assert pump.do("capture")["deviation"] < 1


def nothing_set_aside(site):
    site.bridge.stop()
    assert not list(site.folder.glob("*damaged*"))
    assert "lab2mqtt purge old" not in site.bridge.log
    devices = read_json(site.folder / "lab.json")["devices"]
    assert devices["chamber"]["last_read"] == site.stored["chamber"]["last_read"]
    assert devices["oven"]["eeprom_for_levels"] == site.stored["oven"]["eeprom_for_levels"]
    for key in {"load", "thermostat_response"} & site.stored["oven"].keys():
        assert devices["oven"][key] == site.stored["oven"][key]


# In the order in which they run, each with the keys whose effect it shows.
CHECKS = {
    thermostats: ["thermostat", "thermostat_progress", "in_use"],
    owed_off: ["off_owed"],
    regulators: ["serial_number", "unfinished_change"],
    unsaved_settings: ["saved_codes"],
    events: ["shock_peak", "unheard_shocks", "outbox"],
    machine: ["runs", "run_threshold", "baseline"],
    nothing_set_aside: [
        "other_ids",
        "last_read",
        "eeprom_for_levels",
        "load",
        "thermostat_response",
    ],
}
AFTER_CRASH = ["outputs", "loads"]


@each_monitoring
def test_each_stored_value_shows_its_effect(fixtures, lab, start_bridge, mqtt, tmp_path):
    site = Site(fixtures, lab, tmp_path / "data")
    site.start(start_bridge, mqtt)
    for check in CHECKS:
        check(site)


@each_monitoring
def test_after_crash_finds_the_outputs_with_no_device_in_the_file(fixtures, lab, tmp_path):
    site = Site(fixtures, lab, tmp_path / "data")
    site.units["mat"].configure(level=200)
    (tmp_path / "file").write_text(json.dumps({"data_dir": str(site.folder), "devices": {}}))

    run_cli("after-crash", tmp_path / "file", check=True)

    assert (site.units["mat"].level, site.units["lamp"].level) == (0, 0)
