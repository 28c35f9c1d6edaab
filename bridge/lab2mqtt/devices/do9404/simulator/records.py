"""A simulated DO 9404's options, and how it reads requests and words replies under them."""

import re
from dataclasses import dataclass
from typing import Literal

from lab2mqtt.simulation.instrument import Options, ParsedRequest

from .channel import CURRENT, Setup

STX, ETX = b"\x02", b"\x03"
PARAMETER = re.compile(r"(C([12])F(0[1-9]|1[0-2]))(.*)", re.DOTALL)
FIVE_CHARACTERS = re.compile(r"[ 1-][0-9]{4}")
SPACE_PADDED = re.compile(r"(?=.{5}$) *-? *[0-9]+")
INPUT_CODES = {"digits": "01", "inverted": "10", "va": "VA", "ua": "UA"}  # voltage, current
SIGNAL_PARAMETERS = (4, 6)
SEPARATORS = {"colon": ":", "space": " ", "equals": "="}
STRAY_BYTES = {"none": b"", "nul": b"\0", "ff": b"\xff", "cr": b"\r", "crlf": b"\r\n"}
BLANK_SERIAL_NUMBERS = {"erased": "\xff" * 6, "zeroed": "\0" * 6}
UNSUPPORTED = {
    "nothing": (),
    "firmware": ("AD", "AE"),
    "serial_number": ("AF",),
    "channel_2": ("M2", "C2", "2"),
}
UNPROGRAMMED = {"nothing": (), "decimals_2": ("C2F02",), "channel_2": ("C2",)}


@dataclass
class RegulatorOptions(Options):
    """How a simulated DO 9404 behaves where its datasheet is silent."""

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


def decode(record: str) -> ParsedRequest:
    if record == "RESET":
        return ParsedRequest(record, is_write=True)
    if record.startswith("AF") and record != "AF":
        return ParsedRequest("AF", record[2:], is_write=True)
    if (parameter := PARAMETER.fullmatch(record)) and parameter[4]:
        return ParsedRequest(parameter[1], parameter[4], is_write=True)
    return ParsedRequest(record)


def signal_decimals(setup: Setup) -> int:
    return 2 if setup.input == CURRENT else 3


def with_strays(reply: bytes, options: RegulatorOptions) -> bytes:
    stray, place = STRAY_BYTES[options.stray_bytes], options.stray_place
    if place in ("inside", "everywhere"):
        reply = reply.replace(STX, STX + stray).replace(ETX, stray + ETX)
    before = stray if place in ("before", "everywhere") else b""
    after = stray if place in ("after", "everywhere") else b""
    return reply and before + reply + after


def parse_value(number: int, text: str, options: RegulatorOptions) -> int | None:
    if number <= 2:
        codes = INPUT_CODES[options.input_codes] if number == 1 else "0123"
        # A unit that reports letters is still written with digits, as the datasheet shows.
        codes = "01" if codes.isalpha() and text[1:].isdigit() else codes
        return {f" {code}": value for value, code in enumerate(codes)}.get(text)
    spaced = options.padding != "zeros" and SPACE_PADDED.fullmatch(text)
    if not (spaced or FIVE_CHARACTERS.fullmatch(text)):
        return None
    return int(text.replace(" ", "")) * _step(number, options)


def parameter_text(setup: Setup, number: int, options: RegulatorOptions) -> str:
    value = setup.parameter(number) // _step(number, options)
    if number <= 2:
        return INPUT_CODES[options.input_codes][value] if number == 1 else str(value)
    decimals = signal_decimals(setup) if number in SIGNAL_PARAMETERS else setup.decimals
    decimals -= _step(number, options) > 1
    return _number_text(value, decimals if options.point_in_parameters else 0, options)


def measurement_text(digits: int, decimals: int, options: RegulatorOptions) -> str:
    style = options.measurement_format
    text = _number_text(digits, 0 if style == "digits" else decimals, options)
    if style == "signed" and digits >= 0:
        return "+" + text.lstrip()
    return text.replace(".", ",") if style == "comma" else text


def _step(number: int, options: RegulatorOptions) -> int:
    return 10 if number in SIGNAL_PARAMETERS and options.signal_steps == "coarse" else 1


def _number_text(digits: int, decimals: int, options: RegulatorOptions) -> str:
    text = str(abs(digits)).zfill(4 if options.padding == "zeros" else decimals + 1)
    if decimals:
        text = f"{text[:-decimals]}.{text[-decimals:]}"
    text = f"-{text}" if digits < 0 else text
    return text if options.padding == "none" else text.rjust(6 if decimals else 5)
