"""How samples lie in a reply whose layout the datasheet does not show. No I/O.

The length alone cannot tell: a bare reply that begins with 0x40 and has a stray byte behind it
looks like a prefixed one. So every layout that fits is offered, and gravity decides.
"""

import math
import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from lab2mqtt.bus.shapes import Fixed, Shape, Textual

from .counts import Counts, triple

MARK = b"\x40"
MOST_STRAYS = 4
"""A line end before a reply, and one behind it."""
_LINE_END = b"\r\n"
_ALARM_END = re.compile(rb"(?s)@.<\Z")
_MARKED_AXES = Textual(re.compile(rb"(?s)@..@..@.."), re.compile(rb"(?s)(@..){0,2}(@.?)?"), 9)


class Framing(NamedTuple):
    """The data that is left when a reply is read in one layout."""

    data: bytes
    marks: int
    """How many bytes of 0x40 the layout has: none, one before all, or one before each item."""
    before: int
    behind: int
    """The numbers of stray bytes."""


def framings(frame: bytes, items: int, size: int) -> list[Framing]:
    """Each way to read so many items of this size; those that need fewer stray bytes first."""
    found = list(_framings(frame, items, size))
    return sorted(found, key=lambda each: (each.before + each.behind, -each.marks, each.before))


def _framings(frame: bytes, items: int, size: int) -> Iterator[Framing]:
    befores = (0, 1, 2) if frame.startswith(_LINE_END) else (0, 1)
    behinds = (0, 1, 2) if frame.endswith(_LINE_END) else (0, 1)
    for before, behind in ((before, behind) for before in befores for behind in behinds):
        if behind and _ALARM_END.search(frame):
            continue
        body = bytearray(frame[before : len(frame) - behind])
        marks = len(body) - items * size
        if marks == items and body[:: size + 1] == MARK * items:
            del body[:: size + 1]
        elif marks == 1 and body.startswith(MARK):
            del body[0]
        elif marks:
            continue
        yield Framing(bytes(body), marks, before, behind)


class SampleLayout(NamedTuple):
    """The layout of the reply to `51`. With no mark to go by, stray bytes are a part of it."""

    marks: int = 1
    before: int = 0
    behind: int = 0

    @property
    def shape(self) -> Shape:
        if self.marks > 1:
            return _MARKED_AXES
        return Fixed(MARK * self.marks, self.before + self.marks + 6 + self.behind)

    def decode(self, frame: bytes) -> Counts:
        pattern = ">xhxhxh" if self.marks > 1 else ">3h"
        start = self.before + (self.marks == 1)
        return triple(struct.unpack_from(pattern, frame, start))


def sample_layout(frame: bytes, mean: Counts | None) -> SampleLayout:
    """The layout with the fewest stray bytes, unless another lies much nearer to the mean."""

    def distance(framing: Framing) -> float:
        return math.dist(struct.unpack(">3h", framing.data), mean) if mean else 0

    best, *others = framings(frame, 3, 2)
    for other in others:
        if 2 * distance(other) < distance(best):
            best = other
    return SampleLayout(best.marks) if best.marks else SampleLayout(0, best.before, best.behind)
