"""Takes a regulator from one set-up to another, in an order that breaks none of its rules."""

from collections import deque
from collections.abc import Iterator

from lab2mqtt.devices.transaction import Transactions, ValueChange
from lab2mqtt.errors import BridgeError, ConflictError, GarbledReplyError, RefusedError

from . import protocol
from .labels import Labels, label_of
from .protocol import DISPLAY_RANGE, Function
from .reader import RegulatorReader, tolerant
from .setup import (
    PAIRS,
    PARAMETERS,
    POINTS,
    SCALE,
    SCALING,
    SIGNALS,
    Setup,
    Setups,
    key_of,
    violations,
)
from .wear import RegulatorWear

_TRIES = 3
Write = tuple[Function, int]
_SIGNAL_LIMITS = (0, 2000)
"""These signals are valid for both kinds of input."""
_INTERMEDIATE_VALUES = (0, 10000)
"""A scale spans at most 10000 digits of a current, so a longer move takes several steps."""


def _steps_between(current: Setups, wanted: Setups, labels: Labels) -> list[ValueChange]:
    """A parameter that cannot be read is written first, and has no old value to go back to."""
    steps = []
    for number, target in wanted.items():
        if target != (before := current[number]):
            unreadable = [
                (each, new, new) for each, new in sorted(target.items()) if each not in before
            ]
            for function, old, new in (*unreadable, *writes_between({**target, **before}, target)):
                key = key_of(number, function)
                steps.append(ValueChange(key, old, new, label_of(key, labels)))
    return steps


class SetupWriter:
    """Writes the parameters in which two set-ups differ, and reads each one back.

    If a write fails, it restores those that it has changed.
    """

    def __init__(
        self,
        reader: RegulatorReader,
        transactions: Transactions,
        labels: Labels,
        wear: RegulatorWear,
    ) -> None:
        self._link, self._reader, self._transactions = reader.link, reader, transactions
        self._labels, self._wear = labels, wear

    async def write(self, current: Setups, wanted: Setups) -> None:
        programmed: list[str] = []
        held = {key_of(n, each): value for n in current for each, value in current[n].items()}

        async def write(key: str, value: int) -> None:
            number, function = PARAMETERS[key]
            await self._write_one(key, value, held.get(key))
            held[key] = value
            if function not in current[number] and key not in programmed:
                programmed.append(key)
                self._link.request_resync()

        def physical_value(key: str, value: int) -> object:
            """Use the decimals of whichever set-up this value belongs to."""
            number, function = PARAMETERS[key]
            own = current if current[number].get(function) == value else wanted
            setup = {**wanted[number], **own[number], function: value}
            return self._labels[number].value(function, setup)

        try:
            await self._transactions.write_all(
                _steps_between(current, wanted, self._labels), write, physical_value
            )
        except BridgeError as error:
            self._link.request_resync()
            if programmed:
                names = ", ".join(label_of(key, self._labels) for key in programmed)
                message = (
                    f"{error}, except for these settings, whose old values were unreadable: {names}"
                )
                raise type(error)(message, field=error.field) from error
            raise

    async def _write_one(self, key: str, value: int, held: int | None) -> None:
        """Repeat a write that arrived garbled. One that has changed nothing was refused."""
        self._reader.forget(key)
        request, check = (
            protocol.write(*PARAMETERS[key], value),
            tolerant(protocol.read(*PARAMETERS[key])),
        )
        label = label_of(key, self._labels)
        for _ in range(_TRIES):
            may_be_stored = True
            try:
                return await self._link.write(request, check, value, f"value for {label}")
            except RefusedError:
                may_be_stored = held is None or await self._link.read(check, held) != held
                if held is None or not may_be_stored:
                    raise
            finally:
                if may_be_stored:
                    self._wear.add(key)
        raise GarbledReplyError(f"the instrument received a wrong value for {label} {_TRIES} times")


def writes_between(current: Setup, wanted: Setup) -> Iterator[tuple[Function, int, int]]:
    """Yield each parameter to write, with its value before and after. No I/O."""
    state = dict(current)
    decimals = (Function.DECIMALS, wanted[Function.DECIMALS])
    for function, value in (*_scaling(current, wanted), decimals, *_points(current, wanted)):
        if state[function] != value:
            yield function, state[function], value
            state[function] = value


def _points(current: Setup, wanted: Setup) -> Iterator[Write]:
    """Widen the alarms, then move the points, and then narrow the alarms."""
    low, high = Function.ALARM_LOW, Function.ALARM_HIGH
    yield low, min(current[low], wanted[low])
    yield high, max(current[high], wanted[high])
    # The leading pair moves first, or a heater and a chiller would overlap on the way.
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
    """Find the fewest writes, with a detour through other values only if no direct path exists."""
    if all(current.get(each) == wanted.get(each) for each in SCALING):
        return []
    direct = [(each, wanted[each]) for each in SCALING]
    ends = {setup[each] + step for setup in (current, wanted) for each in SCALE for step in (-1, 1)}
    detours = [(each, value) for each in SIGNALS for value in _SIGNAL_LIMITS]
    detours += [(each, value) for each in SCALE for value in sorted(ends) if value in DISPLAY_RANGE]
    detours += [(each, value) for each in SCALE for value in _INTERMEDIATE_VALUES]
    # A scale that runs backward for a moment would reverse every relay.
    for keep_slope in (True, False) if _slope(current) == _slope(wanted) else (False,):
        for moves in (direct, direct + detours):
            if (path := _search(current, wanted, moves, keep_slope=keep_slope)) is not None:
                return path
    raise ConflictError(
        "The instrument cannot change to this scale directly. Set a scale in between first."
    )


def _slope(setup: Setup) -> bool:
    """Tell whether the display rises with the signal."""
    (start, end), (first, last) = ([setup[each] for each in ends] for ends in (SCALE, SIGNALS))
    return (end > start) == (last > first)


def _search(
    current: Setup, wanted: Setup, moves: list[Write], *, keep_slope: bool
) -> list[Write] | None:
    def scaling_of(setup: Setup) -> tuple[int, ...]:
        return tuple(setup[each] for each in SCALING)

    # A new unit breaks rules from the start; a step must only not break another.
    tolerated = set(violations(current))
    seen = {scaling_of(current)}
    frontier: deque[tuple[Setup, list[Write]]] = deque([(current, [])])
    while frontier:
        setup, path = frontier.popleft()
        if scaling_of(setup) == scaling_of(wanted):
            return path
        for function, value in moves:
            after = {**setup, function: value}
            if scaling_of(after) not in seen:
                seen.add(scaling_of(after))
                turns = keep_slope and _slope(after) != _slope(current)
                if not turns and tolerated.issuperset(violations(after)):
                    frontier.append((after, [*path, (function, value)]))
    return None
