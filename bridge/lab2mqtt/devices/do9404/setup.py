"""A channel's set-up of twelve parameters: their keys, physical values and rules. No I/O."""

from collections.abc import Iterator, Mapping
from decimal import ROUND_HALF_UP, Decimal
from typing import NamedTuple

from lab2mqtt.devices.driver import Settings

from .protocol import CURRENT, VOLTAGE, Function

Setup = Mapping[Function, int]
"""A channel's parameters in whole digits, as on the wire. An unreadable one is left out."""
Setups = Mapping[int, Setup]
Pair = tuple[Function, Function]
"""A relay's two points: where it closes, and where it opens."""

CHANNELS = (1, 2)
RELAYS = {1: (1, 2), 2: (4, 5)}
INPUTS = ("voltage", "current")
SIGNALS = (Function.SIGNAL_START, Function.SIGNAL_END)
SCALE = (Function.SCALE_START, Function.SCALE_END)
PAIRS = ((Function.FIRST_CLOSE, Function.FIRST_OPEN), (Function.SECOND_CLOSE, Function.SECOND_OPEN))
POINTS = (*PAIRS[0], *PAIRS[1])
ALARMS = (Function.ALARM_LOW, Function.ALARM_HIGH)
SCALING = (*SCALE, *SIGNALS, Function.INPUT)
MEASURING = tuple(each for each in Function if each < Function.FIRST_CLOSE)
"""These give a reading its meaning."""
REGULATING = (Function.DECIMALS, *POINTS, *ALARMS)
"""These must be known to move a relay's point or an alarm."""


class _Signal(NamedTuple):
    """The unit and the limits of one kind of input signal, a voltage or a current."""

    unit: str
    decimals: int
    highest: int
    digits_per_step: int
    """The most display digits that one step of the signal may span."""
    finest: str


SIGNAL_KINDS = {
    VOLTAGE: _Signal("V", 3, 10000, 10, "0.1 mV"),
    CURRENT: _Signal("mA", 2, 2000, 5, "2 µA"),
}


class Violation(NamedTuple):
    """One of the instrument's rules that a set-up breaks, and the parameters that are involved."""

    rule: str
    functions: tuple[Function, ...]


def key_of(channel: int, function: Function) -> str:
    if function in POINTS:
        relay, opens = divmod(POINTS.index(function), 2)
        return f"relay_{RELAYS[channel][relay]}_{'open' if opens else 'close'}_at"
    return f"channel_{channel}_{function.name.lower()}"


PARAMETERS = {key_of(channel, each): (channel, each) for channel in CHANNELS for each in Function}


def scaled(digits: float, decimals: int) -> float:
    return digits / 10**decimals if decimals else digits


def nearest_digits(value: float, decimals: int) -> int:
    return int(Decimal(str(value)).scaleb(decimals).to_integral_value(ROUND_HALF_UP))


def physical(function: Function, setup: Setup) -> str | float | None:
    """Return None if the parameter, or the one that places its decimal point, is unreadable."""
    format_source = Function.INPUT if function in (Function.INPUT, *SIGNALS) else Function.DECIMALS
    if function not in setup or format_source not in setup:
        return None
    if function is Function.INPUT:
        return INPUTS[setup[function]]
    return scaled(setup[function], decimals_of(function, setup))


def as_settings(setups: Setups) -> Settings:
    values = {key_of(n, each): physical(each, setups[n]) for n in setups for each in Function}
    return {key: value for key, value in values.items() if value is not None}


def violations(setup: Setup) -> Iterator[Violation]:
    low, high = (setup[each] for each in ALARMS)
    if low > high:
        yield Violation("E3", ALARMS)
    for point in POINTS:
        if setup[point] > high:
            yield Violation("OFL", (point, Function.ALARM_HIGH))
        if setup[point] < low:
            yield Violation("-OFL", (point, Function.ALARM_LOW))
    if any(each not in setup for each in SCALING):
        return
    signal = SIGNAL_KINDS[setup[Function.INPUT]]
    for each in SIGNALS:
        if setup[each] > signal.highest:
            yield Violation("E2", (each, Function.INPUT))
    if _span(setup, SCALE) > _span(setup, SIGNALS) * signal.digits_per_step:
        yield Violation("E1", (*SCALE[::-1], *SIGNALS[::-1], Function.INPUT))
    for ends in (SCALE, SIGNALS):
        if not _span(setup, ends):
            yield Violation("flat", ends[::-1])


def _span(setup: Setup, ends: tuple[Function, Function]) -> int:
    return abs(setup[ends[1]] - setup[ends[0]])


def decimals_of(function: Function, setup: Setup) -> int:
    if function in SIGNALS:
        return SIGNAL_KINDS[setup[Function.INPUT]].decimals
    return 0 if function is Function.DECIMALS else setup[Function.DECIMALS]
