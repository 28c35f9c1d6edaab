"""A data folder that a release left opens whole: each stored value shows its effect."""

import json
import shutil
import time

import pytest

from lab2mqtt.service.last_run import remembered_presence
from lab2mqtt.store import Store
from tests.promises import test_monitoring_folder as monitoring
from tests.promises import test_tuning_folder as tuning
from tests.promises.releases import (
    MONITORING,
    RELEASES,
    TUNING,
    each_release,
    read_json,
    with_ports,
)
from tests.support.lab import Accelerometer, Dimmer, Regulator
from tests.support.rig import Rig
from tests.support.waiting import wait_until

SECTIONS = ("bridge", "devices", "ports")


class Upgrade:
    """Today's bridge on a release's file, data folder and instruments."""

    def __init__(self, release, lab, start_bridge, mqtt, folder):
        instruments = read_json(release / "instruments.json")
        self.units = {"chamber": Regulator()}
        for name, saved in instruments["saved"].items():
            self.units[name] = Accelerometer(gain=0.5) if "node" in saved else Dimmer()
            self.units[name].configure(save=True, **saved)
        self.units["press"].configure(node=7)  # where its unfinished move has left it
        file = read_json(release / "file.json")
        file["devices"]["worn"]["address"] = 13  # so that `stored_at` no longer holds
        stored = read_json(release / "data/lab.json")["devices"]
        added = {name: each["config"] for name, each in stored.items() if "config" in each}
        for name, keys in (file["devices"] | added).items():
            if keys["type"] == "idp_pwm1":
                self.units[name].address = keys["address"]
        self.lines = {}
        for line, names in instruments["wiring"].items():
            units = [self.units[name] for name in names]
            self.lines[line] = lab.line(*units, baud_rate=units[0].baud_rate)

        self.folder = shutil.copytree(release / "data", folder)
        self.stored = json.loads(with_ports((folder / "lab.json").read_text(), self.lines))
        self.devices = self.stored["devices"]
        _make_recent(self.devices)
        (folder / "lab.json").write_text(json.dumps(self.stored))
        file = json.loads(with_ports(json.dumps(file), self.lines))
        self.bridge = start_bridge(**file, data_dir=folder)
        self.mqtt = mqtt
        for device in (*self.units, "bridge"):
            mqtt.wait_online(device)

    def of(self, device):
        return Rig(self.mqtt, self.bridge, None, device)

    def listed(self, device):
        return self.mqtt.json(f"{self.mqtt.base}bridge/info")["devices"][device]


def _make_recent(devices):
    """Move the EEPROM accounts in time, as if the release had stopped just now."""
    accounts = [each["eeprom"] for each in devices.values() if "eeprom" in each]
    age = int(time.time()) - max(when for each in accounts for when in each["recent"])
    for account in accounts:
        account["recent"] = [when + age for when in account["recent"]]


def added_devices(upgrade):
    for name in ("fan", "mat", "chamber"):
        listed = upgrade.listed(name)
        assert listed["source"] == "store"
        assert _holds(listed["config"], upgrade.devices[name]["config"]), name


def _holds(whole, part):
    if isinstance(part, dict):
        return all(_holds(whole.get(key), each) for key, each in part.items())
    return whole == part


def moved_sensors(upgrade):
    assert upgrade.listed("pump")["address"] == upgrade.devices["pump"]["address"]["current"] == 9
    assert upgrade.devices["press"]["address"]["other"] == 7
    wait_until(
        lambda: upgrade.listed("press")["address"] == 7, "the unfinished move to be followed"
    )


def calibration(upgrade):
    upgrade.of("pump").wait_near("acceleration_z", 1)  # the nominal scale would make it 0.5


def chosen_alarm_output(upgrade):
    upgrade.of("pump").wait_problems("alarms_disarmed")
    assert upgrade.of("pump").state("alarm_output") == "analog"
    assert not upgrade.units["pump"].armed


def shocks(upgrade):
    pump, last = upgrade.of("pump"), upgrade.devices["pump"]["shocks"]["last"]
    assert (pump.state("shock_count"), pump.state("last_shock")) == ("5", last)
    upgrade.mqtt.publish("homeassistant/status", "online")
    told = pump.wait("shock_event").json
    assert told.items() >= {"event_type": "missed_shock", "count": 2, "time": last}.items()


def baud_rates(upgrade):
    assert upgrade.of("lamp").do("get_settings")["info"]["baud_rate"] == 19200
    assert upgrade.devices["stray"]["stray_rate"] == 9600
    assert upgrade.units["stray"].baud_rate == 115200


def stored_levels(upgrade):
    def known(name):
        return upgrade.of(name).do("get_settings")["info"]["stored_level"]

    assert (known("lamp"), known("mat"), known("worn")) == (77, 0, None)
    fan = upgrade.units["fan"]
    wait_until(lambda: fan.cell_writes["level"], "the storing that was cut short to be made good")


def unsaved_settings(upgrade):
    lamp = upgrade.of("lamp")
    lamp.do("set_settings", settings=lamp.do("get_settings")["settings"])
    writes = upgrade.units["lamp"].cell_writes
    assert (writes["frequency"], writes["delay"]) == (1, 0)


def last_settings(upgrade):
    for name, expected in (("worn", {"brightness": 40}), ("fan", {"percentage": 30})):
        upgrade.of(name).set("output", "ON")
        upgrade.of(name).wait("output", {"state": "ON", **expected})


def eeprom_accounts(upgrade):
    total, lamp = upgrade.devices["lamp"]["eeprom"]["total"], upgrade.units["lamp"]
    upgrade.of("lamp").wait("eeprom_writes", lambda text: int(text) == total + lamp.eeprom_writes)
    upgrade.of("worn").wait_problems("eeprom_budget_spent")
    assert upgrade.units["worn"].saved.level == 0
    total = upgrade.devices["chamber"].get("parameter_writes", {"total": 0})["total"]
    upgrade.of("chamber").wait("eeprom_writes", str(total))


def nothing_set_aside(upgrade):
    upgrade.bridge.stop()
    assert not list(upgrade.folder.glob("*damaged*"))
    assert read_json(upgrade.folder / "lab.json")["devices"]["mat"]["heater_setting"] == 55


# In the order in which they run, each with the keys whose effect it shows.
CHECKS = {
    added_devices: ["config"],
    moved_sensors: ["address"],
    calibration: ["counts_per_g"],
    chosen_alarm_output: ["alarm_output"],
    baud_rates: ["baud", "stray_rate"],
    stored_levels: ["stored_level", "stored_at"],
    unsaved_settings: ["unsaved"],
    last_settings: ["light_setting", "fan_setting"],
    shocks: ["shocks"],
    eeprom_accounts: ["eeprom", "parameter_writes"],
    nothing_set_aside: ["heater_setting"],  # a heater has no bare ON, so this is only kept
}
LAST_RUN = ["running", "boot", "home_assistant_left"]


@each_release
def test_each_stored_value_shows_its_effect(release, lab, start_bridge, mqtt, tmp_path):
    upgrade = Upgrade(release, lab, start_bridge, mqtt, tmp_path / "data")
    for check in CHECKS:
        check(upgrade)


@each_release
@pytest.mark.parametrize("key", [None, *LAST_RUN])
async def test_each_sign_of_an_outage_makes_home_assistant_doubted(release, key, tmp_path):
    stored = read_json(release / "data/lab.json")
    stored["bridge"]["state"] = {key: stored["bridge"]["state"][key]} if key else {}
    (tmp_path / "lab.json").write_text(json.dumps(stored))
    store = Store(tmp_path, "lab")
    store.open()
    with remembered_presence(store) as presence:
        presence.broker_connected()
        assert (presence.unsure, presence.departed) == (bool(key), key == "home_assistant_left")
    await store.close()


def test_no_stored_key_goes_unchecked():
    stores = [read_json(each / "data/lab.json") for each in (*RELEASES, *MONITORING, *TUNING)]
    entries = [
        [name] if (part, name) == ("bridge", "loads") else each  # the ledger's keys are random
        for store in stores
        for part in SECTIONS
        for name, each in store[part].items()
    ]
    checked = [*CHECKS.values(), *monitoring.CHECKS.values(), LAST_RUN, monitoring.AFTER_CRASH]
    assert set().union(*entries) == set().union(*checked, tuning.CHECKED)
