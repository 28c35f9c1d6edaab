"""`lab2mqtt scan` on several ports, and on one that another program holds."""

import fcntl
import os
import signal
from contextlib import contextmanager

import pytest
import serial
import yaml
from serial.serialposix import TCGETS2

from tests.support.bridge import LAB2MQTT, run_cli
from tests.support.lab import Dimmer, Regulator
from tests.support.process import Process


def test_several_ports_give_one_document(lab, tmp_path):
    lines = [
        lab.line(Regulator()),
        lab.line(Regulator(baud_rate=4800)),
        lab.line(Dimmer(address=3)),
    ]
    first, second, third = (each.port for each in lines)
    silent = lab.line(baud_rate=9600).port
    ports = [first, second, os.path.realpath(first), third, silent, tmp_path / "missing"]
    result = run_cli("scan", *ports, "--timeout", 0.02)
    assert yaml.safe_load(result.stdout) == {
        "devices": {
            "do9404": {"type": "do9404", "port": first},
            "do9404_2": {"type": "do9404", "port": second},
            "idp_pwm1_3": {"type": "idp_pwm1", "port": third, "address": 3},
        },
        "ports": {
            first: {"baud_rate": 9600},
            second: {"baud_rate": 4800},
            third: {"baud_rate": 115200},
        },
    }
    assert result.returncode == 1
    assert f"Warning: no device answered on {silent}" in result.stderr
    assert f"Error: cannot open {tmp_path}/missing" in result.stderr
    assert result.stderr.index(f"{third}: 25%") < result.stderr.index(f"{first}: 100%")
    assert "in use" not in result.stderr


@contextmanager
def unchanged_settings(port, baud_rate):
    def settings():
        return fcntl.ioctl(other.fileno(), TCGETS2, bytes(64))

    with serial.Serial(port, baud_rate, stopbits=2, xonxoff=True) as other:
        before = settings()
        yield
        assert settings() == before


def test_a_held_port_gets_its_settings_back(lab, hold):
    line = lab.line(Dimmer(address=3))
    holder = hold(line.port)
    with unchanged_settings(line.port, 38400):
        result = run_cli("scan", line.port, "--timeout", 0.01)
    assert f"sleep (process {holder.pid})" in result.stderr
    assert list(yaml.safe_load(result.stdout)["devices"]) == ["idp_pwm1_3"]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_so_does_one_whose_scan_is_stopped(lab, tmp_path, stop):
    port = lab.line(Dimmer()).port
    command = [*LAB2MQTT, "scan", port]
    with unchanged_settings(port, 250000), Process("scan", command, tmp_path) as scan:
        scan.wait_log(": 0%")
        assert scan.stop(stop) == 1
        assert "Traceback" not in scan.log
