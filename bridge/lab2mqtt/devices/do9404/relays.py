"""Derives from a reading what no command can read: the relays' states, and a broken loop.

It also presents a channel's relays as one, with a target, a spread, a mode and an action. No I/O.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .protocol import CURRENT, VOLTAGE, Function
from .setup import ALARMS, SCALE, SIGNALS, Pair, Setup

HEATING, COOLING = -1, 1


class _LiveZero(NamedTuple):
    """A kind of transmitter whose signal never falls to 0 unless it has a fault."""

    lowest: int
    """The lowest signal that is still a measurement."""
    fault: int
    """The highest signal that means a fault."""


_LIVE_ZEROS = {
    CURRENT: (_LiveZero(380, 360),),  # 4 to 20 mA, in steps of 10 µA
    VOLTAGE: (_LiveZero(1900, 1800), _LiveZero(950, 900), _LiveZero(475, 250)),  # 2, 1 and 0.5 V
}
_FULL_CURRENT = 2000
_MODES = {(HEATING,): "heat", (COOLING,): "cool", (HEATING, COOLING): "heat_cool"}
MODES = tuple(_MODES.values())
HUMIDIFIER_ACTIONS = {"heating": "humidifying", "cooling": "drying", "idle": "idle"}


def direction(pair: Pair, setup: Setup) -> int:
    """Return HEATING or COOLING, or 0 if the points are equal or cannot be read."""
    close_at, open_at = map(setup.get, pair)
    if close_at is None or open_at is None or close_at == open_at:
        return 0
    return COOLING if close_at > open_at else HEATING


def relay_state(reading: float, pair: Pair, setup: Setup, before: bool | None) -> bool | None:
    """Tell whether a relay is closed. Between its points it keeps its state, known or not."""
    if not (sign := direction(pair, setup)):
        return None
    past_close, past_open = (sign * (reading - setup[each]) for each in pair)
    if past_close >= 0:
        return True
    return False if past_open <= 0 else before


def is_in_alarm(reading: float, setup: Setup) -> bool | None:
    low, high = map(setup.get, ALARMS)
    if (low is not None and reading < low) or (high is not None and reading > high):
        return True
    return None if low is None or high is None else False


def alarm_relay(alarms: list[bool | None]) -> bool | None:
    """The alarm relay is on if any channel is in alarm, and off if each is known not to be."""
    if any(alarms):
        return True
    return False if alarms and None not in alarms else None


def can_check_loop(setup: Setup) -> bool:
    return all(each in setup for each in (*SCALE, *SIGNALS))


def is_loop_broken(reading: float, setup: Setup) -> bool:
    """The instrument takes no signal for no error, and shows a plausible value below its scale."""
    if not can_check_loop(setup):
        return False
    (start, end), (first, last) = ([setup[each] for each in ends] for ends in (SCALE, SIGNALS))
    signal_kind = setup.get(
        Function.INPUT, CURRENT if max(first, last) <= _FULL_CURRENT else VOLTAGE
    )
    kind = next(
        (each for each in _LIVE_ZEROS[signal_kind] if min(first, last) >= each.lowest), None
    )
    if kind is None or start == end:
        return False
    per_digit = (last - first) / (end - start)
    # The display rounds, so a signal just at the fault level may show as half a digit more.
    rounding = min(abs(per_digit), kind.lowest - kind.fault) / 2
    return first + (reading - start) * per_digit <= kind.fault + rounding


def target_of(pairs: Sequence[Pair], setup: Setup) -> int | None:
    """Return the middle between the outermost points, in whole digits so that it reads back."""
    if not pairs or any(each not in setup for pair in pairs for each in pair):
        return None
    lowest, highest = _extent(pairs, setup)
    return (lowest + highest) // 2


def target_range(pairs: Sequence[Pair], setup: Setup) -> tuple[int, int] | None:
    """Return the lowest and the highest target at which no point passes an alarm."""
    if (middle := target_of(pairs, setup)) is None or any(each not in setup for each in ALARMS):
        return None
    (lowest, highest), (low, high) = _extent(pairs, setup), (setup[each] for each in ALARMS)
    return middle - (lowest - low), middle + (high - highest)


def spread_of(pairs: Sequence[Pair], setup: Setup) -> int | None:
    """Return the distance between the outermost points."""
    if target_of(pairs, setup) is None:
        return None
    lowest, highest = _extent(pairs, setup)
    return highest - lowest


def mode_of(pairs: Sequence[Pair], setup: Setup) -> str | None:
    """Return the mode that the relays' directions give. One with equal points is left out."""
    if target_of(pairs, setup) is None:
        return None
    return _MODES.get(tuple(sorted({direction(pair, setup) for pair in pairs} - {0})))


def action_of(states: Mapping[Pair, bool | None], setup: Setup) -> str | None:
    if mode_of(tuple(states), setup) is None:
        return None
    seen = {(direction(pair, setup), state) for pair, state in states.items()}
    if (HEATING, True) in seen:
        return "heating"
    if (COOLING, True) in seen:
        return "cooling"
    return None if seen & {(HEATING, None), (COOLING, None)} else "idle"


def _extent(pairs: Sequence[Pair], setup: Setup) -> tuple[int, int]:
    points = [setup[each] for pair in pairs for each in pair]
    return min(points), max(points)
