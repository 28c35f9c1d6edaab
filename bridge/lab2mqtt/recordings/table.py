"""Reads the rows of a table, a part at a time, and keeps count of what is not a row."""

import math
import re
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from lab2mqtt.errors import quoted

from .cells import LARGEST_NUMBER, MAY_BE_THOUSANDS, is_missing, read_value
from .errors import RecordingError
from .layout import Cells, find_layout, is_comment
from .recording import Signal

Rows = NDArray[np.intp]

_LINES_FOR_THE_LAYOUT = 1200
_COMMENT_AT_THE_END = re.compile(r"\s+#\s.*")


@dataclass
class Table:
    """The columns of a file. A missing value is NaN, and so is each cell of a column of labels."""

    names: list[str]
    columns: list[Signal]
    damage: dict[int, str]
    """The first cell of each column that is neither a number nor marked as missing."""
    preamble: str

    def title(self, index: int) -> str:
        return f"column {quoted(self.names[index]) if self.names[index] else index + 1}"

    def require_numbers(self, index: int) -> None:
        if index in self.damage:
            raise RecordingError(f"{self.damage[index]} is not a number ({self.title(index)})")


class TableReader:
    """Reads numbered lines into a Table. Raises RecordingError."""

    def __init__(self, lines: Iterator[tuple[int, str]]) -> None:
        head = list(islice(lines, _LINES_FOR_THE_LAYOUT))
        self._layout = layout = find_layout([line for _, line in head])
        self._columns, self._lines = layout.columns, chain(head[layout.start :], lines)
        self._values, self._damage = array("d"), dict[int, str]()
        self.rows = self.line_number = 0
        self._remarks, self._first_remark, self._cut_off = 0, "", ""
        sample = [self._columns.split(line) for _, line in head[layout.start :]]
        rows = [cells for cells in sample if len(cells) == self._columns.width]
        self._readers = [(each, self._reader_for(each, rows)) for each in self._columns.numeric]
        for index in set(range(self._columns.width)).difference(self._columns.numeric):
            texts = (each[index] for each in rows if not read_value(each[index]))
            self._damage[index] = quoted(next(texts, ""))

    @property
    def values_per_row(self) -> int:
        return len(self._readers)

    @property
    def notes(self) -> list[str]:
        notes = list(self._layout.notes)
        if self._remarks:
            more = f", and so are {self._remarks - 1} more" * (self._remarks > 1)
            notes.append(f"{self._first_remark} is left out as a remark{more}")
        return notes + [f"{self._cut_off} is cut off, and is left out"] * bool(self._cut_off)

    def read(self, count: int) -> bool:
        """Read so many lines. Return False once the file has ended."""
        split, width, readers = self._columns.split, self._columns.width, self._readers
        done = 0
        for self.line_number, line in islice(self._lines, count):  # noqa: B020
            done += 1
            cells, row = split(line), None
            try:
                if len(cells) == width and line[0] not in "#%/" and any(cells):
                    row = [read(cells[index]) for index, read in readers]
            except ValueError:
                pass
            if row := row or self._read_unusual(line):
                self._values.extend(row)
                self.rows += 1
        return done == count

    def table(self, *, copy: bool = False) -> Table:
        """Without `copy`, the table shares the reader's memory, and no more can be read."""
        values = np.array(self._values) if copy else np.frombuffer(self._values)
        columns = [np.broadcast_to(math.nan, self.rows)] * self._columns.width
        for place, index in enumerate(self._columns.numeric):
            columns[index] = column = values[place :: self.values_per_row]
            column[np.abs(column) >= LARGEST_NUMBER] = math.nan  # meters mark an overload so
        layout = self._layout
        return Table(list(layout.names), columns, self._damage, "".join(layout.preamble))

    def _reader_for(self, index: int, sample: list[Cells]) -> Callable[[str], float]:
        if index in self._layout.thousands:
            return _read_thousands
        if 2 * sum(not row[index] for row in sample) > len(sample):
            return _read_if_filled
        is_plain = sum(bool(re.fullmatch(r"[-+\d.eE]*", row[index])) for row in sample)
        return float if 2 * is_plain > len(sample) else _read_any

    def _read_unusual(self, line: str) -> list[float] | None:
        """Read a line that is not simply a number in each cell. Return None if it is no row."""
        columns, place = self._columns, f"line {self.line_number}"
        cells = columns.split(_COMMENT_AT_THE_END.sub("", line))
        if is_comment(line) or not any(cells):
            return None
        if columns.is_remark(cells):
            self._remarks += 1
            self._first_remark = self._first_remark or f"{place}, {quoted(line.strip())},"
            return None
        cells += [""] * (columns.width - (count := len(cells)))
        row, damage = [], {}
        for index, read in self._readers:
            try:
                row.append((read if read is _read_thousands else _read_any)(cells[index]))
            except ValueError:
                row.append(math.nan)
                if not is_missing(cells[index]):
                    damage[index] = f"{place}: {quoted(cells[index])}"
        is_short = count < columns.least_width
        if (is_short or damage) and not line.endswith("\n") and self.rows:
            self._cut_off = place
            return None
        if is_short or (count > columns.width and read_value(cells[columns.width])):
            raise RecordingError(f"{place} has {count} values, but the others {columns.width}")
        self._damage = damage | self._damage
        return row


def _read_any(cell: str) -> float:
    if (value := read_value(cell)) is None:
        raise ValueError(cell)
    return value.number


def _read_if_filled(cell: str) -> float:
    return _read_any(cell) if cell else math.nan


def _read_thousands(cell: str) -> float:
    return _read_any(re.sub("[.,]", "", cell) if MAY_BE_THOUSANDS.fullmatch(cell) else cell)
