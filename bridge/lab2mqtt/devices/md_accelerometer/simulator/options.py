"""The readings of its datasheet that a simulated accelerometer can take."""

from dataclasses import dataclass
from typing import Literal

from lab2mqtt.simulation.options import Options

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


@dataclass
class AccelerometerOptions(Options):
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
    save_time: float = 0.0  # seconds of deafness after a save or a factory reset
    save_acknowledged: Literal["after", "before"] = "after"
    before_reply: Literal["nothing", "zero", "ones", "line_end"] = "nothing"
    behind_reply: Literal["nothing", "zero", "ones", "line_end"] = "nothing"
    unreadable: Literal[
        "nothing",
        "temperature",
        "mean",
        "peak_max",
        "peak_min",
        "full_scale",
        "shock_threshold",
        "shock_duration",
        "alarm_output",
        "analog_output",
        "analog_axis",
        "analog_behavior",
    ] = "nothing"
    unreadable_reply: Literal["silence", "nonsense"] = "silence"
