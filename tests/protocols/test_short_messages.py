"""The quick way for a command reads what paho would, and leaves all else to it."""

import asyncio
import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lab2mqtt.mqtt.client import Client
from lab2mqtt.mqtt.options import MqttOptions
from lab2mqtt.mqtt.short_messages import read_short_message
from tests.support.ports import HOST

CONNACK = b"\x20\x02\x00\x00"
TOPICS = st.text(min_size=1, max_size=15)


def packet(topic, payload, first=0x30):
    body = len(topic.encode()).to_bytes(2) + topic.encode() + payload
    length = [len(body)] if len(body) < 128 else [len(body) % 128 + 128, len(body) // 128]
    return bytes([first, *length]) + body


@given(TOPICS, st.binary(max_size=60), st.binary(max_size=20))
def test_a_whole_message_is_read_and_a_part_of_one_is_not(topic, payload, behind):
    whole = packet(topic, payload)
    assert read_short_message(whole + behind) == (len(whole), topic, payload)
    assert not any(read_short_message(whole[:end]) for end in range(len(whole)))


@given(st.binary(max_size=140).map(b"\x30".__add__) | st.binary(max_size=140))
def test_whatever_is_read_is_such_a_packet(data):
    if found := read_short_message(data):
        size, topic, payload = found
        assert data[:size] == packet(topic, payload)


@pytest.mark.parametrize(
    "data",
    [packet("a", b"on", 0x31), packet("a", b"..on", 0x32), packet("a", bytes(125)), CONNACK],
    ids=["retained", "QoS 1", "long", "no message"],
)
def test_other_packets_are_left(data):
    assert read_short_message(data + bytes(200)) is None


@pytest.mark.parametrize("piece", [1, 7, 150, 1000])
async def test_a_payload_that_looks_like_a_command_is_none_wherever_it_is_cut(piece):
    sent = [("long", packet("heater/set", b"100") * 20), ("lamp/set", b"ON"), ("last", b"")]
    stream, heard, ended = b"".join(itertools.starmap(packet, sent)), [], asyncio.Event()

    async def serve(reader, writer):
        await reader.read(1000)
        writer.write(CONNACK)
        for start in range(0, len(stream), piece):
            writer.write(stream[start : start + piece])
            for _ in range(3):  # the client reads each piece by itself
                await asyncio.sleep(0)
        await ended.wait()
        writer.close()

    def hear(message):
        heard.append(message[:2])
        if message.topic == "last":
            ended.set()

    async with await asyncio.start_server(serve, HOST, 0) as server:
        client = Client(MqttOptions(HOST, server.sockets[0].getsockname()[1]), "test", hear)
        await client.connect()
        await ended.wait()
        client.abort()
    assert heard == sent
