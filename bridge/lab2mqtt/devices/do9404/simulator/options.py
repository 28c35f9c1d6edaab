"""The ways in which simulated DO 9404s can differ."""

from dataclasses import dataclass
from typing import Literal

from lab2mqtt.simulation.options import Options


@dataclass
class RegulatorOptions(Options):
    measurement_format: Literal["padded", "prefixed", "signed", "comma", "digits"] = "padded"
    input_codes: Literal["digits", "inverted", "va", "ua"] = "digits"
    point_in_parameters: bool = False
    signal_steps: Literal["fine", "coarse"] = "fine"
    padding: Literal["zeros", "spaces", "none"] = "zeros"
    switches_at_point: bool = True
    equal_points: Literal["open", "heating", "cooling"] = "open"
    measures_shown_signal: bool = False
    alarm_contact: Literal["closes", "opens"] = "closes"
    reset: Literal["restarts", "erases"] = "restarts"
    restart_time: float = 0.0
    invalid_writes: Literal["refused", "accepted"] = "refused"
    separator: Literal["colon", "space", "equals"] = "colon"
    serial_reply: Literal["prefixed", "bare", "erased", "zeroed"] = "prefixed"
    unprogrammed: Literal["nothing", "decimals_2", "channel_2"] = "nothing"
    unsupported: Literal["nothing", "firmware", "serial_number", "channel_2"] = "nothing"
    unknown_requests: Literal["refused", "ignored"] = "refused"
    stray_bytes: Literal["none", "nul", "ff", "cr", "crlf"] = "none"
    stray_place: Literal["after", "before", "inside", "everywhere"] = "after"
