"""Gateways and brokers whose name has several addresses, of which the first is dead."""

import asyncio
import errno
import socket
import ssl
from contextlib import ExitStack, asynccontextmanager, suppress
from itertools import pairwise

import pytest

from lab2mqtt import hosts
from lab2mqtt.bus.line import Line
from lab2mqtt.bus.timing import PortOptions
from lab2mqtt.devices.idp_pwm1.protocol import DimmerRequests
from lab2mqtt.devices.link import Link
from lab2mqtt.errors import BridgeError
from lab2mqtt.mqtt.connection.client import BrokerError, Client
from lab2mqtt.mqtt.connection.options import MqttOptions, TlsOptions
from lab2mqtt.tasks import Tasks
from tests.field.test_ports import Ser2net
from tests.support.lab import Dimmer
from tests.support.ports import HOST, free_port, is_listening
from tests.support.waiting import wait_until

NAME, DEAD = "server.test", "127.0.0.2"
FAULTS = ["refuses", "drops packets", "accepts and is silent"]


@pytest.fixture
def first_address(monkeypatch):
    """Makes NAME resolve to DEAD and then HOST, and gives DEAD's port this fault."""
    real = socket.getaddrinfo

    def resolve(name, *rest, **options):
        names = (DEAD, HOST) if name == NAME else (name,)
        return [entry for each in names for entry in real(each, *rest, **options)]

    def set_up(fault, port):
        if fault != "refuses":
            backlog = 0 if fault == "drops packets" else 50
            sockets.enter_context(socket.create_server((DEAD, port), backlog=backlog))
        for _ in range(3 if fault == "drops packets" else 0):  # a full backlog ignores the next
            filler = sockets.enter_context(socket.socket())
            filler.setblocking(False)
            filler.connect_ex((DEAD, port))

    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    monkeypatch.setattr(hosts, "_FIRST_TRY", 0.3)
    hosts.host.cache_clear()
    with ExitStack() as sockets:
        yield set_up


@asynccontextmanager
async def open_line(port):
    line, tasks = Line(port, 115200, PortOptions(timeout=0.2)), Tasks()
    tasks.spawn("the line", line.connection.run())
    try:
        await line.connection.tried.wait()
        yield line
    finally:
        await tasks.close()


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("scheme", ["socket", "rfc2217"])
async def test_a_gateway_is_reached(lab, tmp_path, first_address, monkeypatch, scheme, fault):
    monkeypatch.setattr("lab2mqtt.bus.line._SILENCE_BEFORE_RECONNECT", 0.1)
    wire = lab.line(Dimmer(level=7))
    with Ser2net(tmp_path, scheme, wire.port, 115200) as gateway:
        number = int(gateway.port.rpartition(":")[2])
        wait_until(lambda: is_listening(number), "ser2net")
        first_address(fault, number)
        async with open_line(gateway.port.replace(HOST, NAME)) as line, asyncio.timeout(20):
            assert line.connection.opened.is_set()
            level, link = None, Link("lamp", line)
            while level is None:
                await line.connection.opened.wait()
                with suppress(BridgeError):
                    level = await link.ask(DimmerRequests(0).read("level"))
    assert level == 7


async def test_a_gateway_with_no_live_address_says_why(first_address):
    async with open_line(f"socket://{NAME}:{free_port()}") as line:
        assert "the gateway refused the connection" in line.connection.problem


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(
    "has_tls",
    [False, pytest.param(True, marks=pytest.mark.broker(tls=True, server_names=[NAME]))],
)
async def test_a_broker_is_reached(broker, first_address, has_tls, fault):
    first_address(fault, broker.port)
    tls = TlsOptions(broker.certificates.ca_file) if has_tls else None
    client = Client(MqttOptions(NAME, broker.port, tls=tls), "test", print)
    await client.connect()
    assert await client.publish_confirmed("test", b"")
    assert not client.closed.is_set()
    await client.disconnect()


@pytest.mark.broker(tls=True, server_names=[HOST])
async def test_a_certificate_for_the_address_does_not_pass_for_the_name(broker, first_address):
    options = MqttOptions(NAME, broker.port, tls=TlsOptions(broker.certificates.ca_file))
    with pytest.raises(BrokerError, match=f"its certificate is not trusted: .*{NAME}"):
        await Client(options, "test", print).connect()


async def attempts_of(host, outcomes):
    """Connect, and return each attempt. An outcome is an error, or the seconds that it needs."""
    attempts = []

    async def attempt(endpoint, seconds):
        attempts.append((endpoint.ip, seconds))
        if isinstance(outcome := outcomes[endpoint.ip], OSError):
            raise outcome
        if outcome > seconds:
            raise TimeoutError

    await host.connect(attempt, 4)
    return attempts


async def test_a_slow_address_gets_its_full_time_and_is_then_tried_first(first_address):
    host, outcomes = hosts.Host(NAME, 1), {DEAD: 99, HOST: 2}
    assert await attempts_of(host, outcomes) == [(DEAD, 0.3), (HOST, 0.3), (DEAD, 4), (HOST, 4)]
    assert await attempts_of(host, outcomes) == [(HOST, 4)]
    assert await attempts_of(host, {DEAD: 0, HOST: 99}) == [(HOST, 4), (DEAD, 4)]


async def test_silent_addresses_take_turns(first_address):
    host = hosts.Host(NAME, 1)
    for expected in (DEAD, HOST, DEAD, HOST):
        assert await attempts_of(host, {DEAD: 0, HOST: 0}) == [(expected, 0.3)]
        host.note_silence()


async def test_the_error_is_that_of_the_attempt_that_got_furthest(first_address):
    no_route = OSError(errno.ENETUNREACH, "no route")
    errors = [no_route, ConnectionRefusedError(), TimeoutError(), ssl.SSLError()]
    for worse, better in pairwise(errors):
        for outcomes in ({DEAD: worse, HOST: better}, {DEAD: better, HOST: worse}):
            with pytest.raises(type(better)):
                await attempts_of(hosts.Host(NAME, 1), outcomes)
