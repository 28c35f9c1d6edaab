"""The file as a whole, and `lab2mqtt check`."""

import platformdirs
from click.testing import CliRunner

from lab2mqtt.cli.check import check
from lab2mqtt.config.file import load
from lab2mqtt.config.problems import Report
from lab2mqtt.config.schema import read_config

FAULTY = """\
id: My lab
mqtt:
  usernme: bridge
  port: many
devices:
  left:
    type: idp_pwm1
    port: tty
    load: lihgt
  right:
    type: idp_pwm1
    port: ./tty
    address: 0
    name: One
    name: Two
  pump:
    type: accelerometer
    adress: 3
  right: {}
ports:
  tty:
    baud_rate: 300
  gateway:4001:
"""


def test_all_errors_come_at_once_in_order(refusal, tmp_path):
    error = refusal(FAULTY)
    expected = [
        (1, "id", "lower-case"),
        (3, "mqtt.usernme", "did you mean username?"),
        (4, "mqtt.port", "1 to 65535"),
        (9, "devices.left.load", "did you mean light?"),
        (13, "devices.right.address", "already the address of left"),
        (15, "devices.right.name", "also on line 14"),
        (16, "devices.pump.port", "is missing"),
        (17, "devices.pump.type", "did you mean md_accelerometer?"),
        (18, "devices.pump.adress", "did you mean address?"),
        (19, "devices.right", "also on line 10"),
        (22, f"ports.{tmp_path}/tty.baud_rate", "left cannot use 300 baud"),
        (23, "ports.gateway:4001", "socket://HOST:PORT"),
    ]
    assert error.field == "id"
    for text, (line, key, words) in zip(str(error).splitlines(), expected, strict=True):
        assert text.startswith(f"line {line}: {key}: ")
        assert words in text


def test_a_refused_address_is_not_also_a_clash(problem):
    found = problem("""
        devices:
          a: {type: idp_pwm1, port: /dev/a}
          b: {type: idp_pwm1, port: /dev/a, address: 16}
    """)
    assert "0 to 15" in found.message


def test_paths(save, read, problem, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", "/home/me")
    monkeypatch.chdir(tmp_path.parent)
    path = save("data_dir: state\ndevices: {a: {type: do9404, port: ~/tty}}\nports: {./tty: }")
    config = load(path.relative_to(tmp_path.parent))
    assert config.data_dir == tmp_path / "state"
    assert config.devices["a"].port == "/home/me/tty"
    assert list(config.ports) == [f"{tmp_path}/tty"]
    assert read("devices:").data_dir == platformdirs.user_state_path("lab2mqtt")
    assert problem("data_dir: ~no_such_user/state").key == "data_dir"


def test_parsed_data_gives_the_same_as_a_file(read, tmp_path):
    data = {
        "data_dir": "/data",
        "mqtt": {"port": 1884, "username": "me", "password": 123, "tls": False},
        "devices": {"a": {"type": "idp_pwm1", "port": "/dev/a", "power_on": False}},
    }
    assert read_config(data, tmp_path, Report()) == read("""
        data_dir: /data
        mqtt: {port: 1884, username: me, password: 123}
        devices: {a: {type: idp_pwm1, port: /dev/a, power_on: off}}
    """)


def test_check_shows_the_devices_as_understood(save):
    path = save("""
        mqtt: {username: me, password: hunter}
        devices:
          mantle: {type: IDP_PWM1, port: /dev/absent, address: 012, load: heater}
          chamber: {type: do9404, port: "socket://gateway:1", channels: {2: {unit: °C}}}
        ports: {"socket://gateway:1": {timeout: 0.5}}
    """)
    result = CliRunner().invoke(check, [str(path)])
    assert (result.exit_code, result.stderr) == (0, "")
    assert {
        "/dev/absent (not present now): 115200 baud, timeout learned, quiet gap learned",
        "socket://gateway:1: 9600 baud, timeout 0.5 s, quiet gap learned",
        "  mantle:",
        "    type: idp_pwm1",
        "    address: 12",
        "    failsafe: 60",
        "        unit: °C",
    } <= set(result.stdout.splitlines())
    assert "with a password" in result.stdout
    assert "hunter" not in result.stdout


def test_check_lists_the_errors_and_exits_2(save, refusal):
    path = save(FAULTY)
    result = CliRunner().invoke(check, [str(path)])
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr == f"{path} has 12 errors:\n{refusal(FAULTY)}\n"
