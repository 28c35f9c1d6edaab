"""Finds a table's column of times, and from it the rate of the samples."""

import re

import numpy as np

from .errors import RecordingError
from .recording import Signal
from .table import Rows, Table

_TIME = re.compile(r"\b(t|sec(ond)?s?|[mun]?s$|millis|micros)\b|time|elapsed|zeit|^\(s\)$")
_FRACTIONS = {
    "nanoseconds": (r"ns|nanos?", 1e-9),
    "microseconds": (r"us|μs|micros?", 1e-6),
    "milliseconds": (r"ms|msec|millis?", 1e-3),
}
_SECONDS = re.compile(r"\b(s|secs?|seconds?)\b")
_EPOCH = (1e9, 4e9)
"""The seconds since 1970 that a logger's clock may show."""
_SPREADSHEET_DAYS = (3e4, 7e4)
_DAY = 86400
_SHORTEST_STEP, _LONGEST_STEP = 1e-15, 0.1
_PAUSE = 10
"""A step that is so many times the usual one is a pause in the log."""
_STEPS_PER_STEP_BACK = 20


def words(name: str) -> str:
    return name.replace("_", " ")


def find_time(table: Table) -> int | None:
    """Find the column of times. Prefer one that is named as a time, and one that only rises."""
    rising, mostly_one_way = [], []
    for index, column in enumerate(table.columns):
        if 2 * len(steps := _steps(column)) >= len(column) - 1:
            forward, back = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
            rising += [index] * bool(forward and not back)
            is_one_way = max(forward, back) > _STEPS_PER_STEP_BACK * min(forward, back)
            mostly_one_way += [index] * bool(is_one_way)
    named = [index for index, name in enumerate(table.names) if _TIME.search(words(name))]
    choices = [
        *(index for index in named if index in rising),
        *(index for index in named if index in mostly_one_way),
        *rising,
        *(index for index in mostly_one_way if index == 0 and not table.names[0]),
    ]
    return next(iter(choices), None)


def _steps(times: Signal) -> Signal:
    return np.diff(times[~np.isnan(times)])


def is_newest_first(times: Signal) -> bool:
    steps = _steps(times)
    return bool(np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0))


def find_rate(table: Table, clock: int | None, rows: Rows, notes: list[str]) -> float:
    """Return the samples a second of these rows, in this order."""
    if clock is None:
        for index, name in enumerate(table.names):
            if _TIME.search(words(name)):
                table.require_numbers(index)
                raise _not_rising(table, index)
        raise RecordingError("it has no column of rising times; name its rate")
    table.require_numbers(clock)
    times = table.columns[clock][rows]
    known = np.flatnonzero(~np.isnan(times))
    steps = np.diff(times[known]) / np.diff(known)
    # Coarse time stamps give uneven steps, so take their mean, but leave out pauses in the log.
    if not (steps > 0).any():
        raise _not_rising(table, clock)
    usual = np.abs(steps) <= _PAUSE * np.median(steps[steps > 0])
    if (step := float(steps[usual].mean())) < _SHORTEST_STEP:
        raise _not_rising(table, clock)
    if jumps := len(steps) - np.count_nonzero(usual):
        notes.append(f"its times jump in {jumps} of its rows; the parts are played without a pause")
    if missing := len(times) - len(known):
        notes.append(
            f"the time is missing in {missing} of its rows, which are played in the file's order"
        )
    name, title = words(table.names[clock]), table.title(clock)
    if seconds := _named_unit(name):
        return 1 / step / seconds
    if (guess := _guess_unit(float(times[known[0]]), step)) is None:
        if _SECONDS.search(name):
            raise RecordingError(
                f"its samples are {step:g} s apart, which is too slow for vibration; "
                "to play it all the same, name its rate"
            )
        raise RecordingError(
            f"its times are {step:g} apart, and their unit is unclear; name its rate"
        )
    unit, seconds = guess
    rate = 1 / step / seconds
    if not (seconds == 1 and _SECONDS.search(name)):
        notes.append(f"{title} is taken as {unit}, which gives {rate:.5g} samples a second")
    return rate


def _not_rising(table: Table, index: int) -> RecordingError:
    return RecordingError(f"the times in {table.title(index)} do not rise; name its rate")


def _named_unit(name: str) -> float | None:
    """Return the seconds in the unit that a column's name shows, unless that is the second."""
    if name.endswith("(s)"):
        return None
    for pattern, seconds in _FRACTIONS.values():
        if re.search(rf"\b({pattern})(econds|seconds)?\b", name):
            return seconds
    return 60 if re.search(r"\bmin(utes)?\b", name) else None


def _guess_unit(first: float, step: float) -> tuple[str, float] | None:
    for unit, (_, seconds) in _FRACTIONS.items():
        if _EPOCH[0] < first * seconds < _EPOCH[1]:
            return f"{unit} since 1970", seconds
    if _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1] and step * _DAY <= _LONGEST_STEP:
        return "a spreadsheet's dates", _DAY
    return ("seconds", 1) if step <= _LONGEST_STEP else None
