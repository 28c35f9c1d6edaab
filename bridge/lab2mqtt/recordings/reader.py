"""Turns files into a Recording: it limits their length, fills their gaps and resamples them."""

import gzip
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .axes import Axes, chosen_axes, find_axes, find_units, given_unit
from .errors import RecordingError
from .recording import SAMPLE_RATE, Recording, Signal
from .table import Rows, Table, TableReader
from .text import has_more_lines, numbered_lines, open_text
from .times import find_rate, find_time, is_newest_first

_LONGEST = 6 * 3600
"""In seconds; it then takes some 200 MB."""
_LENGTH_RULE = f"a recording must last from 1 s to {_LONGEST // 3600} hours"
_MOST_VALUES = 100_000_000
_LINES_AT_A_TIME = 50_000
_ESTIMATE_MARGIN = 1.25
"""A file is refused unread only if its first part shows that it is too long by this factor."""
_MOST_MISSING = 0.1
_STRONGEST = 1000


@dataclass(frozen=True)
class _Given:
    """What the user has said of the files."""

    rate: float | None
    unit: str | None
    columns: Sequence[str]


def read_recording(
    *paths: Path, rate: float | None = None, unit: str | None = None, columns: Sequence[str] = ()
) -> Recording:
    """Read files to play in turn. What is not given is found in each. Raises RecordingError."""
    parts, notes = [], list[str]()
    for path in paths:
        own_notes: list[str] = []
        try:
            parts.append(_read_part(path, _Given(rate, unit, columns), own_notes))
        except RecordingError as error:
            raise RecordingError(f"{path}: {error}") from None
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise RecordingError(f"{path}: its compression is damaged") from None
        except OSError as error:
            raise RecordingError(f"{path}: {error.strerror}") from None
        except MemoryError:
            raise RecordingError(f"{path}: memory ran out; play a part of it") from None
        notes += (f"{path}: {each}" for each in own_notes)
    return Recording(*parts, notes=notes)


def _read_part(path: Path, given: _Given, notes: list[str]) -> Signal:
    if given.rate is not None and not 0 < given.rate < math.inf:
        raise RecordingError(f"the rate must be above 0, not {given.rate:g}")
    per_g = given_unit(given.unit) if given.unit else None
    table = _read_table(path, given, notes)
    axes, rows, rate = _find_samples(table, given, notes)
    if not 1 <= (seconds := len(rows) / rate) <= _LONGEST:
        raise RecordingError(
            f"{len(rows)} samples at {rate:g} a second last {seconds:.3g} s; {_LENGTH_RULE}"
        )
    samples = np.zeros((len(rows), 3))
    for axis, index in axes.items():
        samples[:, axis] = _without_gaps(table.columns[index][rows], table.title(index), notes)
    samples /= per_g or find_units(table, axes, samples, notes)
    del table, rows  # resampling needs their memory
    if (strongest := max(samples.max(), -samples.min())) > _STRONGEST:
        raise RecordingError(
            f"it reaches {strongest:.3g} g, which is not plausible; name its unit or its columns"
        )
    return _resample(samples, round(seconds * SAMPLE_RATE))


def _read_table(path: Path, given: _Given, notes: list[str]) -> Table:
    """Read a file, but stop as soon as its first part shows that it is too long."""
    with open_text(path) as file:
        reader = TableReader(numbered_lines(file))
        if reader.read(_LINES_AT_A_TIME):
            _, rows, rate = _find_samples(reader.table(copy=True), given, [])
            most_rows = _ESTIMATE_MARGIN * _LONGEST * rate * reader.rows / len(rows)
            excess = f"at {rate:g} samples a second it lasts too long; {_LENGTH_RULE}"
            if most_rows * reader.values_per_row > _MOST_VALUES:
                most_rows = _MOST_VALUES // reader.values_per_row
                excess = f"it has over {_MOST_VALUES:,} values, too many to hold; {_LENGTH_RULE}"
            is_too_long = has_more_lines(path, most_rows * reader.line_number / reader.rows)
            while not is_too_long and reader.read(_LINES_AT_A_TIME):
                is_too_long = reader.rows > most_rows
            if is_too_long:
                raise RecordingError(f"{excess}, so play a part of it")
    notes += reader.notes
    return reader.table()


def _find_samples(table: Table, given: _Given, notes: list[str]) -> tuple[Axes, Rows, float]:
    """Return the columns of the axes, the rows that are played in their order, and their rate."""
    clock = find_time(table)
    axes = chosen_axes(table, given.columns) if given.columns else find_axes(table, clock, notes)
    for index in axes.values():
        table.require_numbers(index)
    is_blank = np.logical_and.reduce([np.isnan(table.columns[each]) for each in axes.values()])
    rows = np.arange(len(is_blank))
    if clock is not None and is_blank.mean() > _MOST_MISSING:
        # A log of several sensors has rows for the others, between those of the accelerometer.
        rows = rows[~is_blank]
        notes.append(f"{is_blank.sum()} of its rows hold no acceleration, and are left out")
    if clock is not None and clock not in axes.values() and is_newest_first(table.columns[clock]):
        rows = rows[::-1]
        notes.append("its newest row comes first, so it is played from its last row to its first")
    return axes, rows, given.rate or find_rate(table, clock, rows, notes)


def _without_gaps(values: Signal, title: str, notes: list[str]) -> Signal:
    """Fill in the missing values on a straight line between their neighbours."""
    missing = np.isnan(values)
    if count := np.count_nonzero(missing):
        lack = f"{title} lacks {count} of its {len(values)} values"
        if count > _MOST_MISSING * len(values):
            raise RecordingError(f"{lack}; at most {_MOST_MISSING:.0%} can be filled in")
        known = np.flatnonzero(~missing)
        values[missing] = np.interp(np.flatnonzero(missing), known, values[known])
        notes.append(f"{lack}; they are filled in from their neighbours")
    return values


def _resample(samples: Signal, count: int) -> Signal:
    """Resample, keeping each frequency that both rates can hold and dropping the others."""
    if count == len(samples):
        return samples
    spectrum = np.fft.rfft(samples, axis=0)[: (min(count, len(samples)) + 1) // 2]
    return np.fft.irfft(spectrum * (count / len(samples)), count, axis=0)
