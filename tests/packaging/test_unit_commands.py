"""The unit's ExecReload and ExecStopPost, run as systemd would run them."""

import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.packaging.files import text_of
from tests.support.lab import Dimmer, Regulator
from tests.support.process import Process
from tests.support.rig import keys_for
from tests.support.virtual_bridge import ledger_in
from tests.support.waiting import wait_until


class Unit(Process):
    """With /etc and /var below a folder."""

    def __init__(self, root, broker):
        text = text_of("examples/lab2mqtt.service")
        text = text.replace("/opt/lab2mqtt/bin", str(Path(sys.executable).parent))
        text = re.sub(r"(?<=[ =])/(etc|var)/", rf"{root}/\1/", text)
        self._lines = {
            name: shlex.split(rest) for name, rest in re.findall(r"(?m)^(\w+)=(.*)", text)
        }
        variables = dict(each.split("=") for each in self._lines["Environment"])
        super().__init__("unit", self._lines["ExecStart"], root, variables)
        self.file, self.store = Path(self.command[-1]), root / "var/lib/lab2mqtt/lab.json"
        self.file.parent.mkdir(parents=True)
        self._mqtt = broker.client_config

    def configure(self, devices, **more):
        self.file.write_text(yaml.safe_dump({"mqtt": self._mqtt, "devices": devices, **more}))
        return self

    def listed_loads(self):
        return [each["device"] for each in ledger_in(self.store)]

    def execute(self, name, result=None):
        env = os.environ | self.env | ({"SERVICE_RESULT": result} if result else {})
        return subprocess.run(self._lines[name], env=env, capture_output=True, text=True)


@pytest.fixture
def unit(tmp_path, broker):
    return Unit(tmp_path, broker)


def heater(dimmer, line, **keys):
    return keys_for(dimmer, line.port, load="heater", **keys)


def switch_on(*dimmers):
    for each in dimmers:
        each.exchange(f"${each.address} PWMW 200\r".encode())


def test_reload_leaves_a_heater_on(unit, lab, mqtt):
    mat, lamp = Dimmer(address=1, level=200), Dimmer(address=2)
    line = lab.line(mat, lamp)
    with unit.configure({"mat": heater(mat, line)}):
        mqtt.wait_online("mat")
        mqtt.wait_online()
        unit.configure({"mat": heater(mat, line), "lamp": keys_for(lamp, line.port)})
        assert unit.execute("ExecReload").returncode == 0
        mqtt.wait_online("lamp")
        unit.configure({}, id="other")
        assert "needs a restart" in unit.execute("ExecReload").stderr
        assert mat.levels == [200]


def test_a_crash_switches_off_what_a_stop_would_have(unit, lab, broker, mqtt):
    dimmers = mat, added, incubator, lamp = [Dimmer(address=n, level=200) for n in range(4)]
    line = lab.line(*dimmers)
    devices = {
        "mat": heater(mat, line),
        "incubator": heater(incubator, line, failsafe=0),
        "lamp": keys_for(lamp, line.port),
    }
    with unit.configure(devices):
        mqtt.wait_online()
        assert mqtt.request("bridge", "add_device", device="added", **heater(added, line))["ok"]
        mqtt.wait_online("added")
        mqtt.set("added/output", 80)
        wait_until(lambda: added.level == 204, "the added heater to be on")
        assert "added" in unit.listed_loads()
        assert "Nothing is switched off" in unit.execute("ExecStopPost", "signal").stderr
        assert mat.level == 200
        unit.kill()
    broker.stop()
    unit.file.write_text(unit.file.read_text() + "  an edit: [that was never finished")
    result = unit.execute("ExecStopPost", "signal")
    assert (result.returncode, "added: switched off" in result.stderr) == (0, True)
    assert [each.level for each in dimmers] == [0, 0, 200, 200]
    switch_on(mat)
    assert unit.execute("ExecStopPost", "exit-code").returncode == 0  # the restart met the edit
    assert mat.level == 200


def test_after_the_watchdog_with_no_store_and_no_replies(unit, lab):
    mat = Dimmer(level=200)
    mat.drop_reply(count=None)
    result = unit.configure({"mat": heater(mat, lab.line(mat))}).execute("ExecStopPost", "watchdog")
    assert (mat.level, result.returncode) == (0, 1)
    assert "mat may still be on" in result.stderr


def test_nothing_moves_after_a_clean_stop(unit, lab, mqtt):
    mat = Dimmer(level=200)
    with unit.configure({"mat": heater(mat, lab.line(mat))}):
        mqtt.wait_online("mat")
        assert unit.stop(signal.SIGTERM) == 0
    switch_on(mat)
    for result in ("success", "exit-code"):
        assert unit.execute("ExecStopPost", result).returncode == 0
    assert mat.level == 200


def test_nothing_moves_behind_a_gateway_that_a_duplicate_uses(unit, lab, start_bridge, mqtt):
    mat = Dimmer(level=200)
    devices = {"mat": heater(mat, lab.gateway(mat))}
    start_bridge(devices)
    mqtt.wait_online()
    result = unit.configure(devices).execute("ExecStopPost", "signal")
    assert "answers on the broker" in result.stderr
    assert mat.level == 200


def test_a_thermostat_goes_off_and_resumes(unit, lab, mqtt):
    mat, probe = Dimmer(level=0), Regulator()
    thermostat = {"sensor": "probe.channel_1", "max_temperature": 45}
    channels = {1: {"unit": "°C", "device_class": "temperature"}}
    devices = {
        "mat": heater(mat, lab.line(mat), failsafe=0, thermostat=thermostat),
        "probe": keys_for(probe, lab.line(probe).port, channels=channels),
    }
    with unit.configure(devices):
        mqtt.wait_online("mat")
        mqtt.wait_online()
        mqtt.set("mat/target", 40)
        mqtt.set("mat/mode", "heat")
        wait_until(lambda: mat.level and '"heat"' in unit.store.read_text(), "a stored heat")
        unit.kill()
        assert (unit.execute("ExecStopPost").returncode, mat.level) == (0, 0)
        unit.start()
        wait_until(lambda: mat.level, "the mat to heat again")
