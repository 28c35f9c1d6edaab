"""`lab2mqtt set`."""

import pytest
import yaml
from click.testing import CliRunner

from lab2mqtt.cli.live.typed import command_for
from lab2mqtt.cli.live.view import DeviceView
from lab2mqtt.cli.main import main
from tests.support.bridge import run_cli
from tests.support.lab import Accelerometer, Dimmer, Regulator
from tests.support.rig import keys_for
from tests.support.waiting import wait_until

pytestmark = pytest.mark.usefixtures("machine")


def set_in(file, *words):
    return CliRunner().invoke(main, ["set", *words, "-c", str(file)], catch_exceptions=False)


def refusal(result):
    assert (result.exit_code, result.stdout) == (1, "")
    return result.stderr


@pytest.fixture
def file_for(lab, tmp_path):
    def file_for(instrument, **keys):
        devices = {"unit": keys_for(instrument, lab.line(instrument).port, **keys)}
        (file := tmp_path / "lab.yaml").write_text(
            yaml.safe_dump({"data_dir": "data", "devices": devices})
        )
        return file

    return file_for


@pytest.mark.parametrize(
    ("load", "typed", "payload", "met", "unmet"),
    [
        (
            "light",
            "40%",
            '{"brightness": 102}',
            {"state": "ON", "brightness": 102},
            {"state": "ON"},
        ),
        ("light", "0.1 %", '{"brightness": 1}', {"brightness": 1}, {"state": "OFF"}),
        ("light", "0%", '{"brightness": 0}', {"state": "OFF"}, {"state": "ON", "brightness": 1}),
        ("light", "toggle", "toggle", {"state": "OFF"}, {"state": "ON"}),
        ("fan", "12,4", '{"percentage": 12.4}', {"percentage": 12}, {"percentage": 13}),
        ("fan", "true", "ON", {"state": "ON"}, None),
        ("heater", "Off", "0", 0, 1),
        ("heater", "40%", "40", 40, 39),
    ],
)
def test_what_is_typed_for_an_output(load, typed, payload, met, unmet):
    view = DeviceView(states={"output": '{"state": "ON"}'}, info={"config": {"load": load}})
    command = command_for("unit", view, "output", typed)
    assert (command.payload, command.is_met(met), command.is_met(unmet)) == (payload, True, False)


def test_through_the_bridge(rig):
    dimmer = Dimmer(level=255, baud_rate=57600)
    lamp = rig(dimmer, others={"pump": Accelerometer()})
    file = lamp.bridge.config_path
    result = run_cli("set", "unit", "40%", cwd=lamp.bridge.folder)
    assert (result.stdout, result.stderr) == ("unit output: ON, 40 % (brightness 102)\n", "")
    assert dimmer.level == 102
    fade = set_in(file, "unit", '{"state": "OFF", "transition": 1}')
    assert (fade.stdout, dimmer.level) == ("unit output: OFF\n", 0)
    assert set_in(file, "unit", "off").stdout == "unit output: OFF\n"
    assert set_in(file, "unit", "frequency", "2khz").stdout == "unit frequency: 2 kHz\n"
    assert set_in(file, "unit", "response_delay", "994µs").stdout.endswith(": 990 µs\n")
    assert set_in(file, "pump", "shock_threshold", "1.01").exit_code == 0

    assert "from 0 to 255, not 300" in refusal(set_in(file, "unit", "300"))
    assert "0% to 100%" in refusal(set_in(file, "unit", "101%"))
    assert "did you mean frequency?" in refusal(set_in(file, "unit", "frequncy", "1kHz"))
    assert "no 'output' that can be set" in refusal(set_in(file, "pump", "off"))
    assert "lab2mqtt call pump capture" in refusal(set_in(file, "pump", "capture", "PRESS"))
    assert "unknown device" in refusal(set_in(file, "nobody", "off"))
    assert "dirct" in set_in(file, "unit", "--dirct", "off").stderr
    assert dimmer.level == 0


def test_a_state_that_is_already_shown_does_not_confirm_a_dead_device(rig):
    dimmer = Dimmer(level=0)
    lamp = rig(dimmer, poll_interval=60)
    dimmer.power_off()
    assert "unit" in refusal(set_in(lamp.bridge.config_path, "unit", "off"))


def test_an_error_among_the_devices_does_not_keep_a_heater_on(rig):
    dimmer = Dimmer(level=0)
    bridge = rig(dimmer, load="heater").bridge
    file = bridge.config_path
    assert set_in(file, "unit", "40").exit_code == 0
    file.write_text(file.read_text() + "\n  # a note\n   new: [\n")
    result = set_in(file, "unit", "off")
    assert (result.exit_code, dimmer.level) == (0, 0)
    assert "has errors" in result.stderr
    assert "output  0 %" in run_cli("status", "-c", file).stdout
    assert set_in(file, "--direct", "unit", "off").exit_code == 2
    file.write_text("di: other\n" + file.read_text())
    assert set_in(file, "unit", "off").exit_code == 2


def test_a_negative_value(rig):
    file = rig(Regulator()).bridge.config_path
    result = set_in(file, "unit", "relay_1_close_at", "-2.5")
    assert result.stdout == "unit relay_1_close_at: -2.5\n"


def test_with_no_bridge_off_survives_a_power_cut(lab, start_bridge, mqtt):
    dimmer = Dimmer(level=255)
    bridge = start_bridge({"unit": keys_for(dimmer, lab.line(dimmer).port)})
    mqtt.wait_online()
    bridge.stop()
    result = set_in(bridge.config_path, "unit", "off")
    assert result.stdout == "unit output: OFF\n"
    assert "Using the port directly" in result.stderr
    dimmer.power_off()
    dimmer.power_on()
    assert dimmer.level == 0


def test_on_the_port_a_heater_takes_only_off(file_for):
    dimmer = Dimmer(level=255)
    file = file_for(dimmer, load="heater")
    assert "bridge" in refusal(set_in(file, "--direct", "unit", "40%"))
    assert dimmer.levels == [255]
    assert set_in(file, "--direct", "unit", "off").stdout == "unit output: 0 %\n"
    assert dimmer.level == 0


def test_on_the_port_a_fan_ends_at_its_speed(file_for):
    dimmer = Dimmer(level=0)
    file = file_for(dimmer, load="fan", kick_start=2)
    assert set_in(file, "--direct", "unit", "20", "%").stdout == "unit output: ON, 20 %\n"
    assert dimmer.level == 50


@pytest.mark.slow
def test_on_the_port_a_fade_is_not_cut_short(file_for):
    dimmer = Dimmer(level=0)
    result = set_in(file_for(dimmer, transition=1), "--direct", "unit", "on")
    assert (result.stdout, dimmer.level) == ("unit output: ON, 100 % (brightness 255)\n", 255)


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("u", ["unit"]),
        ("unit o", ["on", "off", "output"]),
        ("unit frequency 6", ["60Hz", "600Hz", "6kHz"]),
    ],
)
def test_completion(file_for, typed, offered):
    words = f"lab2mqtt set {typed}"
    shell = {"COMP_WORDS": words, "COMP_CWORD": str(words.count(" "))}
    shell |= {"_LAB2MQTT_COMPLETE": "bash_complete", "LAB2MQTT_CONFIG": str(file_for(Dimmer()))}
    completed = CliRunner().invoke(main, prog_name="lab2mqtt", env=shell).stdout
    assert completed.replace("plain,", "").split() == offered


def test_a_thermostat(lab, start_bridge, mqtt):
    mat, probe = Dimmer(level=0), Regulator()
    thermostat = {"sensor": "probe.channel_1", "max_temperature": 45}
    channels = {1: {"unit": "°C", "device_class": "temperature"}}
    channels[2] = {"unit": "%", "device_class": "humidity"}
    bridge = start_bridge(
        {
            "mat": keys_for(mat, lab.line(mat).port, load="heater", thermostat=thermostat),
            "probe": keys_for(probe, lab.line(probe).port, channels=channels),
        }
    )
    for device in ("mat", "probe", "bridge"):
        mqtt.wait_online(device)
    file = bridge.config_path
    assert set_in(file, "probe", "target_1", "12").stdout == "probe target_1: 12 °C\n"
    assert "alarm" in refusal(set_in(file, "probe", "thermostat_1", "90"))
    assert set_in(file, "probe", "humidifier_2", "55%").stdout == "probe target_2: 55 %\n"
    assert "cannot be switched off" in refusal(set_in(file, "probe", "humidifier_2", "off"))
    assert set_in(file, "mat", "thermostat", "30°C").stdout == "mat target: 30 °C\n"
    assert set_in(file, "probe", "50F").stdout == "probe target_1: 10 °C\n"
    assert "cannot be -2 °C" in refusal(set_in(file, "probe", "-2c"))
    assert set_in(file, "mat", "36.2", "°C").stdout == "mat target: 36.2 °C\n"
    converted = set_in(file, "mat", "98.6°F")
    assert (converted.stdout, mat.level) == ("mat target: 37 °C\n", 0)
    assert "`lab2mqtt set mat heat` starts it" in converted.stderr
    assert set_in(file, "mat", "heat").stdout == "mat mode: heat\n"
    assert "lights and fans" in refusal(set_in(file, "mat", "+10%"))
    mqtt.wait_state("mat/output", "100")
    manual = run_cli("set", "mat", "37", "-c", file)
    assert manual.stdout == "mat output: 37 %\n"
    assert "manual power" in manual.stderr
    assert "`lab2mqtt set mat 37°C`" in manual.stderr
    assert set_in(file, "mat", "mode", "heat").stdout == "mat mode: heat\n"
    wait_until(lambda: mat.level, "the mat to heat")
    assert set_in(file, "mat", "off").stdout == "mat output: 0 %\n"
    mqtt.wait_state("mat/mode", "off")
    bridge.stop()
    assert "bridge" in refusal(set_in(file, "--direct", "mat", "mode", "heat"))
    assert "needs the running bridge" in refusal(set_in(file, "--direct", "mat", "37C"))
    assert set_in(file, "--direct", "mat", "mode", "off").stdout == "mat output: 0 %\n"


@pytest.mark.parametrize("words", [["off"], ["mode", "off"]])
def test_an_off_behind_a_cut_cable_fails(lab, start_bridge, mqtt, words):
    mat = Dimmer(level=0)
    thermostat = {"sensor": "external", "max_temperature": 45}
    keys = keys_for(mat, lab.line(mat).port, load="heater", thermostat=thermostat, poll_interval=60)
    bridge = start_bridge({"mat": keys})
    for device in ("mat", "bridge"):
        mqtt.wait_online(device)
    mqtt.set("mat/external_temperature", "10")
    mqtt.set("mat/mode", "heat")
    mqtt.wait_state("mat/output", "100")
    mat.silent = True
    result = set_in(bridge.config_path, "mat", *words)
    assert (result.exit_code, mat.level) == (1, 255)
    assert "may still be on" in result.stderr
    mat.silent = False
    wait_until(lambda: not mat.level, "the owed off")


@pytest.mark.parametrize("mistake", ["adress: 3", "address: many", "thermostat: {sensor: x}"])
def test_with_no_bridge_a_mistake_in_another_device_does_not_keep_a_heater_on(
    lab, tmp_path, mistake
):
    mat, file = Dimmer(level=255), tmp_path / "lab.yaml"
    file.write_text(
        f"data_dir: data\ndevices:\n"
        f"  mat: {{type: idp_pwm1, port: {lab.line(mat).port}, load: heater}}\n"
        f"  other: {{type: idp_pwm1, port: {tmp_path / 'absent'}, {mistake}}}\n"
    )
    assert set_in(file, "--direct", "mat", "frequency", "2kHz").exit_code == 2
    assert (set_in(file, "--direct", "mat", "off").exit_code, mat.level) == (0, 0)


def test_steps_through_the_bridge_and_on_the_port(rig):
    bridge = rig(Dimmer(level=102)).bridge
    file = bridge.config_path
    assert "ON, 50 %" in set_in(file, "unit", "+10%").stdout
    assert "ON, 30 %" in set_in(file, "unit", "-20", "%").stdout
    bridge.stop()
    assert "ON, 20 %" in set_in(file, "--direct", "unit", "-10%").stdout
    assert set_in(file, "--direct", "unit", "-50%").stdout == "unit output: OFF\n"


@pytest.mark.broker(extra="retain_available false")
def test_an_off_on_a_broker_that_retains_nothing(lab, start_bridge):
    mat = Dimmer(level=255)
    bridge = start_bridge({"mat": keys_for(mat, lab.line(mat).port, load="heater")})
    for line in ("mat is online", "Connected to the broker"):
        bridge.wait_log(line)
    assert (set_in(bridge.config_path, "mat", "off").stdout, mat.level) == ("mat output: 0 %\n", 0)
    assert set_in(bridge.config_path, "mat", "off").stdout == "mat output: 0 %\n"
    assert set_in(bridge.config_path, "mat", "40%").stdout == "mat output: 40 %\n"
    assert "output  40 %" in run_cli("status", cwd=bridge.folder).stdout
    header, row = run_cli("log", "--duration", 0, cwd=bridge.folder).stdout.splitlines()
    assert (header, row[-3:]) == ("time,mat.output [%]", ",40")
