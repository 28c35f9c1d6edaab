"""The dimmer's commands and replies. No I/O."""

import re
from dataclasses import dataclass

from lab2mqtt.bus.shapes import Request, Textual
from lab2mqtt.errors import GarbledReplyError

from .profile import PROFILE

MEMORY_SIZE = 240
DELAY_STEP_US = 10
FREQUENCIES = (
    "60 Hz",
    *(f"{hertz} Hz" for hertz in range(100, 1000, 100)),
    *(f"{kilohertz} kHz" for kilohertz in range(1, 26)),
)
# A register's name, to which R or W is added, and its highest value.
REGISTERS = {"level": ("PWM", 255), "frequency": ("FRQ", 34), "response_delay": ("DLY", 255)}

_BEGINNING = re.compile(rb"#(?:[0-9]{0,5}|OK?|N|NOK?)")
_ACKNOWLEDGEMENT = Textual(re.compile(rb"#N?OK\r"), _BEGINNING, 5)
_NUMBER = Textual(re.compile(rb"#(?:0{0,2}[0-9]{1,3}|NOK)\r"), _BEGINNING, 7)
_BOOLEAN = Textual(re.compile(rb"#(?:0{0,4}[01]|NOK)\r"), _BEGINNING, 7)
_VERSION = Textual(re.compile(rb"#(?:[0-9]{4}|NOK)\r"), _BEGINNING, 6)


@dataclass(frozen=True)
class DimmerRequests:
    """Builds the requests to the dimmer at one address, each with its reply's shape and decoder."""

    address: int

    def read(self, key: str) -> Request[int]:
        name, highest = REGISTERS[key]
        return self._number(f"{name}R", highest)

    def write(self, key: str, value: int) -> Request[bool]:
        return self._command(f"{REGISTERS[key][0]}W {value}")

    def read_autosave(self) -> Request[bool]:
        return Request(self._encode("EES"), _BOOLEAN, lambda frame: bool(_decode_number(frame, 1)))

    def set_autosave(self, on: bool) -> Request[bool]:
        return self._command("EEON" if on else "EEOFF")

    def set_baud_rate(self, baud_rate: int) -> Request[bool]:
        return self._command(f"SER {PROFILE.baud_rates.index(baud_rate)}")

    def point_at(self, cell: int) -> Request[bool]:
        return self._command(f"EEA {cell}")

    def read_cell(self) -> Request[int]:
        return self._number("EER", 255)

    def write_cell(self, value: int) -> Request[bool]:
        return self._command(f"EEW {value}")

    def versions(self) -> Request[dict[str, str]]:
        def decode(frame: bytes) -> dict[str, str]:
            digits = f"{_decode_number(frame, 9999):04}"
            return {"hardware": ".".join(digits[:2]), "firmware": ".".join(digits[2:])}

        return Request(self._encode("VER"), _VERSION, decode)

    def _number(self, command: str, highest: int) -> Request[int]:
        return Request(self._encode(command), _NUMBER, lambda frame: _decode_number(frame, highest))

    def _command(self, command: str) -> Request[bool]:
        return Request(self._encode(command), _ACKNOWLEDGEMENT, lambda frame: frame == b"#OK\r")

    def _encode(self, command: str) -> bytes:
        return f"${self.address} {command}\r".encode()


def _decode_number(frame: bytes, highest: int) -> int:
    digits = frame[1:-1]
    if not digits.isdigit() or int(digits) > highest:
        raise GarbledReplyError(f"a dimmer answered {digits.decode()} instead of 0 to {highest}")
    return int(digits)
