"""One request and its reply: while it is awaited, and how it ended."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from .shapes import Request


@dataclass
class Exchange:
    request: Request[object]
    owner: object
    """None for a search: nobody is likely to owe it a reply."""
    began: float
    heard: bytes = b""
    junk: int = 0
    usual_strays: int = 0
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
