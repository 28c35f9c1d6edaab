"""Times one alarm until it reaches a subscriber, or one command until it reaches the wire."""

import asyncio
import json

from .lines import TimedLine
from .probe import Probe


async def time_alarm(probe: Probe, line: TimedLine, topic: str, node: int = 0) -> float:
    frame, sent = bytes([0x40, node, 0x3C]), []
    line.on_sending(frame, sent.append)
    # Sent once this task waits, so that this function's own work is not timed.
    asyncio.get_running_loop().call_soon(line.inject, frame)
    return (await probe.next_on(topic)).time - sent[0]


async def time_shock_off(sensor_line: TimedLine, dimmer_line: TimedLine) -> float:
    frame, sent = bytes([0x40, 0, 0x3C]), []
    sensor_line.on_sending(frame, sent.append)
    asyncio.get_running_loop().call_soon(sensor_line.inject, frame)
    return await dimmer_line.arrival_of(level_request(0, 0)) - sent[0]


async def time_command(
    probe: Probe, line: TimedLine, topic: str, payload: bytes, request: bytes
) -> float:
    loop, sent = asyncio.get_running_loop(), []

    def send() -> None:
        sent.append(loop.time())
        probe.publish(topic, payload)

    loop.call_soon(send)
    return await line.arrival_of(request) - sent[0]


def light_command(level: int) -> bytes:
    return json.dumps({"state": "ON", "brightness": level}).encode()


def level_request(address: int, level: int) -> bytes:
    return f"${address} PWMW {level}\r".encode()
