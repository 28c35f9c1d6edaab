"""Logins, TLS and the ACL of the manual, against Mosquitto."""

import re
import socket
from dataclasses import replace
from pathlib import Path

import pytest

from lab2mqtt.mqtt.connection.client import BrokerError, Client
from lab2mqtt.mqtt.connection.options import MqttOptions, TlsOptions
from tests.support.bridge import run_cli
from tests.support.certificates import Certificates
from tests.support.lab import Dimmer
from tests.support.ports import HOST

MANUAL = (Path(__file__).parents[2] / "docs" / "security.md").read_text(encoding="utf-8")
ACL = re.search(r"```\n(user lab2mqtt\n.*?)```", MANUAL, re.DOTALL)[1]
ODD_PASSWORD = "%s {0} $HOME \\n 'è\" #:"
USERS = {"lab2mqtt": "00123e4", "odd": ODD_PASSWORD}
LOGIN = {"username": "lab2mqtt", "password": USERS["lab2mqtt"]}
DEBUG = ["--log-level", "debug"]


async def refusal(options):
    with pytest.raises(BrokerError) as caught:
        await Client(options, "test", print).connect()
    return str(caught.value)


@pytest.mark.broker(users=USERS)
def test_passwords_work_as_typed_and_show_nowhere(start_bridge, broker, mqtt):
    bridge = start_bridge({}, mqtt={"username": "odd", "password": "wr0ng-guess"}, args=DEBUG)
    bridge.wait_log("it refuses the login (not authorized); check username and password")
    bridge.config = None
    section = f"data_dir: data\nmqtt:\n  host: {HOST}\n  port: {broker.port}\n"
    for login, variable in [
        ("  username: lab2mqtt\n  password: 00123e4\n", ""),
        ("  username: odd\n", ODD_PASSWORD),
    ]:
        bridge.stop()
        bridge.config_path.write_text(section + login)
        bridge.env["LAB2MQTT_MQTT_PASSWORD"] = variable
        mark = mqtt.mark()
        bridge.start()
        mqtt.wait_online(since=mark)
        assert mqtt.request("bridge", "diagnostics")["ok"]
    bridge.stop()

    files = [each.read_text() for each in bridge.data_dir.iterdir()]
    for output in (bridge.log, *files, *(each.payload for each in mqtt.messages())):
        assert not re.search(r"wr0ng|00123e4|\$HOME", output)


@pytest.mark.broker(users=USERS, acl=ACL, client_certificates=True)
def test_the_bridge_works_with_a_client_certificate_and_the_least_rights(rig, broker, mqtt):
    ghost = "homeassistant/device/lab2mqtt-lab/gone/config"
    mqtt.publish(ghost, "{}", retain=True)
    unit = rig(Dimmer(level=0), config={"mqtt": LOGIN})
    assert unit.component("output")["platform"] == "light"
    assert ghost not in mqtt.retained()
    for brightness in range(1, 51):  # several to a TLS record
        unit.set("output", {"state": "ON", "brightness": brightness})
    unit.wait("output", {"state": "ON", "brightness": 50})
    assert unit.do("write_memory", address=0, bytes=[7], id="x" * 15_000)["written"] == 1
    mark = mqtt.mark()
    mqtt.publish("homeassistant/status", "online")
    mqtt.wait_online(since=mark)
    called = run_cli(
        "call", "--config", unit.bridge.config_path, "unit", "read_memory", "address=0"
    )
    assert (called.returncode, called.stderr) == (0, "")
    assert "WARNING the broker" not in unit.bridge.log
    unit.bridge.kill()
    mqtt.wait_offline()


@pytest.mark.broker(users=USERS, acl=f"{ACL}topic write lab2mqtt/deaf/#\ntopic write ha/#")
def test_a_bridge_that_the_acl_shuts_out_says_so(start_bridge, mqtt):
    login = {**LOGIN, "discovery_prefix": "ha"}
    bridges = {name: start_bridge({}, id=name, mqtt=login) for name in ("deaf", "other")}
    for name, bridge in bridges.items():
        bridge.wait_log(f"does its ACL allow reading and writing lab2mqtt/{name}/#?")
        assert bridge.log.count("ACL") == 1
    assert mqtt.messages("lab2mqtt/other/#") == []


@pytest.mark.broker(tls=True)
def test_an_untrusted_broker_is_refused_and_a_renewed_file_needs_no_restart(
    start_bridge, broker, mqtt, tmp_path
):
    ca_file = Path(Certificates(tmp_path).ca_file)
    bridge = start_bridge({}, mqtt={"tls": {"ca_file": ca_file}})
    bridge.wait_log("its certificate is not trusted")
    assert mqtt.messages() == []
    ca_file.write_bytes(Path(broker.certificates.ca_file).read_bytes())
    mqtt.wait_online()


@pytest.mark.broker(users=USERS, client_certificates=True)
async def test_each_refusal_names_its_cause(broker, tmp_path):
    ours, foreign = broker.certificates, Certificates(tmp_path)
    good = TlsOptions(ours.ca_file, ours.cert_file, ours.key_file)
    options = MqttOptions(HOST, broker.port, **LOGIN, tls=good)
    for changes, cause in [
        ({"username": None}, "it refuses anonymous clients"),
        ({"tls": None}, "if that port speaks TLS, set tls: true"),
        ({"port": broker.plain_port}, "does that port speak TLS?"),
        ({"tls": TlsOptions()}, "its certificate is not trusted"),
        ({"tls": TlsOptions(ours.ca_file)}, "it may want a client certificate"),
        (
            {"tls": TlsOptions(ours.ca_file, foreign.cert_file, foreign.key_file)},
            "it may not trust the client certificate",
        ),
        ({"tls": replace(good, key_file=foreign.key_file)}, "not a matching, unencrypted"),
        ({"tls": replace(good, ca_file=ours.key_file)}, "holds no usable certificate"),
    ]:
        assert cause in await refusal(replace(options, **changes))


@pytest.mark.broker(tls=True, server_names=["elsewhere.test"])
async def test_a_certificate_for_another_host_is_refused(broker):
    options = MqttOptions(HOST, broker.port, tls=TlsOptions(broker.certificates.ca_file))
    assert "IP address mismatch" in await refusal(options)


async def test_a_server_that_never_answers_is_given_up(monkeypatch):
    monkeypatch.setattr("lab2mqtt.mqtt.connection.client.CONNECT_TIMEOUT", 0.2)
    with socket.create_server((HOST, 0)) as mute:
        options = MqttOptions(HOST, mute.getsockname()[1])
        assert (await refusal(options)).endswith("it does not answer")
