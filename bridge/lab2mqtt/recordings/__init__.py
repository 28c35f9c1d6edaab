"""Reads vibration from CSV files, as loggers, phones and spreadsheets write them. Needs NumPy.

`text` gives a file's lines, `layout` finds how they hold a table, `cells` reads one value, `table`
reads the rows, and `times` and `axes` find what the columns mean. Each guess becomes a note.
"""

from .errors import RecordingError
from .reader import read_recording
from .recording import Recording

__all__ = ["Recording", "RecordingError", "read_recording"]
