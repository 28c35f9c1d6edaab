"""The image's entry point in a PID namespace, unprivileged and on a read-only root."""

import json
import os
import shutil
import signal
import time
from pathlib import Path

import pytest

from tests.packaging.files import APP
from tests.support.lab import Accelerometer, Dimmer
from tests.support.waiting import wait_until
from tests.system.container import COMPOSE, GROUP, PORT_GROUP, USER, Container, Image
from tests.system.installation import OFF

LIMIT = 60.0


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    root = tmp_path_factory.mktemp("image") / "root"
    yield Image(root)
    shutil.rmtree(root)


@pytest.fixture
def heater():
    return Dimmer(address=9, level=0)


@pytest.fixture(params=["the Dockerfile's command", "Compose's command", "Compose's, with init"])
def container(request, image, heater, lab, broker, mqtt, tmp_path):
    """It runs, and its heater is on."""
    port = os.path.realpath(lab.line(heater, Accelerometer(), baud_rate=57600).port)
    os.chown(port, 0, PORT_GROUP)
    Path(port).chmod(0o660)
    data = tmp_path / "data"
    data.mkdir()
    os.chown(data, USER, GROUP)
    devices = {
        "heater": {"type": "idp_pwm1", "port": port, "address": 9, "load": "heater"},
        "pump": {"type": "md_accelerometer", "port": port},
    }
    is_compose = "Compose" in request.param
    command = COMPOSE["command"] if is_compose else image.commands["CMD"]
    keys = {"devices": devices} if is_compose else APP["options"] | {"ports": [{"port": port}]}
    (data / Path(command[-1]).name).write_text(json.dumps(keys | {"mqtt": broker.client_config}))

    with Container(image, data, command, init="init" in request.param) as started:
        started.wait_while_running(lambda: mqtt.state("bridge/availability"), "the bridge", LIMIT)
        for device in () if is_compose else ("pump", "heater"):
            assert mqtt.request("bridge", "add_device", device=device, **devices[device])["ok"]
        for device in devices:
            mqtt.wait_online(device)
        mqtt.set("heater/output", 100)
        wait_until(lambda: heater.level == 255, "the heater to come on")
        yield started
        assert "Traceback" not in started.log


def test_it_is_healthy_and_switches_off_after_a_kill(
    container, image, heater, mqtt, record_property
):
    first = container.first_process
    status = Path(f"/proc/{first.pid}/status").read_text()
    assert f"NSpid:\t{first.pid}\t1\n" in status
    assert "CapEff:\t0000000000000000" in status
    assert first.uids().effective == USER
    assert "Read-only file system" in container.execute("touch", "/var/tmp/file").stderr

    health = container.execute(*image.commands["HEALTHCHECK"])
    assert health.returncode == 0, health
    assert "2 of 2" in health.stdout
    watcher = first.children()[0] if first.name() == "tini" else first
    (bridge,) = watcher.children()
    assert mqtt.request("pump", "capture", timeout=LIMIT)["ok"]
    mqtt.wait_state("pump/spectrum", timeout=LIMIT)

    assert heater.level == 255
    began = time.monotonic()
    bridge.kill()
    assert container.wait_exit(LIMIT) == 128 + signal.SIGKILL
    assert heater.level == 0
    record_property(OFF, round(heater.history[-1].time - began, 1))


def test_a_stop_switches_off(container, heater):
    container.first_process.terminate()
    assert container.wait_exit() == 0
    assert heater.level == 0
