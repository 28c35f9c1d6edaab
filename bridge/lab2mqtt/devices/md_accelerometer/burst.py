"""Finds the samples in a burst, and tells whether the line has damaged them. No I/O.

A burst that lost or gained a byte can have the length of another layout, or of its own with a
stray byte. Behind that place every byte then stands in its neighbour's column.
"""

import math
import struct
from collections import Counter
from itertools import accumulate
from statistics import fmean

from .counts import Counts, middle, same_scale
from .layouts import framings
from .protocol import BURST_SAMPLES

_WIDTH = 6
_CHANCE_GAIN = 4
"""In bits: by so much a sample may fit other columns better than its own, and prove nothing."""
_PROOF = 16
"""The bits beyond that which prove a slip."""
_MOST_SPIKES = 3
_SPIKE = 4
"""A spike lies so many times further out than all the other samples."""
_LEAST_SPIKE = 0.1
"""As a share of gravity. Real sensors show smaller glitches."""


def decode(frame: bytes, mean: Counts | None) -> list[Counts] | None:
    """None if the burst is damaged. The sensor's own mean tells look-alike layouts apart."""
    readings = [each.data for each in framings(frame, BURST_SAMPLES, _WIDTH)]
    data = next((each for each in readings if _shows(mean, each)), None)
    if data is None:
        data = readings[0]
        if any(_shows(mean, data[shift : shift - _WIDTH]) for shift in (1, _WIDTH - 1)):
            return None
    samples = _samples(data)
    # A slip within the first or the last sample leaves only that one wrong.
    if _has_slipped(data) or spikes(samples) & {0, len(samples) - 1}:
        return None
    return samples


def spikes(samples: list[Counts]) -> set[int]:
    """The places of a few samples that stand far out from all others, as flipped bits do."""
    centre = middle(samples)
    distances = [math.dist(sample, centre) for sample in samples]
    order = sorted(range(len(samples)), key=distances.__getitem__, reverse=True)
    for count in range(_MOST_SPIKES, 0, -1):
        least = max(_SPIKE * distances[order[count]], _LEAST_SPIKE * math.hypot(*centre))
        if distances[order[count - 1]] > least:
            return set(order[:count])
    return set()


def _samples(data: bytes) -> list[Counts]:
    return list(struct.iter_unpack(">3h", data))


def _shows(mean: Counts | None, data: bytes) -> bool:
    average = tuple(map(fmean, zip(*_samples(data), strict=True)))
    return mean is not None and same_scale(average, mean)


def _has_slipped(data: bytes) -> bool:
    """Whether either end's bytes are like those of other columns at the opposite end."""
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
        if max(accumulate(gains)) > _PROOF:
            return True
    return False


def _surprise(column: bytes) -> bytes:
    """For each value of a byte, how many bits of a surprise it would be in this column."""
    seen = Counter(column)
    total = len(column) + 64
    return bytes(round(math.log2(total / (seen[value] + 0.25))) for value in range(256))
