"""Flips bits in a unit's replies, and works out which false values nobody could have noticed."""

import math
import struct
from contextlib import suppress
from dataclasses import replace

from lab2mqtt.simulation.faults import flip_bit

_PEAKS = (0x39, 0x3A)
_SAMPLE, _MEAN = 0x51, 0x3B
_NO_SURPRISE = {_SAMPLE: 0.05, _MEAN: 0.005}
"""In g: the manual's limits, under which a value is not read twice."""
_NO_SURPRISE_DIGITS = 50


def flipped(reply, rng):
    flip = flip_bit(rng.randrange(len(reply.data)), rng.randrange(8))
    return replace(reply, data=flip(reply.data))


def undetectable(unit, true, false):
    """The keys and values that may be published because of one flipped reply."""
    if true.command in (*_PEAKS, *_NO_SURPRISE) and len(true.data) == 7:
        counts_per_g = 32768 / unit.settings.full_scale_g
        real, seen = (
            [count / counts_per_g for count in struct.unpack(">x3h", each.data)]
            for each in (true, false)
        )
        if true.command in _PEAKS:  # reading clears them, so they cannot be read twice
            yield from _per_axis(("peak_max", "peak_min"), seen)
        elif math.dist(real, seen) <= _NO_SURPRISE[true.command]:
            yield from _per_axis(("acceleration", "mean", "peak_max", "peak_min"), seen)
            for key, along in (("pitch", seen[0]), ("roll", seen[1])):
                yield key, math.degrees(math.asin(along / math.hypot(*seen)))
    elif true.command in ("M1", "M2"):
        channel = int(true.command[1])
        with suppress(ValueError):
            real, seen = (float(each.data[1:-1].replace(b",", b".")) for each in (true, false))
            if abs(real - seen) * 10 ** unit.setups[channel].decimals <= _NO_SURPRISE_DIGITS:
                yield f"channel_{channel}", seen


def _per_axis(keys, values):
    return (
        (f"{key}_{axis}", value) for key in keys for axis, value in zip("xyz", values, strict=True)
    )
