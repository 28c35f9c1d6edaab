"""Orders the writes from one set-up to another, so that none breaks a rule of the instrument."""

from collections import deque
from collections.abc import Iterator

from lab2mqtt.errors import ConflictError

from .protocol import DISPLAY_RANGE, Function
from .setup import PAIRS, SCALE, SIGNALS, Setup, violations

Write = tuple[Function, int]
_SCALING = (*SCALE, *SIGNALS, Function.INPUT)
_SIGNAL_LIMITS = (0, 2000)
"""Valid for both inputs."""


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
    for close, open_ in PAIRS:
        # Points that cross on the way would turn heating into cooling for a moment.
        crosses = (wanted[close] - current[open_]) * (current[close] - current[open_]) <= 0
        for function in (open_, close) if crosses else (close, open_):
            yield function, wanted[function]
    yield low, wanted[low]
    yield high, wanted[high]


def _scaling(current: Setup, wanted: Setup) -> list[Write]:
    """The shortest way, with a detour through other values only where there is no direct one."""
    direct = [(each, wanted[each]) for each in _SCALING]
    ends = {setup[each] + step for setup in (current, wanted) for each in SCALE for step in (-1, 1)}
    detours = [(each, value) for each in SIGNALS for value in _SIGNAL_LIMITS]
    detours += [(each, value) for each in SCALE for value in sorted(ends) if value in DISPLAY_RANGE]
    for moves in (direct, direct + detours):
        if (way := _search(current, wanted, moves)) is not None:
            return way
    raise ConflictError("no order of writes keeps the scale valid; change it in two steps")


def _search(current: Setup, wanted: Setup, moves: list[Write]) -> list[Write] | None:
    def position(setup: Setup) -> tuple[int, ...]:
        return tuple(setup[each] for each in _SCALING)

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
                if tolerated.issuperset(violations(after)):
                    frontier.append((after, [*way, (function, value)]))
    return None
