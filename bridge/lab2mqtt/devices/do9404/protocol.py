"""The DO 9404's requests and replies, each a text between STX and ETX. No I/O."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from enum import IntEnum
from functools import partial
from typing import TypeVar

from lab2mqtt.bus.shapes import NO_MATCH, UNFINISHED, Request, Textual
from lab2mqtt.errors import GarbledReplyError

DISPLAY_RANGE = range(-9999, 20000)
VOLTAGE, CURRENT = 0, 1

T = TypeVar("T")


class Function(IntEnum):
    """The twelve parameters of a channel, which the instrument calls the functions F01 to F12."""

    INPUT = 1
    DECIMALS = 2
    SCALE_START = 3
    SIGNAL_START = 4
    SCALE_END = 5
    SIGNAL_END = 6
    FIRST_CLOSE = 7
    FIRST_OPEN = 8
    SECOND_CLOSE = 9
    SECOND_OPEN = 10
    ALARM_LOW = 11
    ALARM_HIGH = 12


IDENTITY = {"type": "AA", "maker": "AC", "firmware": "AD", "firmware_date": "AE"}

_INPUTS = {"0": VOLTAGE, "V": VOLTAGE, "U": VOLTAGE, "1": CURRENT, "A": CURRENT, "I": CURRENT}
_NUMBER = re.compile(r" *([+-]?) *([0-9]{1,5}|[0-9]{0,5}[.,][0-9]{1,4}|[0-9]{1,5}[.,]) *")
_ACKNOWLEDGEMENT = Textual(re.compile(rb"[\x06\x15]"), re.compile(rb"(?!)"), 1)
_TYPE = r"(?i:.*DO[ -]?9404)"
_PARAMETER = r"C[12]F[0-9]{2}"
_OTHER_REPLIES = "|".join((_TYPE, _PARAMETER, "A[A-F]", "DELTA", "V[0-9]", "[0-9]+/", "[0-9]{6}$"))
_BODY = re.compile(rb"\x02[^\x02\x03]*(\x03)?")
_UNPRINTABLE = bytes(byte for byte in range(256) if not 0x20 <= byte <= 0x7E)


class UnreadableError(GarbledReplyError):
    """A reply is well formed, but holds a value that the instrument cannot have."""

    def __init__(self, name: str, frame: bytes) -> None:
        self.shown = repr(frame[1:-1].removeprefix(name.encode()).removeprefix(b":"))[1:]
        super().__init__(f"the instrument gave {self.shown} for {name}")


@dataclass(frozen=True)
class _Record:
    """Matches STX, a text that begins like `content`, and ETX. It skips unprintable bytes."""

    request: bytes
    content: re.Pattern[str]
    longest: int

    def match(self, data: bytes, start: int) -> int:
        if not (found := _BODY.match(data, start, start + self.longest)):
            return NO_MATCH
        frame = found[0]
        if not found[1]:
            is_arriving = found.end() == len(data) and len(frame) < self.longest
            return UNFINISHED if is_arriving else NO_MATCH
        is_reply = frame not in (self.request, _frame("")) and self.content.match(_text(frame))
        return len(frame) if is_reply else NO_MATCH


def _query(
    command: str, content: str, decode: Callable[[bytes], T], longest: int = 24
) -> Request[T]:
    return Request(_frame(command), _Record(_frame(command), re.compile(content), longest), decode)


def _frame(text: str) -> bytes:
    return b"\x02" + text.encode() + b"\x03"


def _text(frame: bytes) -> str:
    return frame.translate(None, _UNPRINTABLE).decode()


def _label(command: str, frame: bytes) -> str:
    if not (text := _text(frame).removeprefix(command).strip(":= ")):
        raise UnreadableError(command, frame)
    return text


def _command(text: str) -> Request[bool]:
    return Request(_frame(text), _ACKNOWLEDGEMENT, lambda frame: frame == b"\x06")


def parse_number(text: str) -> int | Decimal | None:
    """Return an int for whole digits, and a Decimal for a number with a decimal point."""
    if not (found := _NUMBER.fullmatch(text)):
        return None
    number = found[1] + found[2].replace(",", ".")
    return Decimal(number) if "." in number else int(number)


def identity(key: str) -> Request[str]:
    command = IDENTITY[key]
    content = _TYPE if key == "type" else f"(?!A[A-F]|{_TYPE}|{_PARAMETER}|M[12]$)"
    return _query(command, content, partial(_label, command))


def serial_number() -> Request[str]:
    return _query("AF", "AF|[0-9]{6}$", partial(_label, "AF"))


def set_serial_number(number: str) -> Request[bool]:
    return _command(f"AF{number}")


def reset() -> Request[bool]:
    return _command("RESET")


def dump(channel: int) -> Request[str]:
    return _query(str(channel), "", lambda frame: frame[1:-1].decode("latin-1"), 400)


def measure(channel: int) -> Request[int | Decimal | str]:
    """Build the request for a channel's reading, which is a number or the text of a fault."""
    name = f"M{channel}"

    def decode(frame: bytes) -> int | Decimal | str:
        text = _text(frame).removeprefix(name).lstrip(":=")
        number = parse_number(text)
        return text.strip() or "blank" if number is None else number

    return _query(name, f"(?!{_OTHER_REPLIES}|M{3 - channel}|{name}$)", decode)


def read(channel: int, function: Function) -> Request[int]:
    name = f"C{channel}F{function:02}"

    def decode(frame: bytes) -> int:
        if (value := _parameter(function, _label(name, frame))) is None:
            raise UnreadableError(name, frame)
        return value

    return _query(name, name, decode)


def command_of(request: Request[object]) -> str:
    return _text(request.data)


def _parameter(function: Function, text: str) -> int | None:
    if function is Function.INPUT:
        return _INPUTS.get(re.sub("^0+(?=.)", "", text.strip().upper()))
    if parse_number(text) is None:
        return None
    # A decimal point, if there is one, only shows where the display puts it.
    digits = int(re.sub("[ .,]", "", text))
    allowed = range(4) if function is Function.DECIMALS else DISPLAY_RANGE
    return digits if digits in allowed else None


def write(channel: int, function: Function, value: int) -> Request[bool]:
    if value not in DISPLAY_RANGE:
        raise ValueError(f"{value} does not fit the display")
    if function <= Function.DECIMALS:
        field = f" {value}"
    else:
        field = str(value) if value >= 10000 else f"{value: 05}"
    return _command(f"C{channel}F{function:02}{field}")
