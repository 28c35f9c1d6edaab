"""Finds a reply that has no framing, by cutting alarms and stray bytes off both its ends."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from ..shapes import Bulk
from .parser import Expected

_LINE_END = b"\r\n"
# The cost of cutting bytes off. Padding that this device always sends has a negative cost, because
# it is less likely to be part of the reply.
_EXPECTED_PADDING, _KNOWN_PADDING, _JUNK = -1, 1, 2


class BulkParts(NamedTuple):
    """The received bytes, split into the bulk reply (None if not found) and what is around it."""

    frame: bytes | None
    around: bytes
    """The alarms and stray bytes before and after the reply."""


def extract_bulk(data: bytes, bulk: Bulk, expected: Expected) -> BulkParts:
    """Find the cheapest cut that leaves a valid reply. A costly or ambiguous cut gives none."""
    alarms, trailing = expected.alarms, expected.trailing
    frames = {frame + padding for frame in alarms.frames for padding in (b"", *trailing)}
    leading = {_LINE_END: _JUNK} | dict.fromkeys((*expected.leading, *trailing), _KNOWN_PADDING)
    starts = _cut_costs(data, frames, leading)
    reversed_trailing = {_LINE_END[::-1]: _JUNK}
    reversed_trailing |= {
        padding[::-1]: _EXPECTED_PADDING if expected.expects_trailing else _KNOWN_PADDING
        for padding in trailing
    }
    ends = _cut_costs(data[::-1], {frame[::-1] for frame in frames}, reversed_trailing)
    only_alarms = BulkParts(None, data if len(data) in starts else b"")
    alarms_end = max(start for start, cost in starts.items() if not cost)
    if len(data) - alarms_end < bulk.shortest - alarms.longest:
        return only_alarms
    found = [  # the smallest cut comes first, so a whole reply is never taken for an alarm
        (starts[start] + ends[len(data) - end], start, end)
        for start in sorted(starts)
        for end in range(min(len(data), start + bulk.longest), start + bulk.shortest - 1, -1)
        if len(data) - end in ends
        # A short reply after an alarm may as well be a reply that begins like one, and junk.
        and not (start >= alarms.longest and end - start <= 2 * alarms.longest)
        and bulk.fits(data[start:end])
    ]
    if not found:
        return only_alarms
    cost, start, end = min(found, key=lambda each: each[0])
    as_cheap = {data[first:last] for each, first, last in found if each == cost}
    if cost >= 2 * _JUNK or (cost > 0 and len(as_cheap) > 1):
        return BulkParts(None, b"")
    return BulkParts(data[start:end], data[:start] + data[end:])


def _cut_costs(data: bytes, frames: Collection[bytes], extras: dict[bytes, int]) -> dict[int, int]:
    """Return the offsets at which the reply could begin, each with the cost of cutting there.

    Only `frames` may come before such an offset, and `extras` or a byte of junk in one place.
    """
    lengths = sorted({len(frame) for frame in frames})
    offsets = dict.fromkeys(_offsets_after_frames(data, 0, frames, lengths), 0)
    for offset in {0, max(offsets)}:
        for extra, cost in ({data[offset : offset + 1]: _JUNK} | extras).items():
            if extra and data.startswith(extra, offset):
                for beyond in _offsets_after_frames(data, offset + len(extra), frames, lengths):
                    offsets[beyond] = min(cost, offsets.get(beyond, cost))
    return offsets


def _offsets_after_frames(
    data: bytes, start: int, frames: Collection[bytes], lengths: Sequence[int]
) -> list[int]:
    offsets = [start]
    for offset in offsets:
        fitting = (offset + length for length in lengths if offset + length <= len(data))
        offsets += [end for end in fitting if data[offset:end] in frames]
    return offsets
