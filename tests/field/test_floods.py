"""A flood of messages holds up neither the lines nor the failsafes, and takes little memory.

`scripts/test -rP tests/field/test_floods.py -k mosquitto` prints the longest pause of a line.
"""

import asyncio
import gc
import json
import socket
import ssl
import time
from collections import Counter
from contextlib import asynccontextmanager
from itertools import pairwise

import pytest

from lab2mqtt.mqtt import router
from lab2mqtt.mqtt.broker_check.limits import BrokerLimits
from lab2mqtt.mqtt.broker_check.tracking_client import MOST_UNACKNOWLEDGED, TrackingClient
from lab2mqtt.mqtt.broker_check.warnings import BrokerWarnings
from lab2mqtt.mqtt.connection.client import MESSAGES_PER_TURN, MOST_WHILE_BLOCKED
from lab2mqtt.mqtt.connection.options import MqttOptions, TlsOptions
from lab2mqtt.mqtt.topics import Topics
from tests.support.certificates import Certificates
from tests.support.lab import Accelerometer, Dimmer
from tests.support.ports import HOST
from tests.support.rig import Rig, keys_for
from tests.support.session import BareSession, until
from tests.support.waiting import wait_until

FLOOD = 10_000
CONNECT, CONNACK, DISCONNECT = b"\x10\x0c\0\x04MQTT\x04\x02\0\0\0\0", b"\x20\x02\0\0", b"\xe0\0"
TOPICS = Topics("lab", "homeassistant")


def packets(topic, payloads):
    """Short messages at QoS 0, so that a whole flood can be sent in one write."""
    bodies = (len(topic).to_bytes(2) + f"{topic}{each}".encode() for each in payloads)
    return b"".join(bytes([0x30, len(body)]) + body for body in bodies)


def send_flood(broker, topic, payloads):
    with socket.create_connection((HOST, broker.plain_port)) as automation:
        automation.sendall(CONNECT + packets(topic, payloads) + DISCONNECT)
        while automation.recv(4096):  # the broker hangs up once it has read all
            pass


class Answerer:
    """Answers each message as a refusal is answered, and notes the loop's turn in which it came."""

    def __init__(self, options, answer=b"refused"):
        warnings = BrokerWarnings(TOPICS, print)
        self.client = TrackingClient(options, TOPICS, self._take, BrokerLimits(), warnings)
        self.numbers, self.per_turn, self.most_unacknowledged = [], Counter(), 0
        self._answer, self._turn = answer, 0

    async def __aenter__(self):
        await self.client.connect()
        self._count_turn()
        return self

    async def __aexit__(self, *_):
        self._counter.cancel()
        self.client.abort()

    async def has_taken(self, count):
        async with asyncio.timeout(60):
            while len(self.numbers) < count:  # noqa: ASYNC110 - a thread would wait for the GIL
                await asyncio.sleep(0.01)

    def _count_turn(self):
        self._turn += 1
        self._counter = asyncio.get_running_loop().call_soon(self._count_turn)

    def _take(self, message):
        self.numbers.append(int(message.payload))
        self.per_turn[self._turn] += 1
        self.client.publish("lamp/error", self._answer)
        self.most_unacknowledged = max(self.most_unacknowledged, self.client.unacknowledged)


@asynccontextmanager
async def flooding_broker(count, certificates=None):
    """Sends `count` messages in one write, and reads nothing. Gives its options and streams."""
    streams, context, tls = asyncio.Queue(), None, None
    if certificates:
        context, tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), TlsOptions(certificates.ca_file)
        context.load_cert_chain(certificates.server_cert_file, certificates.server_key_file)
    writers = []

    def serve(reader, writer):
        writer.write(CONNACK + packets("lamp/output/set", range(count)))
        writers.append(writer)
        streams.put_nowait((reader, writer))

    async with await asyncio.start_server(serve, HOST, 0, ssl=context) as server:
        try:
            yield MqttOptions(HOST, server.sockets[0].getsockname()[1], tls=tls), streams
        finally:
            for writer in writers:
                writer.transport.abort()


@pytest.fixture
def no_garbage_collection():
    """It would stop the simulators, which run in this process, and look like the bridge's pause."""
    gc.disable()
    yield
    gc.enable()


async def test_a_few_messages_are_handled_in_each_turn_and_the_states_follow(broker, mqtt):
    async with Answerer(MqttOptions(**broker.client_config)) as bridge:
        await bridge.client.join(["lamp/output/set"])
        bridge.client.publish("lamp/output", b"OFF", retain=True)
        send_flood(broker, "lamp/output/set", range(3000))
        await bridge.has_taken(3000)
        await until(lambda: len(mqtt.payloads("lamp/error")) == 3000, "every answer")
        await until(lambda: mqtt.payloads("lamp/output")[1:2] == ["OFF"], "the state again")
    assert bridge.numbers == list(range(3000))
    assert max(bridge.per_turn.values()) <= MESSAGES_PER_TURN
    assert bridge.most_unacknowledged == MOST_UNACKNOWLEDGED


async def test_messages_that_share_a_tls_record_are_spread_over_turns_too(tmp_path):
    certificates = Certificates(tmp_path / "certificates")
    async with flooding_broker(900, certificates) as (options, _), Answerer(options) as bridge:
        await bridge.has_taken(900)
    assert bridge.numbers == list(range(900))
    assert max(bridge.per_turn.values()) <= MESSAGES_PER_TURN


async def test_what_came_before_a_hang_up_is_handled_before_it_is_reported():
    async with flooding_broker(90) as (options, streams), Answerer(options) as bridge:
        _, writer = await streams.get()
        writer.write_eof()
        await bridge.client.closed.wait()
        assert bridge.numbers == list(range(90))


@pytest.mark.slow
async def test_reading_waits_while_the_broker_takes_no_answers():
    count, answer = 4 * MOST_WHILE_BLOCKED, bytes(20_000)
    async with (
        flooding_broker(count) as (options, streams),
        Answerer(options, answer) as bridge,
    ):
        await bridge.has_taken(MOST_WHILE_BLOCKED)
        for _ in range(2 * count):  # enough turns to take them all
            await asyncio.sleep(0)
        assert len(bridge.numbers) < 2 * MOST_WHILE_BLOCKED  # the sockets hold some answers
        reader, _ = await streams.get()
        for _ in range(count):
            await reader.readexactly(len(answer))
    assert bridge.numbers == list(range(count))


@pytest.mark.slow
async def test_an_event_is_neither_lost_nor_taken_as_delivered_when_ids_come_round(monkeypatch):
    monkeypatch.setattr("lab2mqtt.mqtt.connection.client.KEEP_ALIVE", 600)
    async with flooding_broker(0) as (options, streams), Answerer(options) as bridge:
        client, outcomes = bridge.client, []
        reader, _ = await streams.get()
        client.deliver("shock", b"first", outcomes.append)
        for _ in range(2 * 65535 - 1):  # one has the first event's id, and so has the next
            client.publish("a", b"", retain=True)
        client.deliver("shock", b"second", outcomes.append)
        received = b""
        async with asyncio.timeout(20):
            while b"second" not in received:
                assert not reader.at_eof()
                received = received[-6:] + await reader.read(1 << 16)
        assert outcomes == []


async def test_a_probe_that_waits_behind_a_flood_is_no_outage(broker, monkeypatch):
    monkeypatch.setattr(router, "_PROBE_INTERVAL", 0.01)
    monkeypatch.setattr(router, "_PROBE_TIMEOUT", 0.5)
    monkeypatch.setattr(router, "_FLOOD", 10)
    session, outages = BareSession(broker), []
    take = session.commands.put_nowait
    session.commands.put_nowait = lambda message: take(time.sleep(0.001) or message)  # a slow Pi
    async with session:
        await session.reachable()
        session.presence.watch(lambda: outages.append(session.presence.unreachable_since))
        send_flood(broker, TOPICS.of("lamp", "request", "get_settings"), ["{}"] * 1200)
        for _ in range(1200):
            await session.commands.get()
        assert not any(outages)


@pytest.mark.parametrize(
    ("topic", "payload", "answers"),
    [
        ("lamp/output/set", "bad {}".format, "lamp/error"),
        ("lamp/output/set", lambda n: json.dumps({"brightness": 1 + n % 200}), None),
        ("lamp/request/get_settings", lambda n: json.dumps({"id": n}), "lamp/response/+"),
        ("ghost/output/set", str, "ghost/error"),
        ("mat/external_temperature/set", "20.{}".format, None),
    ],
    ids=["refused", "accepted", "requests", "unknown device", "temperatures"],
)
@pytest.mark.usefixtures("no_garbage_collection")
def test_a_flood_through_mosquitto(lab, broker, start_bridge, mqtt, topic, payload, answers):
    lamp, heater, mat = (Dimmer(address, level=0) for address in range(3))
    line = lab.line(lamp, heater, mat)
    thermostat = {"sensor": "external", "max_temperature": 45}
    devices = {
        "lamp": keys_for(lamp, line.port),
        "heater": keys_for(heater, line.port, load="heater", failsafe=5),
        "mat": keys_for(mat, line.port, load="heater", thermostat=thermostat),
    }
    unit = Rig(mqtt, start_bridge(devices, env={"PYTHONASYNCIODEBUG": ""}), line, "heater")
    for device in (*devices, "bridge"):
        mqtt.wait_online(device)
    unit.set("output", "100")
    wait_until(lambda: heater.level == 255, "the heater")
    began, mark = time.monotonic(), mqtt.mark()
    send_flood(broker, mqtt.base + topic, map(payload, range(FLOOD)))
    unit.do("get_settings")  # which is answered behind the flood
    pause = max(b.time - a.time for a, b in pairwise(list(heater.commands)) if b.time > began)
    print(f"The heater was not asked for {pause:.2f} s at most")

    if answers:
        wait_until(lambda: len(mqtt.states(answers)) == FLOOD, "one answer for each")
    if "brightness" in payload(0):
        wait_until(lambda: lamp.level == 200, "the last command to win")
    assert heater.levels[-2:] == [0, 255]
    assert heater.level == 255
    assert "offline" not in mqtt.states("+/availability", mark)


def test_presses_of_a_button_do_not_pile_up(rig, broker, mqtt):
    unit = rig(Accelerometer())
    send_flood(broker, f"{mqtt.base}unit/capture/set", ["PRESS"] * 400)
    unit.wait("last_error", lambda text: "256 commands are already waiting for unit" in text)
