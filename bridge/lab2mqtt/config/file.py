"""Loads the user's file, and warns of placeholders that other programs would expand."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from .broker import PASSWORD_VARIABLE
from .document import read_document
from .model import Config
from .problems import PASSWORD, ConfigError, Keys, Problem, Report, dotted, unreadable
from .schema import read_config, read_for_switching_off
from .text import read_text

_DEVICES_AND_PORTS = re.compile(r"(?m)^(?:devices|ports) *:.*(?:\n(?:[ \t#].*)?$)*")
_NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_CAPITALS = r"[A-Z_][A-Z0-9_]+"
_KINDS = {
    "a variable": re.compile(
        rf"\$\{{ *{_NAME}[^{{}}]*\}}|\$\({_NAME}[^()]*\)|\{{\{{.+\}}\}}|^!(env_var|ENV)\s"
        rf"|(^|/)(\${_CAPITALS}|%{_CAPITALS}%)($|[/\\:])|^\$[a-z]+(_[a-z]+)+$"
        rf"|^\$(?i:env:{_NAME}|\w*pass(word|wd)?)$|^`.+`$"
    ),
    "Home Assistant's !secret": re.compile(r"^\s*!secrets?(\.yaml)?\s"),
    "an !include": re.compile(r"^\s*!include\s"),
    "a manual's <placeholder>": re.compile(r"^<[A-Za-z][A-Za-z _-]+>$"),
}
_FREE_TEXT = ("name", "area", "unit")
# A password or free text may really hold such a sign. %h, %S, %E and %t are systemd's.
_ANY_VARIABLE = re.compile(rf"\${_NAME}|^%[hSEt]/")
_SECRETS = f"give a password with password_file, or in the variable {PASSWORD_VARIABLE}"


def load(path: Path) -> Config:
    """Load the file. Raises ConfigError, with all the problems that can be found."""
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
    """Load only the `id` and `data_dir` of a file with errors, as far as they can be read."""
    text = ""
    with suppress(OSError, ConfigError):
        for line in re.findall(r"(?m)^(?:id|data_dir)\s*:.*\n?", read_text(path)):
            with suppress(ConfigError):
                interpret(text + line, path.parent)
                text += line
    return interpret(text, path.parent)


def load_without_devices(path: Path) -> Config | None:
    """Load the file without `devices` and `ports`; return None if the rest has errors too."""
    with suppress(OSError, ConfigError):
        rest, found = _DEVICES_AND_PORTS.subn("", read_text(path))
        if found:
            return interpret(rest, path.parent)
    return None


def load_for_switching_off(path: Path, device_id: str) -> Config | None:
    """Load the file despite errors in other devices; return None if that is not enough."""
    with suppress(OSError, ConfigError):
        text = read_text(path)
        try:
            document = read_document(text, Report())
        except ConfigError:  # it is not even YAML, so the other devices' lines are cut out
            text = _DEVICES_AND_PORTS.sub(lambda found: _only_device(found[0], device_id), text)
            document = read_document(text, Report())
        return read_for_switching_off(document, path.parent, device_id)
    return None


def _only_device(section: str, device_id: str) -> str:
    if not section.startswith("devices"):
        return section
    own = re.search(rf"(?m)^( +){re.escape(device_id)} *:.*(?:\n(?:\1 .*| *(?:#.*)?)$)*", section)
    return f"devices:\n{own[0] if own else ''}"


def interpret(text: str, base: Path) -> Config:
    """Return the configuration in a file's text. Relative paths start at `base`."""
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


def find_placeholders(document: object, lines: Mapping[Keys, int]) -> list[Problem]:
    """Warn of each placeholder without repeating it, as it may be a real password."""
    found = []
    for keys, text in _texts(document, ()):
        if kind := _kind_of(text, keys[-1]):
            remedy = _SECRETS if keys[-1] == PASSWORD else f"write the value itself ({_SECRETS})"
            message = f"looks like {kind}, but lab2mqtt uses it exactly as written; {remedy}"
            found.append(Problem(dotted(keys), lines.get(keys), message))
    return found


def _kind_of(text: str, key: str) -> str | None:
    if key not in (PASSWORD, *_FREE_TEXT) and _ANY_VARIABLE.search(text):
        return "a variable"
    return next((kind for kind, form in _KINDS.items() if form.search(text)), None)


def _texts(section: object, above: Keys) -> Iterator[tuple[Keys, str]]:
    for name, value in section.items() if isinstance(section, Mapping) else ():
        keys = (*above, name)
        if above == ("ports",):
            yield keys, name
        if keys[0].startswith("x-"):  # it counts only where it is merged in
            continue
        if isinstance(value, str):
            yield keys, value
        yield from _texts(value, keys)
