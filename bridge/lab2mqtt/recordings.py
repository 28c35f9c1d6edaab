"""Reads vibration from CSV files, as loggers, phones and spreadsheets write them. Needs NumPy."""

import csv
import gzip
import io
import math
import re
import zlib
from array import array
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .errors import quoted

Signal = NDArray[np.float64]
Vector = list[float]

SAMPLE_RATE = 400
"""Every recording is brought to the rate of the sensor that plays it."""
_LEAST_GRAVITY = 0.5
_LONGEST = 6 * 3600
"""In seconds; it then takes some 200 MB."""
UNITS = {"g": 1.0, "mg": 1000.0, "m/s2": 9.80665}
"""How many of each make 1 g."""
_UNIT_NAMES = {"m/s2": r"m ?[/_]? ?s ?(\^?-?2|²)", "mg": r"\bmg\b", "g": r"\bg\b"}
_SECONDS = {"ns|nanos?": 1e-9, "us|µs|micros?": 1e-6, "ms|millis?": 1e-3}
_TIME = re.compile(r"\b(t|sec(ond)?s?|[mun]?s$|millis|micros)\b|time|elapsed")
_UNIT = re.compile(rf"[(\[]?([munµ]?s|sec|m?g|{_UNIT_NAMES['m/s2']}|°c|)[)\]]?")
_EPOCH = (1e9, 4e9)
"""The seconds since 1970 that a logger's clock may show."""
_OTHER_SENSOR = re.compile(r"gyr|\bmag|rot|angular")
_LONGEST_PREAMBLE = 50
_LARGEST_NUMBER = 1e30
_STRONGEST = 1000


class Recording:
    """Recorded vibration that a simulated accelerometer plays in a loop.

    Times are seconds from its beginning. Values are in g, with each part's mean taken off.
    """

    def __init__(self, *parts: Signal) -> None:
        """Each part has three columns, and the sensor's own rate. They are played in turn."""
        x, y, z = parts[0].mean(axis=0).tolist()
        self.gravity = (x, y, z) if math.hypot(x, y, z) >= _LEAST_GRAVITY else None
        """None if the recording does not include gravity."""
        self.samples: Signal = np.concatenate([part - part.mean(axis=0) for part in parts])
        self.reach = float(np.abs(self.samples).max())

    @property
    def duration(self) -> float:
        return len(self.samples) / SAMPLE_RATE

    def at(self, time: float) -> Vector:
        return list(map(float, self.samples[_index(time) % len(self.samples)]))

    def mean(self, start: float, end: float) -> Vector:
        return list(map(float, self.between(start, end).mean(axis=0)))

    def extremes(self, sign: int, start: float, end: float) -> Vector:
        return list(map(float, sign * (sign * self.between(start, end)).max(axis=0)))

    def between(self, start: float, end: float) -> Signal:
        """Return the samples after `start`, up to `end`: at least one, and none twice."""
        last = _index(end)
        count = min(max(last - _index(start), 1), len(self.samples))
        return self.samples[np.arange(last - count + 1, last + 1) % len(self.samples)]


def _index(time: float) -> int:
    return math.floor(time * SAMPLE_RATE + 0.001)  # a whole multiple must not round down


def read_recording(
    *paths: Path, rate: float | None = None, unit: str | None = None, columns: Sequence[str] = ()
) -> Recording:
    """Read files to play in turn. What is not given is found in each. Raises RecordingError."""
    parts = []
    for path in paths:
        samples, its_rate = read_samples(path, rate, unit, columns)
        if not 1 <= (seconds := len(samples) / its_rate) <= _LONGEST:
            raise RecordingError(
                f"{path}: {len(samples)} samples at {its_rate:g} a second last {seconds:.3g} s; "
                f"a recording must last from 1 s to {_LONGEST // 3600} hours"
            )
        parts.append(_resample(samples, round(seconds * SAMPLE_RATE)))
    return Recording(*parts)


def _resample(samples: Signal, count: int) -> Signal:
    """Resample, keeping each frequency that both rates can hold and dropping the others."""
    if count == len(samples):
        return samples
    spectrum = np.fft.rfft(samples, axis=0)[: (min(count, len(samples)) + 1) // 2]
    return np.fft.irfft(spectrum * (count / len(samples)), count, axis=0)


class RecordingError(ValueError):
    """A CSV file cannot be played as a recording. The message names the file, and says why."""


def read_samples(
    path: Path, rate: float | None, unit: str | None, columns: Sequence[str]
) -> tuple[Signal, float]:
    """Return X, Y and Z in g, and their rate. An axis that the file lacks is 0."""
    try:
        with _open(path) as lines:
            names, table = _parse(lines)
        clock = _find_time(names, table)
        axes = _chosen_axes(names, table, columns) if columns else _find_axes(names, table, clock)
        samples = np.zeros((len(table), 3))
        for axis, column in axes.items():
            samples[:, axis] = table[:, column]
        samples /= _per_g(unit, " ".join(names[column] for column in axes.values()), samples)
        if (strongest := np.abs(samples).max()) > _STRONGEST:
            raise RecordingError(f"it reaches {strongest:.3g} g; name its unit or its columns")
        return samples, _rate(rate, names, table, clock)
    except RecordingError as error:
        raise RecordingError(f"{path}: {error}") from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise RecordingError(f"{path}: its compression is damaged") from None
    except OSError as error:
        raise RecordingError(f"{path}: {error.strerror}") from None


def _open(path: Path) -> io.TextIOWrapper:
    content = path.read_bytes()
    if content.startswith(b"\x1f\x8b"):
        content = gzip.decompress(content)
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    return io.TextIOWrapper(io.BytesIO(content), encoding, errors="replace")


def _parse(lines: Iterable[str]) -> tuple[list[str], Signal]:
    """Return the columns' names, empty without a header, and the numbers. Labels become NaN."""
    preamble: list[str] = []
    separator, width, numeric, values = None, 0, [0], array("d")
    for number, text in enumerate(lines, 1):
        line = text.strip()
        if not line or (width and line.startswith("#")):
            continue
        if not width:
            separator = next((each for each in ";\t|," if each in line), None)
        cells = _split(line, separator)
        row = list(map(_number, cells))
        if not width:
            numeric = [index for index, value in enumerate(row) if math.isfinite(value)]
            if 2 * len(numeric) > len(row) and not line.startswith("#"):
                width = len(row)
            elif number <= _LONGEST_PREAMBLE:
                preamble.append(line.lstrip("#"))
                continue
            else:
                break
        if len(row) < width and not text.endswith("\n"):
            break  # the logger was stopped in the middle of its last line
        if len(row) != width:
            raise RecordingError(f"line {number} has {len(row)} values, but the others {width}")
        for index in numeric:
            if not math.isfinite(row[index]):
                raise RecordingError(f"line {number}: {quoted(cells[index])} is not a number")
        values.extend(row)
    if not width:
        raise RecordingError("it has no rows of numbers; is it a CSV file?")
    table = np.array(values).reshape(-1, width)
    table[:, [index not in numeric for index in range(width)]] = math.nan
    return _names([_split(line, separator) for line in preamble[-2:]], width), table


def _names(rows: list[list[str]], width: int) -> list[str]:
    """Take the names from the header, and from a row of units if one is below it."""
    if not rows or len(rows[-1]) != width:
        return [""] * width
    if len(rows[0]) != width or not all(_UNIT.fullmatch(cell.lower()) for cell in rows[-1]):
        rows = rows[-1:]
    return [" ".join(cells).strip().lower() for cells in zip(*rows, strict=True)]


def _split(line: str, separator: str | None) -> list[str]:
    line = line.rstrip(separator)
    cells = line.split(separator)
    if separator and '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip(' "') for cell in cells]


def _number(cell: str) -> float:
    """Read a number. A time of day, with or without a date, gives seconds; other text gives NaN."""
    try:
        value = float(cell.replace(",", "."))
        return value if abs(value) < _LARGEST_NUMBER else math.nan
    except ValueError:
        with suppress(ValueError, OverflowError):
            dated = cell if "-" in cell else f"2001-01-01 {cell}"
            return datetime.fromisoformat(dated).timestamp() if ":" in cell else math.nan
    return math.nan


def _words(name: str) -> str:
    return name.replace("_", " ")


def _find_time(names: list[str], table: Signal) -> int | None:
    """Find the column of times, which only rises. Of several, prefer one named as a time."""
    rising = [
        index
        for index, column in enumerate(table.T)
        if column[-1] > column[0] and (np.diff(column) >= 0).all()
    ]
    named = [index for index, name in enumerate(names) if _TIME.search(_words(name))]
    return next((index for index in [*named, *rising] if index in rising), None)


def _chosen_axes(names: list[str], table: Signal, columns: Sequence[str]) -> dict[int, int]:
    if len(columns) > 3:
        raise RecordingError(f"a sensor has three axes, not {len(columns)}")
    known = {str(index + 1): index for index in range(table.shape[1])}
    known |= {name: index for index, name in enumerate(names) if name}
    for column in columns:
        if column.strip().lower() not in known:
            raise RecordingError(f"it has no column {quoted(column)}; it has {_listed(names)}")
        if math.isnan(table[0, known[column.strip().lower()]]):
            raise RecordingError(f"its column {quoted(column)} holds no numbers")
    return {axis: known[column.strip().lower()] for axis, column in enumerate(columns)}


def _find_axes(names: list[str], table: Signal, clock: int | None) -> dict[int, int]:
    others = [
        index for index, first in enumerate(table[0]) if index != clock and not math.isnan(first)
    ]
    named = {}
    for axis, letter in enumerate("xyz"):
        pattern = re.compile(rf"\b(a|acc|accel|acceleration|gf)?{letter}\b")
        fitting = [index for index in others if pattern.search(_words(names[index]))]
        fitting = [index for index in fitting if not _OTHER_SENSOR.search(_words(names[index]))]
        if len(fitting) == 1:
            named[axis] = fitting[0]
    if named and len(named) >= min(len(others), 3):
        return named
    if 1 <= len(others) <= 3:
        return dict(enumerate(others))
    raise RecordingError(f"name the columns that hold X, Y and Z; it has {_listed(names)}")


def _listed(names: list[str]) -> str:
    return ", ".join(map(quoted, names[:20])) if all(names) else f"1 to {len(names)}"


def _per_g(unit: str | None, names: str, samples: Signal) -> float:
    if unit:
        per_g = UNITS.get(unit.lower().replace("^", "").replace("²", "2")) or _number(unit)
        if not 0 < per_g < 1e9:
            raise RecordingError(
                f"the unit is {', '.join(UNITS)} or the counts in 1 g, not {quoted(unit)}"
            )
        return per_g
    for name, pattern in _UNIT_NAMES.items():
        if re.search(pattern, _words(names)):
            return UNITS[name]
    gravity = math.hypot(*samples.mean(axis=0))
    if gravity < 1.5:
        return 1
    for per_g in UNITS.values():
        if abs(gravity / per_g - 1) < 0.15:
            return per_g
    raise RecordingError(f"its mean, {gravity:.4g}, is 1 g in no known unit; name its unit")


def _rate(rate: float | None, names: list[str], table: Signal, clock: int | None) -> float:
    if rate is not None:
        if not 0 < rate < math.inf:
            raise RecordingError(f"the rate must be above 0, not {rate:g}")
        return rate
    if clock is None:
        raise RecordingError("it has no column of times that only rise; name its rate")
    steps = np.diff(table[:, clock])
    # Coarse time stamps give uneven steps, so take their mean, but leave out pauses in the log.
    step = float(steps[steps <= 10 * np.median(steps[steps > 0])].mean())
    name = _words(names[clock])
    for pattern, seconds in _SECONDS.items():
        is_a_date = _EPOCH[0] < table[0, clock] * seconds < _EPOCH[1]
        if is_a_date or re.search(rf"\b({pattern})(econds|seconds)?\b", name):
            return 1 / (step * seconds)
    if step > 0.1:
        raise RecordingError(f"its times, {step:g} apart, are hardly seconds; name its rate")
    return 1 / step
