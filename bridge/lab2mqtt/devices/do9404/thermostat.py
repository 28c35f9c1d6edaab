"""A channel's relays seen as one thermostat: a target, a mode and an action. No I/O."""

from collections.abc import Mapping, Sequence

from .relays import COOLING, HEATING, Pair, direction
from .setup import ALARMS, Setup

_MODES = {(HEATING,): "heat", (COOLING,): "cool", (HEATING, COOLING): "heat_cool"}
MODES = tuple(_MODES.values())


def target(pairs: Sequence[Pair], setup: Setup) -> int | None:
    """Midway between the outermost points, in whole digits so that each reads back as set."""
    if not pairs or any(each not in setup for pair in pairs for each in pair):
        return None
    lowest, highest = _extent(pairs, setup)
    return (lowest + highest) // 2


def target_range(pairs: Sequence[Pair], setup: Setup) -> tuple[int, int] | None:
    """How far the target can move before a point meets an alarm."""
    if (middle := target(pairs, setup)) is None or any(each not in setup for each in ALARMS):
        return None
    (lowest, highest), (low, high) = _extent(pairs, setup), (setup[each] for each in ALARMS)
    return middle - (lowest - low), middle + (high - highest)


def mode(pairs: Sequence[Pair], setup: Setup) -> str | None:
    """A relay with equal points has no direction, and so no say."""
    if target(pairs, setup) is None:
        return None
    return _MODES.get(tuple(sorted({direction(pair, setup) for pair in pairs} - {0})))


def action(states: Mapping[Pair, bool | None], setup: Setup) -> str | None:
    if mode(tuple(states), setup) is None:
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
