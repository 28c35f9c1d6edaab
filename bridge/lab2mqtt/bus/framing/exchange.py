"""One request and its reply: the bytes received so far, and how the exchange ended."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ..shapes import Request
from .costs import SHORTEST_PAUSE


@dataclass
class Exchange:
    """The receiver's record of the request that is in flight, and of what has arrived since."""

    request: Request[object]
    owner: object
    """Who sent the request. It is None for a search, whose missing reply is not expected later."""
    began: float
    received: bytes = b""
    junk: int = 0
    padding_bytes: int = 0
    answered_at: float = math.inf
    """When a clean reply was first complete, if the exchange could not end at once."""
    awaits_quiet: bool = False
    """The reply has arrived amid junk, so parsing is put off until the line is quiet."""


class Outcome(NamedTuple):
    """The result of an exchange: the reply's frame or None, and how far it can be trusted."""

    frame: bytes | None
    junk: int = 0
    garbled: bool = False
    """There is no frame, although something other than alarms arrived."""
    late_candidates: int = 0
    """The number of earlier requests to which the frame could be a late reply."""
    doubtful: bool = False
    """The line has recently lost a reply or carried junk."""
    withheld: bool = False
    """There is no frame, because the one that arrived could be a reply to another client."""

    @property
    def maybe_late(self) -> bool:
        return self.late_candidates > 0


class ReceiveBuffer:
    """The received bytes whose meaning is not decided yet, and the pauses between them."""

    def __init__(self) -> None:
        self.data = b""
        self.pauses: dict[int, float] = {}
        """The seconds of each pause, by the offset of the byte after it."""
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
