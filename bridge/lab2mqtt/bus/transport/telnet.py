"""The part of Telnet (RFC 854, 856) that some `socket://` gateways need. Does no I/O.

A gateway that speaks Telnet doubles each 0xFF, which would shift the rest of a reading.
"""

import re

_IAC, _WILL, _WONT, _DO, _DONT = b"\xff", b"\xfb", b"\xfc", b"\xfd", b"\xfe"
_BINARY, _NO_GO_AHEAD = b"\x00", b"\x03"
_GREETING = re.compile(rb"\xff[\xfb-\xfe][\x00-\x31]")
_GREETING_BEGUN = re.compile(rb"\xff[\xfb-\xfe]?")
_SUBNEGOTIATION = rb"\xfa(?:[^\xff]|\xff[^\xf0])*\xff\xf0"
_COMMAND = re.compile(rb"(?s)\xff(?:[\xfb-\xfe].|%s|[^\xfa-\xfe])" % _SUBNEGOTIATION)
_LONGEST_COMMAND = 512


class Telnet:
    """Encodes and decodes a gateway's bytes as Telnet, if its first bytes negotiate an option.

    Otherwise all bytes pass unchanged. `detected` is None until the first bytes have shown which.
    """

    def __init__(self) -> None:
        self.detected: bool | None = None
        self._unread = b""
        self._answered: set[bytes] = set()

    def encode(self, data: bytes) -> bytes:
        return data.replace(_IAC, 2 * _IAC) if self.detected else data

    def decode(self, received: bytes) -> tuple[bytes, bytes]:
        """Return the serial line's bytes among these, and the answers to send to the gateway."""
        received, self._unread = self._unread + received, b""
        if self.detected is None:
            if _GREETING_BEGUN.fullmatch(received):
                self._unread = received
                return b"", b""
            self.detected = bool(_GREETING.match(received))
        if not self.detected:
            return received, b""
        data, answers, position = b"", b"", 0
        while (escape := received.find(_IAC, position)) >= 0:
            data += received[position:escape]
            if not (command := _COMMAND.match(received, escape)):
                if len(received) - escape <= _LONGEST_COMMAND:
                    self._unread = received[escape:]
                return data, answers
            if command[0] == 2 * _IAC:
                data += _IAC
            else:
                answers += self._answer(command[0])
            position = command.end()
        return data + received[position:], answers

    def _answer(self, command: bytes) -> bytes:
        verb, option = command[1:2], command[2:]
        if verb not in (_WILL, _DO) or command in self._answered:
            return b""
        self._answered.add(command)
        yes, no = (_DO, _DONT) if verb == _WILL else (_WILL, _WONT)
        return _IAC + (yes if option in (_BINARY, _NO_GO_AHEAD) else no) + option
