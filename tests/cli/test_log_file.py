"""The cells of `lab2mqtt log`, and the file that it appends to."""

import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lab2mqtt.cli.live.view import DeviceView
from lab2mqtt.cli.record.columns import Column, as_line
from lab2mqtt.cli.record.table_file import table_file
from lab2mqtt.errors import ConflictError


def cell(state):
    return Column("unit", "key", None).cell(DeviceView(online=True, states={"key": state}))


@pytest.mark.parametrize(
    ("state", "written"),
    [
        ("-3.5", "-3.5"),
        ("None", ""),
        ("=1+1", "'=1+1"),
        ("-1+2", "'-1+2"),
        ("+A1", "'+A1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ('{"state": "OFF"}', "0"),
        ('{"state": "ON", "percentage": 7}', "7"),
    ],
)
def test_cells(state, written):
    assert cell(state) == written


@given(st.text('=+-@\t\r\n ",a1'))
def test_any_text_is_one_cell_on_one_line_and_no_formula(text):
    line = as_line(["time", cell(text)])
    ((_, read),) = csv.reader(io.StringIO(line))
    assert len(line.splitlines()) == 1
    assert not read.lstrip().startswith(("=", "+", "-", "@")) or float(read) < 0


async def append(path):
    warnings = []
    with table_file(path) as table:
        await table.begin(["time", "a.b [°C]"], warnings.append)
        await table.write(["new", "2"])
    return warnings


@pytest.mark.parametrize(
    ("before", "added", "warns"),
    [
        ("", "time,a.b [°C]\nnew,2\n", False),
        ("time,a.", "b [°C]\nnew,2\n", False),
        ("time,a.b [°C]\nold,1\n", "new,2\n", False),
        ('\ufeff"time","a.b [°C]"\r\nold,1\r\n', "new,2\r\n", False),
        ("time,a.b [°C]\nold,1", "\nnew,2\n", True),
        ('time,a.b [°C]\nold,"one, t', '"\nnew,2\n', True),
    ],
)
async def test_appending(tmp_path, before, added, warns):
    (path := tmp_path / "run.csv").write_bytes(before.encode())
    assert bool(await append(path)) == warns
    assert path.read_bytes().decode() == before + added


@pytest.mark.parametrize(
    ("before", "difference"),
    [
        ("time,a.b [°F]\nold,1".encode(), r"no 'a.b \[°C\]'"),
        ("time,a.b [°C],c.d\n".encode(), "also has 'c.d'"),
        ("a.b [°C],time\n".encode(), "another order"),
        (b"\x89PNG\r\x00\xff", "no 'time'"),
    ],
)
async def test_a_file_with_other_columns_is_refused_and_unchanged(tmp_path, before, difference):
    (path := tmp_path / "run.csv").write_bytes(before)
    with pytest.raises(ConflictError, match=difference):
        await append(path)
    assert path.read_bytes() == before


async def test_two_commands_cannot_share_a_file(tmp_path):
    with table_file(path := tmp_path / "run.csv"), pytest.raises(ConflictError, match="writing"):
        await append(path)
