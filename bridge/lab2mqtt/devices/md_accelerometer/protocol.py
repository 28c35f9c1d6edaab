"""The accelerometer's frames. No I/O."""

import struct
from collections.abc import Container
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from lab2mqtt.bus.shapes import Bulk, Fixed, Request, Shape

from .counts import Counts
from .layouts import BURST_SAMPLES, MARK, MOST_PADDING, SampleLayout, framings
from .profile import ADDRESSES

SAMPLE_RATE = 400
FULL_SCALES = (2, 4, 8, 16)
THRESHOLD_STEPS = 128
DURATION_STEP_MS = 2.5
SAVE_SECONDS = 2.0
"""Each try at writing the flash gets this long. The datasheet does not say what it takes."""

_START, _END, _REPLY, _ALARM = b"\x23\x74", b"\x65", MARK, b"\x3c"
_EXTENDED = 0x80
_ZERO_CELSIUS_OFFSET = 25
_BURST_SECONDS = 3.5
"""Sampling takes 2.5 s, and may come before the sending."""
_NEVER_SEND = 0x50
"""This starts the continuous stream, which takes over the bus until the sensor loses power."""


class Command(IntEnum):
    """The commands that take no value, and that the sensor answers with an acknowledgement."""

    ECHO = 0x28
    SAVE = 0xAA
    RECALL = 0xBB
    FACTORY_RESET = 0xBC


class Vector(IntEnum):
    """The commands that read a value for each of X, Y and Z: the two peaks, and the mean."""

    HIGHEST = 0x39
    LOWEST = 0x3A
    MEAN = 0x3B


class Label(IntEnum):
    """The reserved commands that ask what the sensor is. The datasheet leaves their reply open."""

    MODEL = 0x4D
    HARDWARE = 0x4E


class Register(NamedTuple):
    """One of the sensor's settings: the command that reads it, its codes, and how it is set.

    `setter` is either one command that takes the code, or a command for each code.
    """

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
ALARMS_ON_RS485, ALARMS_ON_ANALOG = 1, 2
"""The bits of `alarm_output`."""

VECTOR_REPLY = Fixed(_REPLY, 7)
USUAL_LAYOUT = SampleLayout()
_CURRENT = 0x51
_FLASH_COMMANDS = (Command.SAVE, Command.RECALL, Command.FACTORY_RESET)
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


@dataclass(frozen=True)
class AccelerometerRequests:
    """Builds every request to the sensor at one address, which the datasheet calls a node."""

    node: int

    def command(self, command: int, value: int | None = None) -> Request[bool]:
        reply = Fixed(_REPLY + bytes([command]), 2)
        seconds = SAVE_SECONDS if command in _FLASH_COMMANDS else 0
        return Request(encode(self.node, command, value), reply, lambda _: True, extra_time=seconds)

    def echo(self) -> Request[bool]:
        return self.command(Command.ECHO)

    def move_to(self, node: int) -> Request[bool]:
        return self.command(0x70, node)

    def set(self, key: str, code: int) -> Request[bool]:
        setter = REGISTERS[key].setter
        return self.command(setter, code) if isinstance(setter, int) else self.command(setter[code])

    def get(self, key: str) -> Request[int]:
        register = REGISTERS[key]
        shape = _one_of(register.codes)
        return Request(encode(self.node, register.get), shape, lambda frame: frame[1], _ANY_ALARM)

    def vector(self, which: Vector) -> Request[Counts]:
        return Request(encode(self.node, which), VECTOR_REPLY, USUAL_LAYOUT.decode, _ANY_ALARM)

    def current(self, layout: SampleLayout = USUAL_LAYOUT) -> Request[Counts]:
        return Request(encode(self.node, _CURRENT), layout.shape, layout.decode, _ANY_ALARM)

    def current_in_any_layout(self) -> Request[bytes]:
        return Request(encode(self.node, _CURRENT), _any_layout(3, 2, 0, VECTOR_REPLY), bytes)

    def temperature(self) -> Request[int]:
        def celsius(frame: bytes) -> int:
            return _ZERO_CELSIUS_OFFSET + int.from_bytes(frame[1:], signed=True)

        return Request(encode(self.node, 0x59), _one_of(_TEMPERATURES), celsius, _ANY_ALARM)

    def label(self, which: Label) -> Request[int]:
        return Request(encode(self.node, which), Fixed(_REPLY, 2), lambda frame: frame[1])

    def burst(self) -> Request[bytes]:
        reply = _any_layout(BURST_SAMPLES, 6, _BURST_SECONDS)
        return Request(encode(self.node, 0x55), reply, bytes)


def _any_layout(items: int, size: int, seconds: float, usual: Shape | None = None) -> Bulk:
    def fits(frame: bytes) -> bool:
        return bool(framings(frame, items, size))

    return Bulk(items * size, items * (size + 1) + MOST_PADDING, seconds, fits, usual)


def _one_of(allowed: Container[int]) -> Fixed:
    return Fixed(_REPLY, 2, allowed)
