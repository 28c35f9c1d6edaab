"""Finds the samples in replies whose layout the datasheet does not show. No I/O.

The length alone cannot tell. A bare reply that begins with 0x40 and has padding behind it looks
like a prefixed one, so every layout that fits is tried, and the sensor's mean decides. A burst that
lost or gained a byte can fit a layout too, but then every later byte has slipped into its
neighbour's column.
"""

import math
import re
import struct
from collections import Counter
from itertools import accumulate, product
from statistics import fmean
from typing import NamedTuple

from lab2mqtt.bus.shapes import Fixed, Shape, Textual

from .counts import Counts, median_counts, same_scale, triple

MARK = b"\x40"
MOST_PADDING = 4
"""This allows for a line end before a reply and another behind it."""
_LINE_END = b"\r\n"
_ALARM_END = re.compile(rb"(?s)@.<\Z")
_MARKED_AXES = Textual(re.compile(rb"(?s)@..@..@.."), re.compile(rb"(?s)(@..){0,2}(@.?)?"), 9)
BURST_SAMPLES = 1000
_WIDTH = 6
_CHANCE_GAIN = 4
"""By chance, a sample may fit other columns better than its own by this many bits."""
_SLIP_EVIDENCE = 16
"""A slip is proven once the bits beyond chance add up to this."""
_MOST_SPIKES = 3
_SPIKE = 4
"""A spike lies so many times further out than all the other samples."""
_LEAST_SPIKE = 0.1
"""A spike is at least this share of gravity. Real sensors show smaller glitches."""


class Framing(NamedTuple):
    """One way to read a reply: its sample data, and the marks and padding that surround them."""

    data: bytes
    marks: int
    """How many bytes of 0x40 the layout has: none, one before all, or one before each item."""
    before: int
    behind: int
    """How many bytes of padding lie on each side."""


def framings(frame: bytes, items: int, size: int) -> list[Framing]:
    """List each way to read so many items of this size, those with the least padding first."""
    found = []
    befores = (0, 1, 2) if frame.startswith(_LINE_END) else (0, 1)
    behinds = (0, 1, 2) if frame.endswith(_LINE_END) else (0, 1)
    for before, behind in product(befores, behinds):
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
        found.append(Framing(bytes(body), marks, before, behind))
    return sorted(found, key=lambda each: (each.before + each.behind, -each.marks, each.before))


class SampleLayout(NamedTuple):
    """The layout of the reply that holds one sample (command 51), and how to decode it.

    The fields are those of a Framing. Padding is part of the layout only if there is no mark.
    """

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
    """Choose the layout with the least padding, unless another lies much nearer to the mean."""

    def distance(framing: Framing) -> float:
        return math.dist(struct.unpack(">3h", framing.data), mean) if mean else 0

    best, *others = framings(frame, 3, 2)
    for other in others:
        if 2 * distance(other) < distance(best):
            best = other
    return SampleLayout(best.marks) if best.marks else SampleLayout(0, best.before, best.behind)


def decode_burst(frame: bytes, mean: Counts | None) -> list[Counts] | None:
    """Return the samples, or None if the burst is damaged."""
    readings = [each.data for each in framings(frame, BURST_SAMPLES, _WIDTH)]
    data = next((each for each in readings if _matches_mean(mean, each)), None)
    if data is None:
        data = readings[0]
        if any(_matches_mean(mean, data[shift : shift - _WIDTH]) for shift in (1, _WIDTH - 1)):
            return None
    samples = _samples(data)
    # A slip within the first or the last sample leaves only that one wrong.
    if _has_slipped(data) or find_spikes(samples) & {0, len(samples) - 1}:
        return None
    return samples


def find_spikes(samples: list[Counts]) -> set[int]:
    """Return the indexes of a few samples that stand far out from the rest, as flipped bits do."""
    centre = median_counts(samples)
    distances = [math.dist(sample, centre) for sample in samples]
    ranked = sorted(range(len(samples)), key=distances.__getitem__, reverse=True)
    for count in range(_MOST_SPIKES, 0, -1):
        least = max(_SPIKE * distances[ranked[count]], _LEAST_SPIKE * math.hypot(*centre))
        if distances[ranked[count - 1]] > least:
            return set(ranked[:count])
    return set()


def _samples(data: bytes) -> list[Counts]:
    return list(struct.iter_unpack(">3h", data))


def _matches_mean(mean: Counts | None, data: bytes) -> bool:
    average = tuple(map(fmean, zip(*_samples(data), strict=True)))
    return mean is not None and same_scale(average, mean)


def _has_slipped(data: bytes) -> bool:
    """Tell whether the bytes at either end resemble other columns of the opposite end."""
    return _end_has_slipped(data) or _end_has_slipped(data[::-1])


def _end_has_slipped(data: bytes) -> bool:
    known = len(data) // _WIDTH // 3 * _WIDTH
    surprises = [_surprise(data[column:known:_WIDTH]) for column in range(_WIDTH)]
    columns = [data[known + column :: _WIDTH][::-1] for column in range(_WIDTH)]

    def costs(shift: int) -> list[int]:
        tables = surprises[shift:] + surprises[:shift]
        return list(map(sum, zip(*map(bytes.translate, columns, tables), strict=True)))

    in_place = costs(0)
    for shift in range(1, _WIDTH):
        gains = (
            own - other - _CHANCE_GAIN for own, other in zip(in_place, costs(shift), strict=True)
        )
        if max(accumulate(gains)) > _SLIP_EVIDENCE:
            return True
    return False


def _surprise(column: bytes) -> bytes:
    """Return, for each value of a byte, how unlikely it is in this column, in bits."""
    seen = Counter(column)
    total = len(column) + 64
    return bytes(round(math.log2(total / (seen[value] + 0.25))) for value in range(256))
