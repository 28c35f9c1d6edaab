"""The error of every part of the reader."""


class RecordingError(ValueError):
    """A CSV file cannot be played as a recording. The message names the file, and says why."""
