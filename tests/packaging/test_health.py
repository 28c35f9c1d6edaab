"""`lab2mqtt health`, as Docker uses it."""

import signal
import socket

import pytest
from click.testing import CliRunner

from lab2mqtt.cli.run import health
from tests.support.lab import Dimmer
from tests.support.rig import keys_for
from tests.support.waiting import wait_until


@pytest.fixture
def path(short_path):
    return short_path / "health"


@pytest.fixture
def ask(path):
    def ask(*options):
        result = CliRunner().invoke(health, ["--health-socket", str(path), *options])
        return result.exit_code, result.output.strip()

    return ask


def test_through_a_bridges_life(ask, path, lab, start_bridge, broker, mqtt):
    assert ask() == (1, f"Error: no bridge is running at {path}: No such file or directory")
    line = lab.line(lamp := Dimmer(address=1))
    devices = {"lamp": keys_for(lamp, line.port), "gone": keys_for(lamp, line.port, address=2)}
    bridge = start_bridge(devices, args=["--health-socket", path])
    mqtt.wait_online("lamp")
    assert ask("--require-broker") == (0, "Connected to the broker; 1 of 2 devices online")

    broker.stop()
    wait_until(lambda: ask()[1].startswith("Waiting for the broker"), "the loss to show")
    assert (ask()[0], ask("--require-broker")[0]) == (0, 1)

    bridge.send_signal(signal.SIGSTOP)
    assert ask("--timeout=0.2") == (1, "Error: the bridge hangs: no answer within 0.2 s")

    bridge.kill()
    assert ask() == (1, f"Error: no bridge is running at {path}: Connection refused")
    bridge.start()
    wait_until(lambda: ask()[0] == 0, "the socket left by the crash to be replaced")
    assert bridge.stop() == 0
    assert not path.exists()


def test_a_file_in_the_sockets_place_is_kept(path, start_bridge):
    path.write_text("precious")
    bridge = start_bridge({}, args=["--health-socket", path])
    assert bridge.wait_exit() == 1
    assert f"cannot make the health socket {path}" in bridge.log
    assert path.read_text() == "precious"


def test_a_socket_in_use_is_kept(path, start_bridge):
    with socket.socket(socket.AF_UNIX) as other:
        other.bind(str(path))
        other.listen()
        inode = path.stat().st_ino
        bridge = start_bridge({}, args=["--health-socket", path])
        assert bridge.wait_exit() == 1
        assert f"cannot make the health socket {path}: another program is using it" in bridge.log
        assert path.stat().st_ino == inode
