"""From the user's file to a configuration."""

from pathlib import Path

from .document import read_document
from .model import Config
from .problems import Report, unreadable
from .schema import read_config
from .text import read_text


def load(path: Path) -> Config:
    """Raises ConfigError, with all the problems that can be found."""
    try:
        text = read_text(path)
    except OSError as error:
        raise unreadable(f"cannot read {path}: {error.strerror}") from None
    # A failed save leaves this, and running it would remove every entity from Home Assistant.
    if not text.strip():
        raise unreadable("the file is empty; to start with no devices, write `devices:` in it")
    report = Report()
    return read_config(read_document(text, report), path.parent, report)
