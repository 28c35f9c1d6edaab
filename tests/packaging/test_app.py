"""The Home Assistant app's entry point."""

import json
import re
from contextlib import ExitStack

import pytest
import yaml

from lab2mqtt.app import BrokerApp, load_options
from lab2mqtt.config.problems import ConfigError
from lab2mqtt.mqtt.connection.client import BrokerError
from lab2mqtt.mqtt.connection.options import MqttOptions, TlsOptions
from tests.packaging.files import APP, text_of
from tests.packaging.supervisor import TOKEN, Supervisor
from tests.support.bridge import ENVIRONMENT, LAB2MQTT, SIGNS_OF_A_BUG, run_cli
from tests.support.lab import Dimmer
from tests.support.ports import HOST, free_port
from tests.support.process import Process
from tests.support.waiting import wait_until

LOGIN = {"username": "addons", "password": "00123e4"}
with_login = pytest.mark.broker(users={LOGIN["username"]: LOGIN["password"]})


@pytest.fixture
def save(tmp_path):
    """Writes the default options with some changed, as the Supervisor would."""

    def save(**options):
        path = tmp_path / "options.json"
        path.write_text(json.dumps(APP["options"] | options))
        return path

    return save


@pytest.fixture
def start_app(save, supervisor, tmp_path):
    apps = []
    with ExitStack() as stack:

        def start(**options):
            command = [*LAB2MQTT, "app", save(**options)]
            apps.append(Process("app", command, tmp_path, ENVIRONMENT | supervisor.env))
            return stack.enter_context(apps[-1])

        yield start
        for app in apps:
            assert app.stop() == 0
            forbidden = [*SIGNS_OF_A_BUG, TOKEN, LOGIN["password"]]
            assert [each for each in forbidden if each in app.log] == []


@with_login
def test_waits_for_the_broker_app_and_follows_its_login(start_app, supervisor, broker, mqtt):
    app = start_app()
    wait_until(lambda: len(supervisor.requests) >= 3, "the app to ask again")
    assert app.log.count("no broker app is running yet; install and start the Mosquitto") == 1

    supervisor.offer(broker, username="addons", password="from an earlier installation")
    app.wait_log("it refuses the login")
    supervisor.offer(broker, **LOGIN)
    mqtt.wait_online()
    assert mqtt.json("lab2mqtt/lab/bridge/info")["devices"] == {}


@with_login
def test_a_device_added_on_a_gateway_is_kept(start_app, supervisor, broker, mqtt, lab, tmp_path):
    gateway = lab.gateway(lamp := Dimmer(address=12, level=0))
    supervisor.offer(broker, **LOGIN)
    app = start_app(ports=[{"port": gateway.port}], mqtt={"discovery_prefix": "ha"})
    mqtt.wait_online()
    keys = {"device": "lamp", "type": "idp_pwm1", "port": gateway.port, "address": 12}
    assert mqtt.request("bridge", "add_device", **keys)["ok"]
    mqtt.wait_for("ha/device/lab2mqtt-lab/lamp/config")

    assert app.stop() == 0
    mqtt.wait_offline()
    mark = mqtt.mark()
    app.start()
    mqtt.wait_online("lamp", since=mark)
    mqtt.set("lamp/output", {"state": "ON", "brightness": 90})
    wait_until(lambda: lamp.level == 90, "the lamp to dim")
    assert (tmp_path / "lab2mqtt/lab.json").is_file()


@pytest.mark.broker(users={LOGIN["username"]: LOGIN["password"]}, client_certificates=True)
def test_another_broker_needs_no_supervisor(start_app, supervisor, broker, mqtt):
    files = {name: str(path) for name, path in broker.client_config["tls"].items()}
    start_app(mqtt={"host": broker.host, "port": broker.port, **LOGIN, **files}, log_level="debug")
    mqtt.wait_online()
    assert supervisor.requests == []


def test_without_a_token_it_says_so(save, supervisor):
    result = run_cli("app", save(), env=supervisor.env | {"SUPERVISOR_TOKEN": ""})
    assert result.returncode == 2
    assert "without SUPERVISOR_TOKEN the Supervisor cannot be asked" in result.stderr


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        ((403, b""), "it answers with HTTP 403"),
        ((502, b"Bad Gateway"), "it answers with HTTP 502"),
        ((200, b"<html>"), "its answer names no broker"),
        ((200, b"\xff\xfe\x00"), "its answer names no broker"),
        ((200, b"[" * 60000), "its answer names no broker"),
        ((200, []), "its answer names no broker"),
        ((200, {"data": {"host": "", "port": 1883}}), "its answer names no broker"),
        ((200, {"data": {"host": HOST, "port": 70000}}), "its answer names no broker"),
    ],
    ids=range(8),
)
async def test_answers_that_name_no_broker(supervisor, answer, reason):
    supervisor.answer = answer
    with pytest.raises(BrokerError, match=f"^cannot ask the Supervisor for the broker: {reason}$"):
        await BrokerApp(supervisor.address, TOKEN, MqttOptions()).find()


async def test_a_supervisor_that_is_down():
    with pytest.raises(BrokerError, match="Connection refused"):
        await BrokerApp(f"{HOST}:{free_port()}", TOKEN, MqttOptions()).find()


async def test_the_token_goes_nowhere_else(supervisor, monkeypatch):
    with Supervisor() as other:
        monkeypatch.setenv("http_proxy", f"http://{other.address}")
        supervisor.answer = (302, b"")
        supervisor.headers = {"Location": f"http://{other.address}/services/mqtt"}
        with pytest.raises(BrokerError, match="HTTP 302"):
            await BrokerApp(supervisor.address, TOKEN, MqttOptions()).find()
        assert other.requests == []
    with pytest.raises(BrokerError) as raised:
        await BrokerApp(supervisor.address, f"{TOKEN}\nx", MqttOptions()).find()
    assert TOKEN not in str(raised.value)


async def test_the_broker_is_remembered_while_the_supervisor_restarts(supervisor):
    broker_app = BrokerApp(supervisor.address, TOKEN, MqttOptions(discovery_prefix="ha"))
    supervisor.offer(MqttOptions(HOST, 8883), ssl=True, **LOGIN)
    expected = MqttOptions(HOST, 8883, **LOGIN, tls=TlsOptions(), discovery_prefix="ha")
    assert await broker_app.find() == expected
    supervisor.answer = (502, b"")
    assert await broker_app.find() == expected


def test_cleared_fields_count_as_not_set(save):
    options = load_options(save(mqtt={"host": "", "username": "", "password": None, "tls": False}))
    assert not options.names_broker


def test_a_baud_rate_comes_from_the_form_as_text(save):
    options = load_options(save(ports=[{"port": "/dev/ttyS0", "baud_rate": "4800"}]))
    assert options.config.ports["/dev/ttyS0"].baud_rate == 4800


def test_certificates_are_named_from_their_folder(save, tmp_path, monkeypatch):
    monkeypatch.setattr("lab2mqtt.app._CERTIFICATES", tmp_path)
    (tmp_path / "ca.pem").touch()
    mqtt = load_options(save(mqtt={"host": "broker.local", "ca_file": "ca.pem"})).config.mqtt
    assert (mqtt.port, mqtt.tls) == (8883, TlsOptions(tmp_path / "ca.pem"))


def test_the_example_in_the_apps_manual(save):
    example = yaml.safe_load(re.search(r"(?s)```yaml\n(.*?)```", text_of("bridge/DOCS.md"))[1])
    config = load_options(save(**example)).config
    assert example.keys() == APP["schema"].keys()
    assert config.mqtt.host == "broker.local"
    assert [each.timeout for each in config.ports.values()] == [None, 0.5]


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"mqtt": LOGIN}, "mqtt.host: is missing; name your broker, or clear its other options"),
        ({"mqtt": "broker.local"}, "mqtt: must be"),
        ({"id": "My Lab"}, "id: must be"),
        ({"log_level": "loud"}, "log_level: must be one of debug, info, warning, error"),
        ({"ports": ["/dev/ttyUSB0"]}, "ports: must be a list whose entries each have a port"),
        ({"ports": [{"port": "/dev/ttyUSB0"}] * 2}, "ports./dev/ttyUSB0: is given twice"),
        ({"ports": [{"port": "gateway.local:4001"}]}, "ports.gateway.local:4001: a port must be"),
        ({"ports": [{"port": "/dev/ttyS0", "timeout": 0}]}, "ports./dev/ttyS0.timeout: must be"),
    ],
)
def test_bad_options(save, options, error):
    with pytest.raises(ConfigError) as raised:
        load_options(save(**options))
    (problem,) = raised.value.problems
    assert str(problem).startswith(error)


@pytest.mark.parametrize(
    ("content", "error"), [(None, "use the command `run FILE`"), ("id: lab", "not a JSON object")]
)
def test_a_file_that_the_supervisor_did_not_write(tmp_path, supervisor, content, error):
    path = tmp_path / "options.json"
    if content:
        path.write_text(content)
    result = run_cli("app", path, env=supervisor.env)
    assert result.returncode == 2
    assert error in result.stderr
