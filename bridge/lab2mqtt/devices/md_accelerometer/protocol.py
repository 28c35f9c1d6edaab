"""The accelerometer's frames. No I/O."""

import re
import struct
from collections.abc import Container
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from lab2mqtt.bus.shapes import Bulk, Fixed, Request, Shape, Textual

from .profile import ADDRESSES

SAMPLE_RATE = 400
BURST_SAMPLES = 1000
FULL_SCALES = (2, 4, 8, 16)
THRESHOLD_STEPS = 128
DURATION_STEP_MS = 2.5
FULL_SCALE_COUNTS = 32768

_START, _END, _REPLY, _ALARM = b"\x23\x74", b"\x65", b"\x40", b"\x3c"
_EXTENDED = 0x80
_ZERO_CELSIUS_OFFSET = 25
_BARE_BURST = 6 * BURST_SAMPLES
_FRAMED_BURST = 7 * BURST_SAMPLES
_BURST_SECONDS = 3.5
"""Sampling takes 2.5 s, and may come before the sending."""
_NEVER_SEND = 0x50
"""The continuous stream, which takes over the bus until the sensor loses power."""

Counts = tuple[int, int, int]


class Order(IntEnum):
    """Commands that are only acknowledged."""

    ECHO = 0x28
    SAVE = 0xAA
    RECALL = 0xBB
    FACTORY_RESET = 0xBC


class Vector(IntEnum):
    """Commands that bring X, Y and Z."""

    HIGHEST = 0x39
    LOWEST = 0x3A
    MEAN = 0x3B


class Label(IntEnum):
    """Reserved commands whose reply the datasheet leaves open."""

    MODEL = 0x4D
    HARDWARE = 0x4E


class Register(NamedTuple):
    """A setting: either one extended command takes its code, or each code has a command."""

    get: int
    codes: range
    setter: int | tuple[int, ...]


REGISTERS = {
    "full_scale": Register(0x33, range(4), 0x38),
    "shock_threshold": Register(0x31, range(128), 0x36),
    "shock_duration": Register(0x32, range(128), 0x37),
    "alarm_output": Register(0x30, range(4), (0x35, 0x34, 0x45, 0x44)),
    "analog_output": Register(0x4B, range(6), (0x83, 0x81, 0x80, 0x82, 0x84, 0x85)),
    "analog_axis": Register(0x4A, range(3), (0x90, 0x91, 0x92)),
    "analog_behavior": Register(0x4C, range(3), (0x46, 0x47, 0x48)),
}
FACTORY_NODE = 0
FACTORY_CODES = dict(zip(REGISTERS, (1, 20, 1, 0, 2, 0, 0), strict=True))
ALARMS_ON_RS485 = 1
"""The bit of `alarm_output`."""

VECTOR_REPLY = Fixed(_REPLY, 7)
_CURRENT = 0x51
# The datasheet does not show the reply to this command. By its length, it is one of these.
_CURRENT_LAYOUTS: dict[int, tuple[Shape, str]] = {
    7: (VECTOR_REPLY, ">x3h"),
    9: (Textual(re.compile(rb"(?s)@..@..@.."), re.compile(rb"(?s)(@..){0,2}(@.?)?"), 9), ">xhxhxh"),
    6: (Fixed(b"", 6), ">3h"),
}
USUAL_LAYOUT = 7
_TEMPERATURES = frozenset((celsius - _ZERO_CELSIUS_OFFSET) % 256 for celsius in range(-40, 86))
# A sensor that is not configured may send alarms too.
_ANY_ALARM = (Fixed(_REPLY, 3, _ALARM),)


def alarm(node: int) -> bytes:
    return _REPLY + bytes([node]) + _ALARM


def encode(node: int, command: int, value: int | None = None) -> bytes:
    if command == _NEVER_SEND or node not in ADDRESSES:
        raise ValueError(f"refusing to send command {command:#x} to node {node}")
    if value is None:
        return _START + bytes([node, command]) + _END
    body = _START + struct.pack(">BBH", node | _EXTENDED, command, value)
    return body + bytes([sum(body) % 256]) + _END


def decode_vector(frame: bytes) -> Counts:
    x, y, z = struct.unpack(_CURRENT_LAYOUTS[len(frame)][1], frame)
    return x, y, z


def decode_burst(frame: bytes) -> list[Counts]:
    if len(frame) == _FRAMED_BURST:
        return list(struct.iter_unpack(">x3h", frame))
    return list(struct.iter_unpack(">3h", frame[-_BARE_BURST:]))


def is_burst(frame: bytes) -> bool:
    if len(frame) == _FRAMED_BURST:
        return frame[::7] == _REPLY * BURST_SAMPLES
    return len(frame) == _BARE_BURST or (len(frame) == _BARE_BURST + 1 and frame[:1] == _REPLY)


@dataclass(frozen=True)
class Requests:
    """Every request to one node."""

    node: int

    def order(self, command: int, value: int | None = None) -> Request[bool]:
        reply = Fixed(_REPLY + bytes([command]), 2)
        return Request(encode(self.node, command, value), reply, lambda _: True)

    def move_to(self, node: int) -> Request[bool]:
        return self.order(0x70, node)

    def set(self, key: str, code: int) -> Request[bool]:
        setter = REGISTERS[key].setter
        return self.order(setter, code) if isinstance(setter, int) else self.order(setter[code])

    def get(self, key: str) -> Request[int]:
        register = REGISTERS[key]
        shape = _one_of(register.codes)
        return Request(encode(self.node, register.get), shape, lambda frame: frame[1], _ANY_ALARM)

    def vector(self, which: Vector) -> Request[Counts]:
        return Request(encode(self.node, which), VECTOR_REPLY, decode_vector, _ANY_ALARM)

    def current(self, layout: int = USUAL_LAYOUT) -> Request[Counts]:
        shape = _CURRENT_LAYOUTS[layout][0]
        return Request(encode(self.node, _CURRENT), shape, decode_vector, _ANY_ALARM)

    def current_layout(self) -> Request[int]:
        def fits(frame: bytes) -> bool:
            layout = _CURRENT_LAYOUTS.get(len(frame))
            return layout is not None and layout[0].match(frame, 0) == len(frame)

        reply = Bulk(min(_CURRENT_LAYOUTS), max(_CURRENT_LAYOUTS), 0, fits)
        return Request(encode(self.node, _CURRENT), reply, len)

    def temperature(self) -> Request[int]:
        def celsius(frame: bytes) -> int:
            return _ZERO_CELSIUS_OFFSET + int.from_bytes(frame[1:], signed=True)

        return Request(encode(self.node, 0x59), _one_of(_TEMPERATURES), celsius, _ANY_ALARM)

    def label(self, which: Label) -> Request[int]:
        return Request(encode(self.node, which), Fixed(_REPLY, 2), lambda frame: frame[1])

    def burst(self) -> Request[list[Counts]]:
        reply = Bulk(_BARE_BURST, _FRAMED_BURST, _BURST_SECONDS, is_burst)
        return Request(encode(self.node, 0x55), reply, decode_burst)


def _one_of(allowed: Container[int]) -> Fixed:
    return Fixed(_REPLY, 2, allowed)
