"""The harness must be able to fail, or the tests built on it prove nothing."""

import socket
import ssl
from concurrent.futures import ThreadPoolExecutor

import pytest
from paho.mqtt import MQTTException
from paho.mqtt.publish import single

from tests.support.bridge import BridgeProcess
from tests.support.observer import Observer


def test_a_past_value_satisfies_a_wait_only_with_a_mark(mqtt):
    mark = mqtt.mark()
    mqtt.publish("lab2mqtt/lab/pump/shock", "ON")
    mqtt.publish("lab2mqtt/lab/pump/shock", "OFF")
    mqtt.sync()

    assert mqtt.wait_state("pump/shock", "ON", since=mark).payload == "ON"
    with pytest.raises(AssertionError, match=r"'ON' on .*pump/shock; last saw \['ON', 'OFF'\]"):
        mqtt.wait_state("pump/shock", "ON", timeout=0)


def test_the_snapshot_holds_all_that_is_retained_and_no_more(mqtt):
    kept = {f"kept/{number}": str(number) for number in range(30)}
    for topic, payload in {**kept, "cleared": "old"}.items():
        mqtt.publish(topic, payload, retain=True)
    mqtt.publish("cleared", "", retain=True)
    mqtt.publish("passing", {"a": 1})

    assert mqtt.retained() == kept
    assert not mqtt.wait_for("passing", {"a": 1}).retain
    assert mqtt.wait_for("kept/0", 0).retain


def test_the_observer_follows_a_restart_that_loses_everything(broker, mqtt):
    mqtt.publish("before", "1", retain=True)
    broker.restart()
    mqtt.publish("after", "2", retain=True)

    mqtt.wait_for("after", "2")
    assert mqtt.retained() == {"after": "2"}


def test_a_request_gets_its_own_response(broker, mqtt):
    with Observer(broker) as responder, ThreadPoolExecutor() as pool:
        response = pool.submit(mqtt.request, "bridge", "remove_device", device="pump")
        request = responder.wait_state("bridge/request/remove_device").json
        for key in ("another", request["id"]):
            responder.publish("lab2mqtt/lab/bridge/response/remove_device", {"id": key})

        assert request["device"] == "pump"
        assert response.result() == {"id": request["id"]}


@pytest.mark.broker(users={"ann": "secret"}, acl="user ann\ntopic write open/#")
def test_logins_and_access_rules_are_enforced(broker, mqtt):
    with pytest.raises(MQTTException, match="Not authorized"):
        single("open/door", "1", hostname=broker.host, port=broker.port)
    for topic in ("closed/door", "open/door"):
        login = {"username": "ann", "password": "secret"}
        single(topic, "1", qos=1, hostname=broker.host, port=broker.port, auth=login)

    mqtt.sync()
    assert [message.topic for message in mqtt.messages()] == ["open/door"]


@pytest.mark.broker(client_certificates=True)
def test_client_certificates_are_required(broker, mqtt):
    files = broker.client_config["tls"]
    context = ssl.create_default_context(cafile=files["ca_file"])
    with pytest.raises(OSError):  # noqa: PT011 - an alert or a reset, whichever comes first
        read_over_tls(broker, context)

    context.load_cert_chain(files["cert_file"], files["key_file"])
    single("secure", "1", hostname=broker.host, port=broker.port, tls=context)
    mqtt.wait_for("secure", "1")


def read_over_tls(broker, context):
    with (
        socket.create_connection((broker.host, broker.port)) as plain,
        context.wrap_socket(plain, server_hostname=broker.host, suppress_ragged_eofs=False) as tls,
    ):
        tls.recv(1)


@pytest.mark.parametrize(
    ("bug", "sign"),
    [
        ("1 / 0", "Traceback"),
        ("open(__file__)", "ResourceWarning"),
        ("import asyncio; asyncio.sleep(0)", "never awaited"),
    ],
)
def test_a_bug_in_the_bridge_log_fails_the_test(broker, tmp_path, bug, sign):
    (tmp_path / "lab2mqtt.py").write_text(bug)  # found first, in the working directory

    with pytest.raises(AssertionError, match=f"log shows .*{sign}"):  # noqa: SIM117
        with BridgeProcess(tmp_path, broker, {}) as bridge:
            bridge.wait_exit()
