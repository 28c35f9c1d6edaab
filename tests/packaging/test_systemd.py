"""The unit, and what the bridge tells systemd."""

import re
import shlex
import socket
import subprocess
import sys
import uuid
from pathlib import Path

import pytest

from scripts.toolchain import programs
from tests.packaging.files import text_of
from tests.support.process import Process
from tests.support.waiting import DEFAULT_TIMEOUT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="systemd exists only on Linux")

UNIT = text_of("examples/lab2mqtt.service").replace(
    "/opt/lab2mqtt/bin", str(Path(sys.executable).parent)
)


def setting(name, unit=UNIT):
    return re.search(rf"(?m)^{name}=(.*)", unit)[1]


def analyze(folder, unit, *arguments):
    path = folder / "lab2mqtt.service"
    path.write_text(unit)
    command = [programs.find("systemd-analyze"), *arguments, path]
    return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def test_the_unit_verifies(tmp_path):
    verify = ["verify", "--recursive-errors=no"]
    result = analyze(tmp_path, UNIT, *verify)
    assert result.returncode == 0, result.stdout
    assert "lab2mqtt.service" not in result.stdout
    misspelt = UNIT.replace("WatchdogSec", "WatchDogSec")
    assert "WatchDogSec" in analyze(tmp_path, misspelt, *verify).stdout


def test_the_unit_is_hardened(tmp_path):
    result = analyze(tmp_path, UNIT, "security", "--offline=true", "--threshold=25")
    assert result.returncode == 0, result.stdout


def test_the_unit_allows_usb_adapters_and_both_kinds_of_uart_of_a_raspberry_pi():
    allowed = re.findall(r"(?m)^DeviceAllow=char-(\S+) rw$", UNIT)
    assert {"ttyUSB", "ttyACM", "ttyAMA", "ttyS"} <= set(allowed)
    assert "PrivateDevices" not in UNIT  # it would hide them all


class Service(Process):
    """The unit's command and variables, with /etc and /var below a folder."""

    def __init__(self, root, notify_socket):
        unit = re.sub(r"(?<=[ =])/(etc|var)/", rf"{root}/\1/", UNIT)
        variables = dict(each.split("=") for each in setting("Environment", unit).split())
        notify = {"NOTIFY_SOCKET": notify_socket, "WATCHDOG_USEC": "300000"}
        command = shlex.split(setting("ExecStart", unit))
        super().__init__("service", command, root, variables | notify)
        self.file = Path(command[-1])
        self.file.parent.mkdir(parents=True)


@pytest.mark.parametrize("abstract", [False, True])
def test_readiness_status_and_watchdog(short_path, broker, abstract):
    name = f"@lab2mqtt-{uuid.uuid4()}" if abstract else str(short_path / "notify")
    service = Service(short_path, name)
    service.file.write_text(f"mqtt: {{host: {broker.host}, port: {broker.port}}}")
    broker.stop()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(name.replace("@", "\0"))
        systemd.settimeout(DEFAULT_TIMEOUT)
        messages = iter(lambda: systemd.recv(1024).decode(), None)
        with service:
            assert next(messages) == "READY=1"  # a missing broker must not hold up the boot
            waiting = "WATCHDOG=1\nSTATUS=Waiting for the broker; 0 of 0 devices online"
            assert [next(messages), next(messages)] == [waiting, waiting]
            broker.start()
            service.wait_log("Connected")
            assert "Connected to the broker" in next(each for each in messages if each != waiting)
            assert service.stop() == 0
            assert next(each for each in messages if "WATCHDOG" not in each) == "STOPPING=1"
    assert (short_path / "var/lib" / setting("StateDirectory") / "lab.json").is_file()


def test_a_systemd_that_does_not_listen_does_not_stop_the_bridge(short_path, start_bridge, mqtt):
    env = {"NOTIFY_SOCKET": str(short_path / "gone"), "WATCHDOG_USEC": "3000"}
    bridge = start_bridge({}, env=env)
    mqtt.wait_online()
    bridge.wait_log("cannot notify systemd")  # the watcher may say so after the bridge is online
    assert bridge.stop() == 0
    assert bridge.log.count("cannot notify systemd") == 1


def test_a_bad_file_is_not_restarted(short_path):
    service = Service(short_path, "")
    service.file.write_text("device:")
    with service:
        assert service.wait_exit() == int(setting("RestartPreventExitStatus"))
