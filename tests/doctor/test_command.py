"""`lab2mqtt doctor` as a process, on pseudo-terminals."""

import os
import termios
from concurrent.futures import ThreadPoolExecutor

import pytest
from click.testing import CliRunner

from lab2mqtt.cli.main import main
from tests.support.bridge import run_cli
from tests.support.checkup import assert_untouched, write_file
from tests.support.lab import Accelerometer, Dimmer, Regulator
from tests.support.replay import read_trace
from tests.support.rig import keys_for

LOGIN = {"host": "broker.invalid", "username": "the-user", "password": "the-password"}


def speed_of(port):
    descriptor = os.open(port, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
    try:
        return termios.tcgetattr(descriptor)[4]
    finally:
        os.close(descriptor)


def test_each_type_passes_untouched_and_its_report_holds_every_byte_sent(lab, tmp_path):
    units = {"pump": Accelerometer(), "lamp": Dimmer(level=102), "chamber": Regulator()}
    units["chamber"].pin(1, 21.5)
    lines = {name: lab.line(unit) for name, unit in units.items()}
    devices = {name: keys_for(units[name], line.port) for name, line in lines.items()}
    write_file(tmp_path, devices, mqtt=LOGIN)
    speeds = [speed_of(each.port) for each in lines.values()]

    def doctor(name):
        return run_cli("doctor", name, "--report", f"{name}.txt", cwd=tmp_path)

    with ThreadPoolExecutor() as pool:
        results = dict(zip(units, pool.map(doctor, units), strict=True))
    readings = {"pump": "mean_z", "lamp": "ON, 40 % (brightness 102)", "chamber": "21.5"}
    for name, result in results.items():
        assert result.returncode == 0, result.stdout + result.stderr
        assert result.stderr.endswith(f"{name}.trace.jsonl; attach both to a bug report.\n")
        assert readings[name] in result.stdout.partition("\nReadings\n")[2]
        assert "\nCompare by eye\n" in result.stdout
        assert "\x1b" not in result.stdout
        saved, trace = tmp_path / f"{name}.txt", tmp_path / f"{name}.trace.jsonl"
        assert saved.read_text().startswith(result.stdout)
        (run,) = read_trace(trace)
        sent = b"".join(each.request for each in run.ports[lines[name].port])
        assert sent == lines[name].received_bytes
        shown = saved.read_text() + trace.read_text() + result.stderr
        assert [each for each in LOGIN.values() if each in shown] == []
    assert_untouched(*units.values())
    assert [speed_of(each.port) for each in lines.values()] == speeds
    assert not (tmp_path / "data").exists()


def test_a_unit_at_another_baud_rate_fails_with_advice(lab, tmp_path):
    dimmer = Dimmer(baud_rate=57600)
    write_file(tmp_path, {"lamp": keys_for(dimmer, lab.line(dimmer).port)})
    result = run_cli("doctor", "lamp", "--report", "lamp.txt", cwd=tmp_path)
    assert result.returncode == 1
    assert "`baud_rate: 57600`" in result.stdout
    assert "cannot work with this unit" in (tmp_path / "lamp.txt").read_text()
    assert_untouched(dimmer)


def test_a_running_bridge_keeps_its_port_and_its_gateway(lab, start_bridge, mqtt):
    near, far = Dimmer(), Dimmer()
    gateway = lab.gateway(far)
    bridge = start_bridge(
        {"near": keys_for(near, lab.line(near).port), "far": keys_for(far, gateway.port)}
    )
    for device in ("near", "far"):
        mqtt.wait_online(device)
    for device in ("near", "far"):
        result = run_cli("doctor", device, cwd=bridge.folder)
        assert (result.returncode, result.stdout) == (1, "")
        assert "stop it first" in result.stderr
    assert gateway.connections_accepted == 1


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["lamp"], 1, "it is missing"),
        (["lamb"], 1, "did you mean lamp?"),
        (["lamp", "-c", "other.yaml"], 2, "cannot read other.yaml"),
        (["lamp", "--report", "lab2mqtt.yaml"], 2, "is not from an earlier report"),
        (["lamp", "--report", "no/such.txt"], 2, "cannot write a file at"),
    ],
)
def test_what_keeps_it_from_starting(tmp_path, monkeypatch, arguments, status, cause):
    monkeypatch.chdir(tmp_path)
    file = write_file(tmp_path, {"lamp": {"type": "idp_pwm1", "port": "unplugged"}})
    before = file.read_text()
    result = CliRunner().invoke(main, ["doctor", *arguments], catch_exceptions=False)
    assert (result.exit_code, result.stdout) == (status, "")
    assert cause in result.stderr
    assert (list(tmp_path.iterdir()), file.read_text()) == ([file], before)
