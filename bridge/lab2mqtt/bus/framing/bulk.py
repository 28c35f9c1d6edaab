"""Finds a reply that has no framing, by peeling alarms and stray bytes off both its ends."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from ..shapes import Bulk
from .parser import Expected

_LINE_END = b"\r\n"
# What peeling costs. To leave on the trail that this device always sends is the stranger choice.
_AWAITED, _USUAL, _UNUSUAL = -1, 1, 2


class Peeled(NamedTuple):
    frame: bytes | None
    around: bytes
    """Alarms and stray bytes."""


def peel(data: bytes, bulk: Bulk, expected: Expected) -> Peeled:
    alarms, trails = expected.alarms, expected.trails
    frames = {frame + trail for frame in alarms.frames for trail in (b"", *trails)}
    leads = {_LINE_END: _UNUSUAL} | dict.fromkeys((*expected.leads, *trails), _USUAL)
    starts = _edges(data, frames, leads)
    tails = {_LINE_END[::-1]: _UNUSUAL}
    tails |= {trail[::-1]: _AWAITED if expected.awaits_trail else _USUAL for trail in trails}
    ends = _edges(data[::-1], {frame[::-1] for frame in frames}, tails)
    only_alarms = Peeled(None, data if len(data) in starts else b"")
    peeled_most = max(start for start, cost in starts.items() if not cost)
    if len(data) - peeled_most < bulk.shortest - alarms.longest:
        return only_alarms
    found = [  # the least peeled first: a whole reply is never an alarm
        (starts[start] + ends[len(data) - end], start, end)
        for start in sorted(starts)
        for end in range(min(len(data), start + bulk.longest), start + bulk.shortest - 1, -1)
        if len(data) - end in ends
        # So few bytes behind an alarm are as likely a reply that begins like one, and junk.
        and not (start >= alarms.longest and end - start <= 2 * alarms.longest)
        and bulk.fits(data[start:end])
    ]
    if not found:
        return only_alarms
    cost, start, end = min(found, key=lambda each: each[0])
    as_cheap = {data[first:last] for each, first, last in found if each == cost}
    if cost >= 2 * _UNUSUAL or (cost > 0 and len(as_cheap) > 1):
        return Peeled(None, b"")
    return Peeled(data[start:end], data[:start] + data[end:])


def _edges(data: bytes, frames: Collection[bytes], strays: dict[bytes, int]) -> dict[int, int]:
    """The cost of each offset that frames lead up to, with strays in at most one place."""
    lengths = sorted({len(frame) for frame in frames})
    edges = dict.fromkeys(_past_frames(data, 0, frames, lengths), 0)
    for edge in {0, max(edges)}:
        for stray, cost in ({data[edge : edge + 1]: _UNUSUAL} | strays).items():
            if stray and data.startswith(stray, edge):
                for beyond in _past_frames(data, edge + len(stray), frames, lengths):
                    edges[beyond] = min(cost, edges.get(beyond, cost))
    return edges


def _past_frames(
    data: bytes, start: int, frames: Collection[bytes], lengths: Sequence[int]
) -> list[int]:
    edges = [start]
    for edge in edges:
        fitting = (edge + length for length in lengths if edge + length <= len(data))
        edges += [end for end in fitting if data[edge:end] in frames]
    return edges
