"""What a reading says about the loop and the relays, which no command can read."""

from .protocol import CURRENT, Function
from .setup import ALARMS, SCALE, SIGNALS, Setup

_LIVE_ZERO = 380
_BROKEN_LOOP = 360
"""Both in steps of 10 µA."""


def relay_state(reading: float, close_at: int, open_at: int, before: bool | None) -> bool | None:
    """Between its points a relay keeps its state, known or not."""
    if close_at == open_at:
        return None
    direction = 1 if close_at > open_at else -1
    if direction * (reading - close_at) >= 0:
        return True
    return False if direction * (reading - open_at) <= 0 else before


def is_in_alarm(reading: float, setup: Setup) -> bool:
    low, high = (setup[each] for each in ALARMS)
    return not low <= reading <= high


def alarm_relay(alarms: list[bool | None]) -> bool | None:
    """One channel in alarm settles it; to be off, it must be known of every channel."""
    if any(alarms):
        return True
    return False if alarms and None not in alarms else None


def is_loop_broken(reading: float, setup: Setup) -> bool:
    """0 mA is no error to the instrument; it shows a plausible value below the scale."""
    (start, end), (first, last) = ([setup[each] for each in ends] for ends in (SCALE, SIGNALS))
    if setup[Function.INPUT] != CURRENT or min(first, last) < _LIVE_ZERO or start == end:
        return False
    return first + (reading - start) * (last - first) / (end - start) < _BROKEN_LOOP
