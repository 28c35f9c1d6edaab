"""Finds out from a file's first lines how they hold a table: its separator, columns and header."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from lab2mqtt.errors import quoted

from .cells import MAY_BE_THOUSANDS, SPREADSHEET_ERROR, is_missing, plain, read_value
from .errors import RecordingError

Cells = list[str]
Splitter = Callable[[str], Cells]

_COMMENT = re.compile(rf"\s*(?!{SPREADSHEET_ERROR})(?:#+|//|%+)")
_BETWEEN_SPACES = re.compile(r'"[^"]*"|[^ \t\n]+')
_NAME_AND_UNIT = re.compile(r"\"[^\"]*\"|\S+(?:\s+[(\[][^)\]]*[)\]])?")
_WHOLE = re.compile(r"[-+]?\d+")
_DECIMAL_COMMA = re.compile(r"[-+]?(?:0|[1-9]\d*),\d+(?:[eE][-+]?\d+)?")
_DECIMAL_COMMA_OR_CELL = re.compile(rf"(?:^|,) *({_DECIMAL_COMMA.pattern}(?= *(?:,|$))|[^,]*)")
_ONLY_A_DECIMAL = re.compile(r"-0,\d+|[-+]?\d+,(0\d+|\d+[eE].*)")
_QUOTE_OR_DECIMAL_POINT = re.compile(r'"|[-+]?\d*\.\d+([eE][-+]?\d+)?$')
_UNIT = re.compile(r"[(\[]?([munμ]?s|sec|min|[mμ]?g|[cm]?m ?[/_]? ?s ?\^?-?2|°c|-|)[)\]]?")
_SUMMARY = re.compile(r"(?i)(total|sum|mean|average|avg|min|max|std|rms)\w*\W*")
_ROWS_IN_A_RUN = 3
_NO_TABLE = "it has no rows of numbers; is it a CSV file with values in it?"


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def _split_at(separator: str, line: str) -> Cells:
    line = line.rstrip("\n")
    cells = line.split(separator)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip(' \t"') for cell in cells]


def _split_at_spaces(line: str) -> Cells:
    return [cell.strip('"') for cell in _BETWEEN_SPACES.findall(line)]


def _split_indented(line: str) -> Cells:
    return _split_at("\t", line.lstrip("\t"))


def _split_beside_decimal_commas(line: str) -> Cells:
    return [cell.strip() for cell in _DECIMAL_COMMA_OR_CELL.findall(plain(line).strip())]


def _split_names(line: str) -> Cells:
    """Split at spaces, but leave a unit in brackets with its name."""
    return [name.strip('"') for name in _NAME_AND_UNIT.findall(line)]


_SEMICOLONS, _TABS, _BARS, _COMMAS = (partial(_split_at, each) for each in ";\t|,")


@dataclass(frozen=True)
class Columns:
    """How the rows of a table are split, and which of their cells hold numbers."""

    split: Splitter
    width: int
    """The usual number of cells in a row."""
    numeric: Sequence[int]
    least_width: int
    """A row may leave out the labels and the rarely filled columns at its end."""

    def is_remark(self, cells: Cells) -> bool:
        """Tell a line of words from a row, even from one in which a cell is damaged."""
        own = [cells[index] for index in self.numeric if index < len(cells)]
        texts = [cell for cell in own if not (read_value(cell) or is_missing(cell))]
        values = sum(read_value(cell) is not None for cell in own)
        if not values:
            is_damaged_row = bool(texts) and all(each[0].isdigit() for each in texts)
            return len(cells) < self.least_width or (bool(texts) and not is_damaged_row)
        is_summary = cells[0] in texts and _SUMMARY.fullmatch(cells[0])
        return bool(is_summary) or sum(each[0].isalpha() for each in texts) >= values

    def is_row(self, cells: Cells) -> bool:
        return any(cells) and len(cells) >= self.least_width and not self.is_remark(cells)


@dataclass(frozen=True)
class Layout:
    """All that the first lines show of a table."""

    columns: Columns
    start: int
    """The index of the line that is the first row."""
    names: Sequence[str]
    """Each is in lower case, with its unit if the file shows one. It is empty without a header."""
    preamble: Sequence[str]
    thousands: Sequence[int]
    """In these columns, `1,024` and `1.024` are whole numbers."""
    notes: Sequence[str]


def find_layout(lines: Sequence[str]) -> Layout:
    """Raises RecordingError if these lines hold no table."""
    if not lines:
        raise RecordingError("it is empty, and has no rows of numbers")
    content = [line for line in lines if not is_comment(line)]
    columns = _columns(_choose_splitter(content), content)
    layout = _layout(columns, lines)
    if columns.split is _COMMAS and _commas_are_decimal(layout, lines):
        columns = _columns(_split_beside_decimal_commas, content)
        layout = _layout(columns, lines)
    return layout


def _choose_splitter(lines: Sequence[str]) -> Splitter:
    def yield_of(split: Splitter) -> tuple[int, int]:
        cells = [cell for line in lines for cell in split(line) if cell]
        values = sum(read_value(cell) is not None for cell in cells)
        return values, values - len(cells)

    yields = {each: yield_of(each) for each in (_SEMICOLONS, _TABS, _BARS, _COMMAS)}
    best = max(yields, key=yields.__getitem__)
    if best is _TABS and 2 * sum(line.startswith("\t") for line in lines) > len(lines):
        return _split_indented
    # Spaces also divide labels, so they count only if no other mark gives several values a line.
    is_clear = yields[best][0] > 1.5 * len(lines)
    if best is _COMMAS:  # these may be decimal commas, unless a space follows them
        is_clear = 2 * sum(", " in line for line in lines) > len(lines)
    return best if is_clear or yield_of(_split_at_spaces) <= yields[best] else _split_at_spaces


def _columns(split: Splitter, lines: Sequence[str]) -> Columns:
    rows, values_by_width = list(map(split, lines)), Counter[int]()
    for cells in rows:
        values_by_width[len(cells)] += sum(read_value(cell) is not None for cell in cells)
    if not values_by_width.total():
        raise RecordingError(_NO_TABLE)
    ((width, _),) = values_by_width.most_common(1)
    rows = [cells for cells in rows if len(cells) == width and any(map(read_value, cells))]
    counts = {}
    for index, column in enumerate(zip(*rows, strict=True)):
        values = sum(read_value(cell) is not None for cell in column)
        if 2 * values >= sum(not is_missing(cell) for cell in column):
            counts[index] = values
    filled = [index for index, values in counts.items() if 2 * values > len(rows)]
    return Columns(split, width, list(counts), max(filled, default=0) + 1)


def _layout(columns: Columns, lines: Sequence[str]) -> Layout:
    rows = {
        index: cells
        for index, line in enumerate(lines)
        if not is_comment(line) and columns.is_row(cells := columns.split(line))
    }
    if not rows:
        raise RecordingError(_NO_TABLE)
    # A line above the header may look like a row, so the header is sought above a run of rows.
    runs = (first for first in rows if all(first + n in rows for n in range(_ROWS_IN_A_RUN)))
    above = [index for index in range(next(runs, min(rows))) if index not in rows]
    headers = {index: names for index in above if (names := _as_header(columns, lines[index]))}
    last = max(headers, default=-1)
    table = [cells for index, cells in rows.items() if index > last]
    names = headers.get(last, [""] * columns.width)
    if last - 1 in headers and all(map(_UNIT.fullmatch, names)):
        names = [f"{name} {unit}" for name, unit in zip(headers[last - 1], names, strict=True)]
    values = {
        index: [row[index] for row in table if index < len(row) and read_value(row[index])]
        for index in columns.numeric
    }
    for index, cells in values.items():
        if cells and (value := read_value(cells[0])) and value.unit:
            names[index] = f"{names[index]} ({value.unit.lower()})"
    thousands = [index for index, cells in values.items() if _marks_thousands(cells)]
    notes = list(_notes_on_numbers(values, thousands))
    start = next(index for index in rows if index > last)
    if start > last + 1 and re.match(r"[-+.,\d]", before := lines[start - 1].strip()):
        notes.append(f"{quoted(before)}, above its first whole row, is left out")
    return Layout(columns, start, [each.strip() for each in names], lines[:start], thousands, notes)


def _notes_on_numbers(values: Mapping[int, Cells], thousands: Sequence[int]) -> Iterator[str]:
    for index in thousands:
        example = next(filter(MAY_BE_THOUSANDS.fullmatch, values[index]))
        yield f"in column {index + 1}, the mark in {example} is taken for thousands"
    others = (cell for index, cells in values.items() if index not in thousands for cell in cells)
    if example := next(filter(_DECIMAL_COMMA.fullmatch, others), ""):
        yield f"the comma in {example} is taken as a decimal comma"


def _as_header(columns: Columns, line: str) -> list[str] | None:
    """Return a line's names, one for each column, if it has as many as the table."""
    line = plain(line[mark.end() :] if (mark := _COMMENT.match(line)) else line).lower()
    is_spaced = columns.split is _split_at_spaces
    for split in (_split_names, _split_at_spaces, _COMMAS) if is_spaced else (columns.split,):
        names = split(line)
        while len(names) > columns.width and not names[-1]:
            names.pop()
        if columns.least_width <= len(names) <= columns.width and not _is_title(names):
            return names + [""] * (columns.width - len(names))
    return None


def _is_title(cells: Cells) -> bool:
    """A spreadsheet fills up a title's line with empty cells."""
    return not any(cells) or (len(cells) > 2 and not any(cells[1:]))


def _marks_thousands(cells: Cells) -> bool:
    """Beside 998, the number 1,024 is hardly a little over one."""
    whole = [int(cell) for cell in cells if _WHOLE.fullmatch(cell)]
    others = [cell for cell in cells if not _WHOLE.fullmatch(cell)]
    has_hundreds = any(100 <= abs(each) < 1000 for each in whole)
    return has_hundreds and bool(others) and all(map(MAY_BE_THOUSANDS.fullmatch, others))


def _commas_are_decimal(layout: Layout, lines: Sequence[str]) -> bool:
    """Decide whether `0,25` is one number or two, in a file that has no other separator."""
    columns = layout.columns
    below = [line for line in lines[layout.start :] if not is_comment(line)]
    rows = [line for line in below if columns.is_row(_COMMAS(line))]
    paired = list(map(_split_beside_decimal_commas, rows))
    cells = [cell for row in paired for cell in row]
    decimals = list(filter(_DECIMAL_COMMA.fullmatch, cells))
    if not decimals or any(map(_QUOTE_OR_DECIMAL_POINT.match, cells)):
        return False
    above = [line for line in layout.preamble if not is_comment(line)]
    header_width = len(_COMMAS(above[-1])) if above else 0
    headers = [*above[-1:], *layout.preamble[-1:]]  # the header may be written as a comment
    is_named = any(len(_COMMAS(line)) == columns.width > 1 for line in headers)
    if is_named and not any(each.startswith("-0,0") for each in decimals):
        return False
    # Of many decimals that pass a whole number, some must have a 0 behind the comma.
    has_decimals = any(map(_ONLY_A_DECIMAL.fullmatch, decimals))
    if all(len(row) == 1 for row in paired):
        is_steady = len({cell.partition(",")[0] for cell in decimals}) == 1
        has_whole_numbers = sum(bool(_WHOLE.fullmatch(line.strip())) for line in below) > 1
        return has_decimals or is_steady or has_whole_numbers
    if not has_decimals:
        return False
    if not any(map(_WHOLE.fullmatch, cells)):
        return True
    if all(len(row) <= header_width < columns.width for row in paired) and not any(layout.names):
        raise RecordingError(
            "its commas seem to be both decimal commas and separators, and some numbers have no "
            "decimals, so the columns are unclear; save it with semicolons or with decimal points"
        )
    return False
