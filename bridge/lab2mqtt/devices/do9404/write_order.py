"""Orders the writes from one set-up to another, so that none breaks a rule of the instrument."""

from collections import deque
from collections.abc import Iterator

from lab2mqtt.errors import ConflictError

from .protocol import DISPLAY_RANGE, Function
from .setup import PAIRS, POINTS, SCALE, SCALING, SIGNALS, Setup, violations

Write = tuple[Function, int]
_SIGNAL_LIMITS = (0, 2000)
"""Valid for both inputs."""
_STEPPING_STONES = (0, 10000)
"""A scale spans at most 10000 digits of a current, so a longer move takes several steps."""


def writes_between(current: Setup, wanted: Setup) -> Iterator[tuple[Function, int, int]]:
    """Each parameter to write, with its value before and after."""
    state = dict(current)
    decimals = (Function.DECIMALS, wanted[Function.DECIMALS])
    for function, value in (*_scaling(current, wanted), decimals, *_points(current, wanted)):
        if state[function] != value:
            yield function, state[function], value
            state[function] = value


def _points(current: Setup, wanted: Setup) -> Iterator[Write]:
    """Widen the alarms, move the points, narrow the alarms."""
    low, high = Function.ALARM_LOW, Function.ALARM_HIGH
    yield low, min(current[low], wanted[low])
    yield high, max(current[high], wanted[high])
    # The pair in front goes first, or a heater and a chiller would overlap on the way.
    rising = sum(wanted[each] - current[each] for each in POINTS) > 0
    for close, open_ in sorted(
        PAIRS, key=lambda pair: current[pair[0]] + current[pair[1]], reverse=rising
    ):
        # Points that cross on the way would turn heating into cooling for a moment.
        crosses = (wanted[close] - current[open_]) * (current[close] - current[open_]) <= 0
        for function in (open_, close) if crosses else (close, open_):
            yield function, wanted[function]
    yield low, wanted[low]
    yield high, wanted[high]


def _scaling(current: Setup, wanted: Setup) -> list[Write]:
    """The shortest way, with a detour through other values only where there is no direct one."""
    if all(current.get(each) == wanted.get(each) for each in SCALING):
        return []
    direct = [(each, wanted[each]) for each in SCALING]
    ends = {setup[each] + step for setup in (current, wanted) for each in SCALE for step in (-1, 1)}
    detours = [(each, value) for each in SIGNALS for value in _SIGNAL_LIMITS]
    detours += [(each, value) for each in SCALE for value in sorted(ends) if value in DISPLAY_RANGE]
    detours += [(each, value) for each in SCALE for value in _STEPPING_STONES]
    # A scale that runs backward for a moment would reverse every relay.
    for keep_slope in (True, False) if _slope(current) == _slope(wanted) else (False,):
        for moves in (direct, direct + detours):
            if (way := _search(current, wanted, moves, keep_slope=keep_slope)) is not None:
                return way
    raise ConflictError("no order of writes keeps the scale valid; change it in two steps")


def _slope(setup: Setup) -> bool:
    """Whether the display rises with the signal."""
    (start, end), (first, last) = ([setup[each] for each in ends] for ends in (SCALE, SIGNALS))
    return (end > start) == (last > first)


def _search(
    current: Setup, wanted: Setup, moves: list[Write], *, keep_slope: bool
) -> list[Write] | None:
    def position(setup: Setup) -> tuple[int, ...]:
        return tuple(setup[each] for each in SCALING)

    # A new unit breaks rules from the start; a step must only not break another.
    tolerated = set(violations(current))
    seen = {position(current)}
    frontier: deque[tuple[Setup, list[Write]]] = deque([(current, [])])
    while frontier:
        setup, way = frontier.popleft()
        if position(setup) == position(wanted):
            return way
        for function, value in moves:
            after = {**setup, function: value}
            if position(after) not in seen:
                seen.add(position(after))
                turns = keep_slope and _slope(after) != _slope(current)
                if not turns and tolerated.issuperset(violations(after)):
                    frontier.append((after, [*way, (function, value)]))
    return None
