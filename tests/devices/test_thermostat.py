"""A heater's thermostat, through the real bridge."""

import resource

import pytest
import yaml

from lab2mqtt.config.file import load
from lab2mqtt.config.problems import ConfigError
from tests.support.bridge import run_cli
from tests.support.lab import Dimmer, Regulator
from tests.support.rig import Rig, keys_for
from tests.support.waiting import wait_until

CELSIUS = {1: {"unit": "°C", "device_class": "temperature"}, 2: {"enabled": False}}
THERMOSTAT = {"sensor": "chamber.channel_1", "max_temperature": 45, "integral_time": 0}


@pytest.fixture
def mat(lab, start_bridge, mqtt):
    def start(*, config=None, **thermostat):
        dimmer, regulator = Dimmer(level=0), Regulator()
        regulator.pin(1, 19)
        line, probe = lab.line(dimmer), lab.line(regulator)
        keys = {"load": "heater", "failsafe": 0.5, "thermostat": THERMOSTAT | thermostat}
        devices = {
            "mat": keys_for(dimmer, line.port, **keys),
            "chamber": keys_for(regulator, probe.port, channels=CELSIUS),
        }
        unit = Rig(mqtt, start_bridge(devices, **(config or {})), line, "mat")
        unit.dimmer, unit.regulator = dimmer, regulator
        for device in ("mat", "chamber", "bridge"):
            mqtt.wait_online(device)
        unit.wait("current_temperature", "19")
        return unit

    return start


def wait_level(unit, level):
    dimmer = unit.dimmer
    wait_until(lambda: dimmer.level == level, f"level {level}", seen=lambda: dimmer.levels[-5:])


def heat(unit):
    unit.set("mode", "heat")
    unit.wait("mode", "heat")
    wait_level(unit, 127)


def test_it_regulates_with_no_broker_and_resumes_after_a_kill(mat, broker):
    unit = mat()
    climate = unit.component("thermostat")
    assert (climate["name"], climate["temperature_unit"], climate["max_temp"]) == (None, "C", 44.9)
    assert unit.component("output")["default_entity_id"] == "number.mat_output"
    unit.wait("mode", "off")
    assert (unit.state("target"), unit.state("action")) == ("20", "off")
    heat(unit)
    unit.wait("action", "heating")
    unit.set("target", "20.6666")
    unit.wait("target", "20.7")
    unit.wait("output", "85")
    assert "44.9" in unit.refused_set("target", "45")["message"]

    unit.bridge.kill()
    broker.stop()
    unit.regulator.silent = True
    unit.bridge.start()
    wait_level(unit, 0)
    unit.regulator.silent = False
    unit.regulator.pin(1, 10)
    wait_level(unit, 255)
    unit.dimmer.power_cycle()
    wait_until(lambda: unit.dimmer.levels[-2:] == [0, 255], "it to regulate on")
    polls = len(unit.dimmer.received("EES"))
    wait_until(lambda: len(unit.dimmer.received("EES")) > polls + 20, "the failsafe's time")
    assert unit.dimmer.level == 255
    assert unit.bridge.stop() == 0
    assert (unit.dimmer.level, unit.dimmer.cell_writes["level"]) == (0, 0)


def test_the_three_guards(mat):
    unit = mat(sensor_timeout=2, rise_time=1)
    heat(unit)
    unit.regulator.break_loop(1)
    unit.wait_cause("sensor")
    wait_level(unit, 0)
    assert (unit.state("mode"), unit.state("current_temperature")) == ("heat", "None")

    unit.regulator.pin(1, 10)
    unit.wait_cause("not_heating")
    unit.wait("mode", "off")
    wait_level(unit, 0)
    unit.restart(crash=True)
    assert unit.state("thermostat_fault") == "ON"

    unit.set("output", "30")
    unit.wait("thermostat_fault", "OFF")
    wait_level(unit, 75)
    unit.regulator.pin(1, 45)
    unit.wait_cause("too_hot")
    wait_level(unit, 0)
    assert unit.refused_set("mode", "heat")["code"] == "conflict"


def test_an_off_on_the_port_is_kept_by_the_next_start(mat):
    unit = mat()
    heat(unit)
    unit.bridge.kill()
    done = run_cli("set", "mat", "off", env={"LAB2MQTT_CONFIG": str(unit.bridge.config_path)})
    assert (done.returncode, unit.dimmer.level) == (0, 0), done.stderr
    unit.restart(crash=True)
    unit.wait("mode", "off")


def test_heat_is_not_resumed_from_a_disk_that_could_not_have_kept_an_off(mat):
    unit = mat(config={"unprivileged": True})
    heat(unit)
    unit.bridge.stop()
    unit.bridge.data_dir.chmod(0o555)
    unit.restart(crash=True)
    unit.wait("mode", "off")
    assert "may have missed an off" in unit.state("last_error")
    assert unit.dimmer.levels == [0, 127, 0]


def test_an_off_that_left_no_trace_on_the_disk_is_kept_by_the_broker(mat):
    unit = mat()
    heat(unit)
    # As after a read-only remount, not even an open file can grow.
    resource.prlimit(unit.bridge.pid, resource.RLIMIT_FSIZE, (0, 0))
    unit.set("mode", "off")
    unit.wait("mode", "off")
    wait_level(unit, 0)
    unit.bridge.kill()
    assert '"mode": "heat"' in (unit.bridge.data_dir / "lab.json").read_text()
    assert (unit.bridge.data_dir / "lab.lock").stat().st_size % 2 == 0
    unit.restart(crash=True)
    wait_until(lambda: unit.state("mode") != "None", "the mode, which shows once it is saved")
    assert "may have missed an off" in unit.state("last_error")
    assert (unit.state("mode"), unit.dimmer.levels) == ("off", [0, 127, 0])

    heat(unit)
    unit.restart()
    wait_level(unit, 127)


def test_a_reload_hands_over_through_off_and_a_new_unit_ends_heat(mat):
    unit = mat()
    heat(unit)
    path = unit.bridge.config_path
    path.write_text(
        path.read_text("utf-8").replace("integral_time: 0", "integral_time: 0\n      band: 1"),
        "utf-8",
    )
    unit.of("bridge").do("reload")
    wait_level(unit, 255)
    assert unit.dimmer.levels == [0, 127, 0, 255]
    path.write_text(path.read_text("utf-8").replace("°C", "°F"), "utf-8")
    unit.of("bridge").do("reload")
    unit.wait("mode", "off")
    wait_level(unit, 0)
    assert "was °C, and is now °F" in unit.state("last_error")
    assert unit.component("thermostat")["temperature_unit"] == "F"


def heater(**thermostat):
    return {"load": "heater", "thermostat": THERMOSTAT | thermostat}


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        (heater(sensor="chambre.channel_1"), "thermostat.sensor", "did you mean chamber"),
        (heater(sensor="chamber.channel_2"), "thermostat.sensor", "is not a temperature"),
        (heater(max_temperature=None), "thermostat.max_temperature", "is missing"),
        (heater() | {"load": "fan"}, "thermostat", "load: heater"),
        (heater() | {"power_on": "previous"}, "power_on", "must be off"),
        (heater() | {"gamma": 2}, "gamma", "is for a light"),
    ],
)
def test_what_does_not_fit_is_refused(tmp_path, keys, key, words):
    devices = {
        "mat": {"type": "idp_pwm1", "port": "/dev/a", **keys},
        "chamber": {"type": "do9404", "port": "/dev/b", "channels": CELSIUS},
    }
    file = tmp_path / "lab.yaml"
    file.write_text(yaml.safe_dump({"devices": devices}))
    with pytest.raises(ConfigError) as refusal:
        load(file)
    (problem,) = refusal.value.problems
    assert problem.key == f"devices.mat.{key}"
    assert words in problem.message
