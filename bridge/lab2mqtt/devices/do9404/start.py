"""Chooses what of a regulator's set-up is read before it first goes online, and what after.

All 24 parameters take 0.6 s at 9600 baud, and twice that while each needs a second read.
"""

import asyncio
from collections.abc import Sequence
from typing import NamedTuple

from .protocol import Function
from .reader import Reader
from .setup import ALARMS, POINTS, REGULATING, SCALING, Setup

_PATIENCE = 0.25
"""If what cannot wait has taken less than this, nothing waits."""


class Start(NamedTuple):
    setups: dict[int, Setup]
    unread: dict[int, Sequence[Function]]
    """By channel, the parameters that are to be read next."""


async def read_for_start(reader: Reader, channels: Sequence[int]) -> Start:
    clock = asyncio.get_running_loop().time
    began, is_known = clock(), any(map(reader.remembered, channels))
    start = await (_read_known if is_known else _read_new)(reader, channels)
    if clock() - began < _PATIENCE:
        for number in list(start.unread):
            await _complete(reader, start, number)
    return start


async def _read_new(reader: Reader, channels: Sequence[int]) -> Start:
    """Only what the first channel's reading depends on."""
    first, *others = channels
    setup = await reader.parameters(first, (Function.DECIMALS, *SCALING))
    unread: dict[int, Sequence[Function]] = dict.fromkeys(others, tuple(Function))
    return Start({first: setup}, {first: (*POINTS, *ALARMS)} | unread)


async def _read_known(reader: Reader, channels: Sequence[int]) -> Start:
    """All that is shown, so that no old state looks live. If that is unchanged, the scale waits."""
    start = Start({}, dict.fromkeys(channels, SCALING))
    for number in channels:
        known = reader.remembered(number)
        fresh = await reader.parameters(number, REGULATING)
        start.setups[number] = {each: known[each] for each in SCALING if each in known} | fresh
        is_changed = any(known.get(each, value) != value for each, value in fresh.items())
        if is_changed or not known.keys() >= set(SCALING):
            await _complete(reader, start, number)
    return start


async def _complete(reader: Reader, start: Start, number: int) -> None:
    setup, functions = start.setups.get(number, {}), start.unread.pop(number)
    start.setups[number] = await reader.renewed(number, setup, functions)
