"""Chooses what of a regulator's set-up is read before it first goes online, and what after.

All 24 parameters take 0.6 s at 9600 baud, and twice that while each needs a second read.
"""

import asyncio
from collections.abc import Sequence
from typing import NamedTuple

from .protocol import Function
from .reader import Reader
from .setup import REGULATING, SCALE, Setup

_FOR_A_READING = (Function.DECIMALS, *SCALE)
"""A value within its scale cannot be a broken loop, whatever the signal is."""
_FOR_EVERY_STATE = (*REGULATING, *SCALE)
"""After an earlier run the broker holds old states, and none of those may look live."""
_PATIENCE = 0.25
"""If what cannot wait has taken less than this, nothing waits."""


class Start(NamedTuple):
    setups: dict[int, Setup]
    unread: dict[int, Sequence[Function]]
    """By channel, the parameters that are to be read next."""


async def read_for_start(reader: Reader, channels: Sequence[int]) -> Start:
    clock = asyncio.get_running_loop().time
    began = clock()
    first = _FOR_EVERY_STATE if any(map(reader.remembers, channels)) else _FOR_A_READING
    rest = [each for each in Function if each not in first]
    setups = {number: await reader.renewed(number, {}, first) for number in channels}
    if clock() - began >= _PATIENCE:
        return Start(setups, dict.fromkeys(channels, rest))
    return Start({each: await reader.renewed(each, setups[each], rest) for each in channels}, {})
