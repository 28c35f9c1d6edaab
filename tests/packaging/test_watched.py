"""The watcher under the Supervisor, and as the first process of a container."""

import json
import signal
import sys

import psutil
import pytest

from tests.packaging.files import APP
from tests.support.bridge import ENVIRONMENT, LAB2MQTT, WatchedProcess, run_cli
from tests.support.lab import Dimmer
from tests.support.process import Process
from tests.support.rig import keys_for
from tests.support.waiting import wait_until

LOGIN = {"username": "addons", "password": "00123e4"}
OWN_PROCESS_IDS = ["unshare", "--user", "--map-root-user", "--pid", "--fork"]


def start_heating(mqtt, mat, port, folder):
    mqtt.wait_online()
    keys = keys_for(mat, port, load="heater")
    assert mqtt.request("bridge", "add_device", device="mat", **keys)["ok"]
    mqtt.wait_online("mat")
    mqtt.set("mat/output", "100")
    mqtt.wait_state("mat/output", "100")
    wait_until(lambda: '"running"' in (folder / "lab2mqtt/lab.json").read_text(), "the store")


@pytest.fixture
def app(tmp_path, supervisor):
    def app(port, prefix=(), kind=WatchedProcess):
        file = tmp_path / "options.json"
        file.write_text(json.dumps(APP["options"] | {"ports": [{"port": port}]}))
        command = [*prefix, *LAB2MQTT, "app", file]
        return kind("app", command, tmp_path, ENVIRONMENT | supervisor.env)

    return app


@pytest.mark.broker(users={LOGIN["username"]: LOGIN["password"]})
def test_the_roll_call_uses_the_supervisors_broker(app, supervisor, broker, mqtt, lab, tmp_path):
    gateway = lab.gateway(mat := Dimmer(level=0))
    supervisor.offer(broker, **LOGIN)
    with app(gateway.port) as running:
        start_heating(mqtt, mat, gateway.port, tmp_path)
        (tmp_path / "options.json").unlink()
        mark = mqtt.mark()
        running.kill_bridge()
        assert (running.wait_exit(), mat.level) == (-signal.SIGKILL, 0)
    mqtt.wait_state("bridge/roll_call", since=mark)
    assert LOGIN["password"] not in running.log


@pytest.mark.parametrize(
    ("options", "env", "message"),
    [
        ('{"id": "lab", "log_level": "loud"}', {}, "log_level"),
        ('{"id": "lab", "mqtt": {"port": -1}}', {}, "mqtt"),
        ('{"id": "No id!"}', {}, "id"),
        ("{", {}, "not a JSON object"),
        ('{"id": "lab"}', {"SUPERVISOR_TOKEN": ""}, "without SUPERVISOR_TOKEN"),
    ],
)
def test_a_start_that_fails_sends_the_owed_off(
    app, supervisor, broker, mqtt, lab, tmp_path, options, env, message
):
    line = lab.line(mat := Dimmer(level=0))
    supervisor.offer(broker)
    with app(line.port):
        start_heating(mqtt, mat, line.port, tmp_path)
    assert mat.level == 255
    (file := tmp_path / "options.json").write_text(options)
    result = run_cli("app", file, env=supervisor.env | env)
    assert (result.returncode, mat.level) == (2, 0)
    assert message in result.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has such containers")
@pytest.mark.parametrize(("ending", "status"), [("stop", 0), ("kill", 128 + signal.SIGKILL)])
def test_as_a_containers_first_process(
    app, supervisor, broker, mqtt, lab, tmp_path, ending, status
):
    line = lab.line(mat := Dimmer(level=0))
    supervisor.offer(broker)
    with app(line.port, OWN_PROCESS_IDS, Process) as container:
        start_heating(mqtt, mat, line.port, tmp_path)
        watcher, bridge = psutil.Process(container.pid).children(recursive=True)
        watcher.terminate() if ending == "stop" else bridge.kill()
        assert (container.wait_exit(), mat.level) == (status, 0)
