"""Reads vibration from CSV files, as loggers, phones and spreadsheets write them. Needs NumPy.

`text` gives a file's lines, `layout` finds how they hold a table, `cells` reads one value, `table`
reads the rows, and `times` and `axes` find what the columns mean. Each guess becomes a note.

The text may be UTF-8, UTF-16 or Windows' Western encoding. Cells may be separated by commas,
semicolons, tabs, bars or spaces. Titles, units, comments, totals and a line that is cut off are
left out. Missing values are filled in, but other text among the numbers is refused.
"""

from .errors import RecordingError
from .reader import read_recording
from .recording import Recording

__all__ = ["Recording", "RecordingError", "read_recording"]
