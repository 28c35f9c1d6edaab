"""`lab2mqtt demo`, as a process."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from scripts.toolchain import programs
from tests.support.bridge import ENVIRONMENT, LAB2MQTT, SIGNS_OF_A_BUG, run_cli
from tests.support.observer import Observer
from tests.support.ports import HOST, free_port, is_listening
from tests.support.process import Process
from tests.support.waiting import wait_until

PASSWORD = "00123e4 #'$x"
START_TIMEOUT = 60


def demo(folder, *arguments, **env):
    command = [*LAB2MQTT, "demo", *map(str, arguments)]
    return Process("demo", command, folder, {**ENVIRONMENT, "TMPDIR": str(folder), **env})


def path_with(folder, broker):
    """A PATH that holds Mosquitto, or nothing."""
    (folder / "bin").mkdir()
    if broker == "Mosquitto":
        (folder / "bin" / "mosquitto").symlink_to(programs.find("mosquitto"))
    return str(folder / "bin")


def programs_using(folder):
    listing = subprocess.run(["ps", "-Awwo", "args"], capture_output=True, text=True, check=True)
    return [line for line in listing.stdout.splitlines() if f"{folder}{os.sep}" in line]


@pytest.mark.parametrize(
    ("kind", "signal_number"), [("amqtt", signal.SIGINT), ("Mosquitto", signal.SIGTERM)]
)
def test_with_a_broker_of_its_own(tmp_path, kind, signal_number):
    port = free_port()
    with demo(tmp_path, "--port", port, PATH=path_with(tmp_path, kind)) as process:
        process.wait_log(f"a private {kind}", START_TIMEOUT)
        process.wait_log("Vacuum pump: Shock: detected", START_TIMEOUT)
        process.wait_log("Bench lamp: Light: on, 80 %")
        process.wait_log("Hood fan: Fan: on, 30 %")
        process.wait_log("Climate chamber: RL2, chiller: open")
        process.wait_log("Heat mat: Power: 100 %")
        process.wait_log("Vacuum pump: Machine: running")
        process.wait_log("Vacuum pump: Tilt: 0.")
        with Observer(port, "demo", mqtt5=False) as mqtt:
            mqtt.set("lamp/output", {"state": "OFF"})
        process.wait_log("Bench lamp: Light: off")
        assert process.stop(signal_number) == 0
    assert re.search(r"Climate chamber: Temperature: [12]\d\.\d °C", process.log)
    assert "Status: online" in next(line for line in process.log.splitlines() if "Status" in line)
    assert [sign for sign in [*SIGNS_OF_A_BUG, "\x1b"] if sign in process.log] == []
    assert (is_listening(port), programs_using(tmp_path)) == (False, [])
    assert list(tmp_path.glob("lab2mqtt-*")) == []


def test_nothing_outlives_a_killed_demo(tmp_path):
    with demo(tmp_path, PATH=path_with(tmp_path, "Mosquitto")) as process:
        process.wait_log("Status: online", START_TIMEOUT)
        assert programs_using(tmp_path)
        process.kill()
        wait_until(lambda: not programs_using(tmp_path), "the bridge and the broker to end")


@pytest.mark.broker(users={"me": PASSWORD}, tls=True)
def test_on_the_users_broker_it_leaves_only_what_was_there(tmp_path, broker, mqtt):
    theirs = {
        "lab2mqtt/lab/bridge/availability": "online",
        "homeassistant/device/lab2mqtt-demo2/pump/config": "{}",
    }
    for topic, payload in theirs.items():
        mqtt.publish(topic, payload, retain=True)
    login = ["--host", HOST, "--port", broker.port, "--username", "me"]
    login += ["--ca-file", broker.certificates.ca_file]
    with demo(tmp_path, *login, LAB2MQTT_MQTT_PASSWORD=PASSWORD) as process:
        process.wait_log("Hood fan: Fan: on", START_TIMEOUT)
        assert "homeassistant/device/lab2mqtt-demo/chamber/config" in mqtt.retained()
        assert process.stop() == 0
    assert mqtt.retained() == theirs
    assert PASSWORD not in process.log


def test_panels_on_a_terminal(broker):
    ours, theirs = os.openpty()
    command = [*LAB2MQTT, "demo", "--host", HOST, "--port", str(broker.port)]
    env = {**os.environ, "TERM": "xterm", "COLUMNS": "80", "LINES": "24", "PYTHONUTF8": "1"}
    with subprocess.Popen(command, stdout=theirs, env=env) as process:
        os.close(theirs)
        screen = b""
        try:
            while not re.search(rb"Fan +(\x1b\[\d+m *)?on, 30 %", screen):
                screen += os.read(ours, 4096)
        finally:
            process.terminate()
            with os.fdopen(ours, "rb", buffering=0) as terminal, suppress(OSError):
                while last := terminal.read(4096):
                    screen += last
    assert process.returncode == 0
    assert "╭─".encode() in screen
    assert b"\x1b[?25h" in screen, "the cursor is shown again"


def test_it_stops_when_nobody_reads(broker, mqtt):
    command = [*LAB2MQTT, "demo", "--host", HOST, "--port", str(broker.port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert b"your broker" in process.stdout.readline()
            process.stdout.close()
            process.wait(START_TIMEOUT)
        finally:
            process.kill()
        assert process.stderr.read() == b""
    assert mqtt.retained() == {}


def test_it_stops_after_its_duration(broker):
    result = run_cli("demo", "--host", HOST, "--port", broker.port, "--duration", 0.1)
    assert (result.returncode, result.stderr) == (0, "")


def test_it_leaves_a_stopped_bridges_id_alone(broker, mqtt):
    topic, info = "lab2mqtt/lab/bridge/info", '{"devices": {"oven": {"port": "/dev/ttyUSB0"}}}'
    mqtt.publish(topic, info, retain=True)
    result = run_cli("demo", "--host", HOST, "--port", broker.port, "--id", "lab")
    assert result.returncode == 1
    assert "choose another with --id" in result.stderr
    assert mqtt.retained() == {topic: info}


def test_it_withstands_a_second_demo_and_a_broker_restart(tmp_path, broker):
    address = ["--host", HOST, "--port", broker.port]
    with demo(tmp_path, *address) as process:
        process.wait_log("Hood fan: Fan: on", START_TIMEOUT)
        assert "choose another with --id" in run_cli("demo", *address).stderr
        broker.stop()
        process.wait_log("Hood fan: Fan: unknown")
        broker.start()
        wait_until(lambda: process.log.count("Hood fan: Fan: on") == 2, "the values to return")
        broker.stop()
        assert process.stop() == 1
    assert "run the demo again and stop it" in process.log


@pytest.mark.broker(users={"me": "another"})
def test_a_refused_login(tmp_path, broker):
    (tmp_path / "password").write_text(PASSWORD)
    login = ["--username", "me", "--password-file", "password"]
    result = run_cli("demo", "--host", HOST, "--port", broker.port, *login, cwd=tmp_path)
    assert result.returncode == 1
    assert "refuses the login" in result.stderr
    assert PASSWORD not in result.stdout + result.stderr


def test_other_errors_name_their_cause(broker):
    for arguments, code, cause in [
        (["--host", HOST, "--port", free_port()], 1, "connection refused"),
        (["--port", broker.port], 1, "give --host too"),
        (["--username", "me"], 2, "name that broker with --host"),
    ]:
        result = run_cli("demo", *arguments)
        assert (result.returncode, cause in result.stderr) == (code, True), result.stderr


def test_with_no_broker_installed(tmp_path):
    without_amqtt = (
        "import runpy, sys; sys.modules['amqtt'] = None; "
        "runpy.run_module('lab2mqtt', run_name='__main__')"
    )
    command = [sys.executable, "-c", without_amqtt, "demo"]
    with Process("demo", command, tmp_path, {"PATH": path_with(tmp_path, None)}) as process:
        assert process.wait_exit() == 1
    assert 'pip install ".[demo]"' in process.log
