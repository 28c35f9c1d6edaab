"""Finds values that other programs would expand, and that this file takes as they stand."""

import re
from collections.abc import Iterator, Mapping

from .broker import PASSWORD_VARIABLE
from .problems import Problem
from .secrets import PASSWORD, Keys, dotted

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
# A password or free text may have such a sign for its own sake. %h and its kin are systemd's.
_ANY_VARIABLE = re.compile(rf"\${_NAME}|^%[hSEt]/")
_SECRETS = f"give a password with password_file, or in the variable {PASSWORD_VARIABLE}"


def find_placeholders(document: object, lines: Mapping[Keys, int]) -> list[Problem]:
    """Warn of each placeholder without repeating it, as it may be a real password."""
    found = []
    for keys, text in _texts(document, ()):
        if kind := _kind_of(text, keys[-1]):
            cure = _SECRETS if keys[-1] == PASSWORD else f"write the value itself ({_SECRETS})"
            message = f"looks like {kind}, but is taken as it stands; {cure}"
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
