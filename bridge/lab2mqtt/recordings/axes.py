"""Finds the columns of a table that hold X, Y and Z, and their unit."""

import math
import re
from collections.abc import Sequence

import numpy as np

from lab2mqtt.errors import quoted

from .cells import plain, read_value
from .errors import RecordingError
from .recording import Signal
from .table import Table
from .times import words

Axes = dict[int, int]
"""The column of each axis that the file has; X is 0."""

_STANDARD_GRAVITY = 9.80665
_USUAL_UNITS = {"g": 1.0, "mg": 1000.0, "m/s2": _STANDARD_GRAVITY}
"""How many of each make 1 g."""
_PER_SECOND_SQUARED = r" ?[/_·*.]? ?s(ec)? ?(\^?-?2|/s)"
_NAMED_UNITS = {
    rf"\bmm{_PER_SECOND_SQUARED}": 1000 * _STANDARD_GRAVITY,
    rf"\bcm{_PER_SECOND_SQUARED}": 100 * _STANDARD_GRAVITY,
    rf"\bft{_PER_SECOND_SQUARED}": _STANDARD_GRAVITY / 0.3048,
    rf"m{_PER_SECOND_SQUARED}|\bmps2\b": _STANDARD_GRAVITY,
    r"\b[uμ]g\b": 1e6,
    r"\b(mg|milli-?g)\b": 1000.0,
    r"\bg\b": 1.0,
}
_OTHER_UNIT = re.compile(r"\b(rad|deg|mm|in)/s\b|°/s|\b(dps|[uμ]t)\b")
_OTHER_SENSOR = re.compile(r"gyr|\bmag|rot|angular")
_SENSOR_LOGGER = {"time", "seconds_elapsed", "x", "y", "z"}
_GRAVITY_TOLERANCE = 0.15


def chosen_axes(table: Table, columns: Sequence[str]) -> Axes:
    if len(columns) > 3:
        raise RecordingError(f"a sensor has three axes, not {len(columns)}")
    known = {str(index + 1): index for index in range(len(table.columns))}
    known |= {name.partition(" (")[0]: index for index, name in enumerate(table.names) if name}
    known |= {name: index for index, name in enumerate(table.names) if name}
    axes = {}
    for axis, column in enumerate(columns):
        if (index := known.get(plain(column).strip().lower())) is None:
            raise RecordingError(f"it has no column {quoted(column)}; it has {_listed(table)}")
        if not _filled(table.columns[index]):
            raise RecordingError(f"its column {quoted(column)} holds no numbers")
        axes[axis] = index
    return axes


def find_axes(table: Table, clock: int | None, notes: list[str]) -> Axes:
    filled = {i: _filled(column) for i, column in enumerate(table.columns) if i != clock}
    # A rarely filled column holds marks or another sensor, unless its name says otherwise.
    others = [i for i, count in filled.items() if 2 * count > max(filled.values())]
    others = [index for index in others if not table.names[index].startswith("temp")]
    named = {}
    for axis, letter in enumerate("xyz"):
        pattern = re.compile(rf"\b(a|acc|accel|acceleration|gf)?{letter}\b")
        names = {index: words(table.names[index]) for index in filled}
        fitting = [i for i, n in names.items() if pattern.search(n) and not _OTHER_SENSOR.search(n)]
        with_numbers = [index for index in fitting if filled[index]]
        if len(with_numbers) == 1:
            named[axis] = with_numbers[0]
        elif len(fitting) == 1 and re.search(r"\d", table.damage.get(fitting[0], "")):
            table.require_numbers(fitting[0])  # it is no label, but spelled in an unknown way
    if named and len(named) >= min(len(others), 3):
        axes = named
    elif 1 <= len(others) <= 3:
        axes = dict(enumerate(others))
        taken = (f"{table.title(index)} as {'XYZ'[axis]}" for axis, index in axes.items())
        notes.append(f"no header names its axes, so it is read with {', '.join(taken)}")
    else:
        raise RecordingError(f"name the columns that hold X, Y and Z; it has {_listed(table)}")
    if lacking := [letter for axis, letter in enumerate("XYZ") if axis not in axes]:
        notes.append(f"it has no values for {' and '.join(lacking)}, which will stand still")
    return axes


def _filled(column: Signal) -> int:
    return len(column) - int(np.count_nonzero(np.isnan(column)))


def _listed(table: Table) -> str:
    names = [quoted(name) if name else str(index) for index, name in enumerate(table.names, 1)]
    return ", ".join(names[:20]) if any(table.names) else f"1 to {len(names)}"


def given_unit(unit: str) -> float:
    """Return how many of the user's unit make 1 g."""
    value = read_value(unit.strip())
    counts = value.number if value and not value.unit else 0
    per_g = _USUAL_UNITS.get(plain(unit).lower().replace("^", "")) or counts
    if not 1e-9 < per_g < 1e9:
        raise RecordingError(
            f"the unit must be {', '.join(_USUAL_UNITS)} or the counts in 1 g, not {quoted(unit)}"
        )
    return per_g


def find_units(table: Table, axes: Axes, samples: Signal, notes: list[str]) -> list[float]:
    """Return for X, Y and Z how many of the file's unit make 1 g."""
    named = {axis: _unit_in(table.names[index]) for axis, index in axes.items()}
    if first := next(filter(None, named.values()), None):
        return [named.get(axis) or first for axis in range(3)]
    for index in axes.values():
        if _OTHER_UNIT.search(words(table.names[index])):
            raise RecordingError(f"{table.title(index)} is not an acceleration; name other columns")
    per_g, guess = _guess_unit(table, math.hypot(*samples.mean(axis=0)))
    notes.append(f"its columns name no unit, so it is read as {guess}")
    return [per_g] * 3


def _unit_in(text: str) -> float | None:
    return next((n for pattern, n in _NAMED_UNITS.items() if re.search(pattern, words(text))), None)


def _guess_unit(table: Table, gravity: float) -> tuple[float, str]:
    """Return how many of the likeliest unit make 1 g, and that unit with the reason for it."""
    for name, per_g in _USUAL_UNITS.items():
        if abs(gravity / per_g - 1) < _GRAVITY_TOLERANCE:
            return per_g, f"{name}, because its mean of {gravity:.4g} then matches gravity"
    for line in plain(table.preamble).lower().splitlines():
        if re.search(r"\bunits?\b", line) and (stated := _unit_in(line)):
            return stated, f"the line {quoted(line.strip())} says"
    if set(table.names) == _SENSOR_LOGGER:
        return _STANDARD_GRAVITY, "m/s2, in which the app Sensor Logger writes such columns"
    if gravity < 1.5:
        return 1, "g; if it is in m/s2 or another unit, name that"
    raise RecordingError(
        f"its mean, {gravity:.4g}, does not match gravity in any known unit; name its unit"
    )
