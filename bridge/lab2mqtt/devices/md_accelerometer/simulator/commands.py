"""The frames, commands, settings and options of a simulated accelerometer."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from lab2mqtt.simulation.instrument import Options, ParsedRequest

START, END, EXTENDED = b"\x23\x74", 0x65, 0x80
SHORT_SIZE, EXTENDED_SIZE = 5, 8

ECHO, SAVE, RECALL, FACTORY_RESET, SET_NODE = 0x28, 0xAA, 0xBB, 0xBC, 0x70
CURRENT, MEANS, TEMPERATURE, BURST, STREAM = 0x51, 0x3B, 0x59, 0x55, 0x50
ONE_AXIS = (0x52, 0x53, 0x54)
PEAK_SIGNS = {0x39: 1, 0x3A: -1}
RESERVED = (0x4D, 0x4E)
NUMBER_SETTERS = {
    SET_NODE: ("node", 126),
    0x36: ("threshold", 127),
    0x37: ("duration", 127),
    0x38: ("full_scale", 3),
}
CHOICE_SETTERS = {
    command: (setting, code)
    for setting, commands in {
        "alarm_output": (0x35, 0x34, 0x45, 0x44),
        "analog_output": (0x83, 0x81, 0x80, 0x82, 0x84, 0x85),
        "analog_axis": (0x90, 0x91, 0x92),
        "analog_behavior": (0x46, 0x47, 0x48),
    }.items()
    for code, command in enumerate(commands)
}
GETTERS = {
    0x30: "alarm_output",
    0x31: "threshold",
    0x32: "duration",
    0x33: "full_scale",
    0x4A: "analog_axis",
    0x4B: "analog_output",
    0x4C: "analog_behavior",
}
WRITES = {SAVE, RECALL, FACTORY_RESET, *NUMBER_SETTERS, *CHOICE_SETTERS}
STRAYS = {"nothing": b"", "zero": b"\x00", "ones": b"\xff", "line_end": b"\r\n"}
ITEMS = {
    "temperature": 0x59,
    "mean": 0x3B,
    "peak_max": 0x39,
    "peak_min": 0x3A,
    "full_scale": 0x33,
    "shock_threshold": 0x31,
    "shock_duration": 0x32,
    "alarm_output": 0x30,
    "analog_output": 0x4B,
    "analog_axis": 0x4A,
    "analog_behavior": 0x4C,
}


@dataclass(frozen=True)
class Settings:
    """A simulated accelerometer's settings, in the wire's codes. The defaults are the factory's."""

    node: int = 0
    full_scale: int = 1
    threshold: int = 20
    duration: int = 1
    alarm_output: int = 0
    analog_output: int = 2
    analog_axis: int = 0
    analog_behavior: int = 0

    @property
    def full_scale_g(self) -> int:
        return 2 << self.full_scale

    @property
    def threshold_g(self) -> float:
        return self.threshold * self.full_scale_g / 128


class FrameReader:
    """Finds the requests in the bytes that a simulated accelerometer receives."""

    def __init__(self) -> None:
        self._pending = b""

    def feed(self, data: bytes) -> Iterator[tuple[int, ParsedRequest]]:
        """Yield each well-formed request that the bytes complete, with the node it is for."""
        pending = self._pending + data
        while (start := pending.find(START)) >= 0:
            pending = pending[start:]
            extended = len(pending) > 2 and pending[2] & EXTENDED
            size = EXTENDED_SIZE if extended else SHORT_SIZE
            if len(pending) < size:
                self._pending = pending
                return
            frame = pending[:size]
            if frame[-1] != END or (extended and sum(frame[:6]) % 256 != frame[6]):
                pending = pending[1:]
                continue
            pending = pending[size:]
            value = int.from_bytes(frame[4:6]) if extended else None
            yield frame[2] & ~EXTENDED, ParsedRequest(frame[3], value, frame[3] in WRITES)
        self._pending = pending[-1:]


@dataclass
class AccelerometerOptions(Options):
    """How a simulated accelerometer behaves where its datasheet is silent."""

    scale: Literal["full_range", "st_chip", "threshold_step"] = "full_range"
    gain: float = 1.0
    burst_layout: Literal["prefixed", "framed", "bare"] = "prefixed"
    burst_duration: float = 2.5
    current_layout: Literal["prefixed", "per_axis", "bare"] = "prefixed"
    gravity_trips_alarm: bool = False
    node_change: Literal["acknowledged", "unacknowledged", "after_save"] = "acknowledged"
    answers_reserved: bool = True
    blind_after_write: float = 0.0
    peak_reset: Literal["next_sample", "zero"] = "next_sample"
    save_time: float = 0.0  # seconds without answers after a save or a factory reset
    save_acknowledged: Literal["after", "before"] = "after"
    before_reply: Literal["nothing", "zero", "ones", "line_end"] = "nothing"
    behind_reply: Literal["nothing", "zero", "ones", "line_end"] = "nothing"
    unreadable: Literal[
        "nothing", "temperature", "mean", "peak_max", "peak_min", "full_scale", "shock_threshold",
        "shock_duration", "alarm_output", "analog_output", "analog_axis", "analog_behavior",
    ] = "nothing"  # fmt: skip
    unreadable_reply: Literal["silence", "nonsense"] = "silence"
