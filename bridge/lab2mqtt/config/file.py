"""From the user's file to a configuration."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from .document import read_document
from .model import Config
from .placeholders import find_placeholders
from .problems import ConfigError, Problem, Report, unreadable
from .schema import read_config
from .text import read_text

_DEVICES_AND_PORTS = re.compile(r"(?m)^(?:devices|ports) *:.*(?:\n(?:[ \t#].*)?$)*")


def load(path: Path) -> Config:
    """Raises ConfigError, with all the problems that can be found."""
    try:
        text = read_text(path)
    except OSError as error:
        hint = "; `lab2mqtt init` writes one" * isinstance(error, FileNotFoundError)
        raise unreadable(f"cannot read {path}: {error.strerror}{hint}") from None
    # A failed save leaves this, and running it would remove every entity from Home Assistant.
    if not text.strip():
        raise unreadable("the file is empty; to start with no devices, write `devices:` in it")
    return interpret(text, path.parent)


def salvage(path: Path) -> Config:
    """The `id` and `data_dir` of a file with errors, as far as they can be read, and no more."""
    text = ""
    with suppress(OSError, ConfigError):
        for line in re.findall(r"(?m)^(?:id|data_dir)\s*:.*\n?", read_text(path)):
            with suppress(ConfigError):
                interpret(text + line, path.parent)
                text += line
    return interpret(text, path.parent)


def load_without_devices(path: Path) -> Config | None:
    """Enough to reach a running bridge, if all the file's errors are in `devices` or `ports`."""
    with suppress(OSError, ConfigError):
        rest, found = _DEVICES_AND_PORTS.subn("", read_text(path))
        if found:
            return interpret(rest, path.parent)
    return None


def interpret(text: str, base: Path) -> Config:
    """The configuration in a file's text. Relative paths start at `base`."""
    report = Report()
    document = read_document(text, report)
    warnings = find_placeholders(document, report.lines)
    try:
        return replace(read_config(document, base, report), warnings=tuple(warnings))
    except ConfigError as error:
        raise ConfigError(_with_cause(each, warnings) for each in error.problems) from None


def _with_cause(problem: Problem, placeholders: list[Problem]) -> Problem:
    causes = (each.message for each in placeholders if each.key == problem.key)
    return replace(problem, message="; it ".join([problem.message, *causes]))
