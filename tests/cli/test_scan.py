"""`lab2mqtt scan`."""

import pytest
import yaml
from click.testing import CliRunner
from serial.tools.list_ports_common import ListPortInfo

from lab2mqtt.bus.transport import local_ports
from lab2mqtt.cli.main import main
from tests.support.bridge import run_cli
from tests.support.lab import Accelerometer, Dimmer, Regulator

QUICK = ("--timeout", 0.02)


def scan(line, *options):
    result = run_cli("scan", line.port, *options, timeout=150)
    assert all(each.writes == [] for each in line.instruments)
    return result


def test_its_output_is_a_file_that_runs(lab, start_bridge, mqtt):
    line = lab.line(Accelerometer(node=0), Accelerometer(node=126), Dimmer(address=12), timing=True)
    line.set_faults(echo=True)
    result = scan(line)
    assert result.returncode == 0
    assert "100%" in result.stderr
    assert "Warning" not in result.stderr
    found = yaml.safe_load(result.stdout)
    assert list(found["devices"]) == ["md_accelerometer_0", "md_accelerometer_126", "idp_pwm1_12"]
    start_bridge(**found)
    for device in found["devices"]:
        mqtt.wait_online(device)


def test_a_regulator_is_found_at_its_slowest_rate(lab):
    line = lab.line(Regulator(baud_rate=300), timing=True)
    assert yaml.safe_load(scan(line, *QUICK).stdout) == {
        "devices": {"do9404": {"type": "do9404", "port": line.port}},
        "ports": {line.port: {"baud_rate": 300}},
    }


def test_shared_addresses_and_mixed_rates_are_warned_of(lab):
    pairs = [Accelerometer(node=0), Accelerometer(node=0)]
    pairs += [Dimmer(address=3, baud_rate=57600), Dimmer(address=3, baud_rate=57600)]
    line = lab.line(*pairs, Dimmer(address=4, baud_rate=57600), Dimmer(address=9, baud_rate=9600))
    result = scan(line, *QUICK)
    warnings = [each for each in result.stderr.splitlines() if each.startswith("Warning")]
    assert len(warnings) == 3
    assert "two md_accelerometer devices seem to share address 0" in warnings[0]
    assert "two idp_pwm1 devices seem to share address 3" in warnings[1]
    assert "9600 and 57600 baud" in warnings[2]
    assert "# idp_pwm1_9 runs at 9600 baud" in result.stdout
    assert "idp_pwm1_4" in yaml.safe_load(result.stdout)["devices"]


def test_a_silent_port_is_an_error(lab):
    result = scan(lab.gateway(baud_rate=9600), "--timeout", 0.01)
    assert (result.returncode, result.stdout) == (1, "")
    assert "no device answered" in result.stderr


@pytest.mark.parametrize(
    ("port", "status", "words"),
    [("missing", 1, "it is missing"), (".", 1, "a folder"), ("http://x", 2, "socket://HOST:PORT")],
)
def test_a_bad_port_says_why(tmp_path, port, status, words):
    result = run_cli("scan", port, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (status, "")
    assert words in result.stderr


def test_ports_are_listed_by_their_stable_names(tmp_path, monkeypatch):
    adapter, built_in = (ListPortInfo(str(tmp_path / name)) for name in ("ttyUSB0", "ttyS0"))
    adapter.description = "FT232R"
    (by_id := tmp_path / "by-id").mkdir()
    (by_id / "usb-FTDI-if00").symlink_to("../ttyUSB0")
    monkeypatch.setattr(local_ports.list_ports, "comports", lambda: [adapter, built_in])
    monkeypatch.setattr(local_ports, "_LINK_FOLDERS", [by_id])
    assert CliRunner().invoke(main, ["scan"]).stdout.splitlines() == [
        f"{tmp_path}/ttyS0  # serial port",
        f"{by_id}/usb-FTDI-if00  # FT232R",
    ]
    shell = {"COMP_WORDS": f"lab2mqtt scan {by_id}", "COMP_CWORD": "2"}
    shell["_LAB2MQTT_COMPLETE"] = "bash_complete"
    completed = CliRunner().invoke(main, prog_name="lab2mqtt", env=shell).stdout
    assert completed == f"plain,{by_id}/usb-FTDI-if00\n"
