"""Gateways that speak Telnet, and gateways that serve another client as well."""

import asyncio
import os
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lab2mqtt.bus.transport.telnet import Telnet
from lab2mqtt.devices.link import Link
from lab2mqtt.devices.md_accelerometer.protocol import AccelerometerRequests, Vector
from lab2mqtt.errors import NoReplyError
from tests.field.test_ports import Ser2net
from tests.support.lab import Accelerometer, Faults
from tests.support.receiving import splits
from tests.support.rig import Rig, keys_for
from tests.support.virtual_bridge import run_virtually
from tests.support.virtual_line import line_to

GREETING = bytes.fromhex("FFFB03 FFFD00 FFFB01 FFFD2C FFFA2C6BFFFFFFF0 FFFB03")
BYTES = st.lists(st.sampled_from([0xFF, 0xFB, 0xFA, 0xF0, 0, 13, 64])).map(bytes)


@given(BYTES, st.data())
def test_telnet_gives_the_lines_bytes_under_any_split(sent, data):
    telnet = Telnet()
    pieces = data.draw(splits(GREETING + sent.replace(b"\xff", b"\xff\xff")))
    received, answers = map(b"".join, zip(*map(telnet.decode, pieces), strict=True))
    assert (received, answers) == (sent, bytes.fromhex("FFFD03 FFFB00 FFFE01 FFFC2C"))
    assert telnet.encode(b"\xff") == b"\xff\xff"


@given(st.sampled_from([b"@", b"\xff@", b"\xff\xff"]), BYTES, st.data())
def test_a_plain_gateways_bytes_pass_untouched(first, rest, data):
    telnet = Telnet()
    pieces = data.draw(splits(first + rest + GREETING))
    assert b"".join(telnet.decode(each)[0] for each in pieces) == first + rest + GREETING
    assert telnet.encode(b"\xff") == b"\xff"


@pytest.mark.parametrize("accepter", ["telnet,tcp", "telnet(rfc2217),tcp"])
def test_ser2net_in_telnet_mode_behind_a_socket(
    lab, start_bridge, mqtt, tmp_path, monkeypatch, accepter
):
    monkeypatch.setattr("tests.field.test_ports.ACCEPTERS", {"socket": accepter})
    sensor = Accelerometer(114)
    sensor.pin(-1, 0x0D00, 0x20FF)
    line = lab.line(sensor)
    with Ser2net(tmp_path, "socket", os.path.realpath(line.port), 57600) as gateway:
        unit = Rig(mqtt, start_bridge({"unit": keys_for(sensor, gateway.port)}), line)
        mqtt.wait_online("unit")
        unit.do("set_settings", settings={"shock_threshold": 2})
    assert b"\xff" in line.received_bytes  # the checksum of that write
    assert sensor.settings.threshold == 64
    values = [unit.states(f"acceleration_{axis}") for axis in "xyz"]
    assert values == [["-0.0001"], ["0.4062"], ["1.0311"]]


async def poll(link, seconds):
    values = []
    for _ in range(seconds):
        for request in (
            AccelerometerRequests(0).current(),
            AccelerometerRequests(0).vector(Vector.HIGHEST),
        ):
            with suppress(NoReplyError):
                values.append(await link.ask(request))
        await asyncio.sleep(1)
    return values


@pytest.mark.parametrize("pause", [0.05, 0.35])
def test_another_clients_replies_are_named_in_the_log_and_withheld(caplog, pause):
    async def other_client(wire):
        _, writer = await asyncio.open_connection("127.0.0.1", wire.tcp_port)
        try:
            while True:
                writer.write(AccelerometerRequests(1).current().data)
                await asyncio.sleep(pause)
        finally:
            writer.close()

    async def scenario():
        ours, theirs = Accelerometer(0), Accelerometer(1)
        theirs.pin(5000, 0, 0)
        faults = Faults(late_chance=1, late_by=0.05)
        async with line_to(ours, theirs, faults=faults) as (line, wire):
            link, other = Link("pump", line), asyncio.create_task(other_client(wire))
            await poll(link, 3)
            assert "another client shares the line" in caplog.text
            assert await poll(link, 10) == []
            other.cancel()
            await asyncio.sleep(3)
            assert await poll(link, 1) == [(0, 0, 8192)] * 2

    run_virtually(scenario())


@pytest.mark.parametrize(
    "faults",
    [
        Faults(late_chance=0.3, late_by=0.7),
        Faults(noise_rate=60, noise_bytes=b"@" + bytes(range(1, 9)), flip_chance=0.2),
        Faults(junk_after=b"@\x05<" * 7),
    ],
    ids=["late replies", "noise", "a sensor that is not configured"],
)
def test_no_other_fault_is_taken_for_another_client(caplog, faults):
    async def scenario():
        async with line_to(Accelerometer(), faults=faults) as (line, _):
            await poll(Link("pump", line), 40)

    run_virtually(scenario())
    assert "shares the line" not in caplog.text
