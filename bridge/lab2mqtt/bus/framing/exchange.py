"""One request and its reply: the bytes received so far, and how the exchange ended."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..shapes import Request
from .costs import SHORTEST_PAUSE


@dataclass
class Exchange:
    request: Request[object]
    owner: object
    """None for a search: nobody is likely to owe it a reply."""
    began: float
    received: bytes = b""
    junk: int = 0
    padding_bytes: int = 0
    answered_at: float = math.inf
    """When a clean reply was first in, on a line that needs care."""
    awaits_quiet: bool = False
    """Its reply is in, amid junk, so reading anew at each further byte would decide nothing."""


class Outcome(NamedTuple):
    """How an exchange ended."""

    frame: bytes | None
    junk: int = 0
    garbled: bool = False
    """No frame, though more than alarms came."""
    rivals: int = 0
    """To how many earlier requests the frame could be the answer."""
    doubtful: bool = False
    """The line has lately lost a reply or carried junk."""
    withheld: bool = False
    """No frame, since it could as well be the reply to another client."""

    @property
    def maybe_late(self) -> bool:
        return self.rivals > 0


class ReceiveBuffer:
    def __init__(self) -> None:
        self.data = b""
        self.pauses: dict[int, float] = {}
        """The seconds of each pause, by the offset of the byte behind it."""
        self.quiet_offsets: list[int] = []
        self.began = self.last_byte = -math.inf

    def add(self, data: bytes, wire_time: float, now: float) -> None:
        if not self.data:
            self.began = now - wire_time
        elif (pause := now - self.last_byte - wire_time) > SHORTEST_PAUSE:
            self.pauses[len(self.data)] = pause
        self.data += data
        self.last_byte = now

    def mark_quiet(self) -> None:
        self.quiet_offsets.append(len(self.data))

    def take(self, count: int) -> bytes:
        taken, self.data = self.data[:count], self.data[count:]
        self.pauses = {at - count: pause for at, pause in self.pauses.items() if at > count}
        self.quiet_offsets = [at - count for at in self.quiet_offsets if at > count]
        return taken
