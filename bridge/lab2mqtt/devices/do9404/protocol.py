"""The DO 9404's records. No I/O."""

import re
from decimal import Decimal
from enum import IntEnum

from lab2mqtt.bus.shapes import Request, Textual
from lab2mqtt.errors import GarbledReplyError

DISPLAY_RANGE = range(-9999, 20000)
VOLTAGE, CURRENT = 0, 1


class Function(IntEnum):
    """A channel's parameters, F01 to F12."""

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
_TYPE = rb" *DO ?9404"
_PARAMETER = rb"C[12]F[0-9]{2}"
_OTHER_REPLIES = b"|".join((_TYPE, _PARAMETER, b"A[A-F]", b"DELTA", b"V[0-9]", b"[0-9]+/"))


def _record(content: bytes, longest: int, characters: bytes = b"[ -~]") -> Textual:
    """`content` is a lookahead at the record's text."""
    text = b"%s{0,%d}" % (characters, longest - 2)
    return Textual(
        re.compile(b"\x02%s%s\x03" % (content, text)), re.compile(b"\x02" + text), longest
    )


def _frame(text: str) -> bytes:
    return b"\x02" + text.encode() + b"\x03"


def _text(frame: bytes) -> str:
    return frame[1:-1].decode("latin-1")


def _order(text: str) -> Request[bool]:
    return Request(_frame(text), _ACKNOWLEDGEMENT, lambda frame: frame == b"\x06")


def parse_number(text: str) -> int | Decimal | None:
    """Whole digits come as an int, and a number with a decimal point as a Decimal."""
    if not (found := _NUMBER.fullmatch(text)):
        return None
    number = found[1] + found[2].replace(",", ".")
    return Decimal(number) if "." in number else int(number)


def identity(key: str) -> Request[str]:
    command = IDENTITY[key]
    content = b"(?=%s)" % _TYPE if key == "type" else b"(?!A[A-F]|%s|M[12]\x03)" % _PARAMETER
    return Request(_frame(command), _record(content, 20), lambda frame: _text(frame).strip())


def serial_number() -> Request[str]:
    shape = _record(b"(?=AF[ -~])", 16)
    return Request(_frame("AF"), shape, lambda frame: _text(frame)[2:].strip(": "))


def set_serial_number(number: str) -> Request[bool]:
    return _order(f"AF{number}")


def reset() -> Request[bool]:
    return _order("RESET")


def dump(channel: int) -> Request[str]:
    shape = _record(b"(?!%d\x03)" % channel, 400, rb"[^\x02\x03]")
    return Request(_frame(str(channel)), shape, _text)


def measure(channel: int) -> Request[int | Decimal | str]:
    """The reply is a number, or the text of a fault."""
    excluded = b"(?!%s|M%d|M%d\x03|\x03)" % (_OTHER_REPLIES, 3 - channel, channel)

    def decode(frame: bytes) -> int | Decimal | str:
        text = _text(frame).removeprefix(f"M{channel}").removeprefix(":")
        number = parse_number(text)
        return text.strip() or "blank" if number is None else number

    return Request(_frame(f"M{channel}"), _record(excluded, 20), decode)


def read(channel: int, function: Function) -> Request[int]:
    name = f"C{channel}F{function:02}"

    def decode(frame: bytes) -> int:
        text = _text(frame).removeprefix(name).removeprefix(":")
        if (value := _parameter(function, text)) is None:
            raise GarbledReplyError(f"the instrument gave {text!r} for {name}")
        return value

    return Request(_frame(name), _record(b"(?=%s[ -~])" % name.encode(), 18), decode)


def _parameter(function: Function, text: str) -> int | None:
    if function is Function.INPUT:
        return _INPUTS.get(re.sub("^0+(?=.)", "", text.strip().upper()))
    if parse_number(text) is None:
        return None
    # A decimal point, if there is one, only shows where the display puts it.
    digits = int(re.sub("[ .,]", "", text))
    return (
        digits if digits in (range(4) if function is Function.DECIMALS else DISPLAY_RANGE) else None
    )


def write(channel: int, function: Function, value: int) -> Request[bool]:
    if value not in DISPLAY_RANGE:
        raise ValueError(f"{value} does not fit the display")
    if function <= Function.DECIMALS:
        field = f" {value}"
    else:
        field = str(value) if value >= 10000 else f"{value: 05}"
    return _order(f"C{channel}F{function:02}{field}")
