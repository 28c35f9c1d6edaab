"""Describes what is wrong with a configuration, without ever repeating a password.

A typing mistake can put a password anywhere, so every key and value is checked before it is shown.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from lab2mqtt.errors import BridgeError

Keys = tuple[str, ...]
"""The keys that lead to a value, from the top of the file or of a device."""

HIDDEN = "(not shown)"
PASSWORD = "password"
_BROKER = "mqtt"
_LONGEST_KEY = 120
# A login inside an address, or a password run together with its key.
_SUSPECT = re.compile(r"@|(pass(w\w{0,3})?|pwd?)\W", re.IGNORECASE)


def may_hold_secret(text: str) -> bool:
    return _SUSPECT.search(text) is not None


def is_near_password(keys: Keys) -> bool:
    return _BROKER in keys[:1]


def may_quote(keys: Keys, value: object) -> bool:
    if is_near_password(keys):
        return False
    return not may_hold_secret(value) if isinstance(value, str) else isinstance(value, int | float)


def dotted(keys: Keys) -> str:
    """Join the keys into one printable name, and hide any that may be part of a password."""
    shown = []
    for key in keys:
        odd = is_near_password(keys) and not re.fullmatch(r"[A-Za-z_-]{1,30}", key)
        if odd or may_hold_secret(key):
            shown.append(HIDDEN)
        else:
            short = key[:_LONGEST_KEY]
            shown.append(short if short.isprintable() and short.strip() else repr(short))
        if key == PASSWORD:
            break
    return ".".join(shown)


@dataclass(frozen=True)
class Problem:
    """One mistake in a configuration: its key, its line in the file, and what is wrong."""

    key: str
    """The keys, joined by dots; empty for a fault of the file as a whole."""
    line: int | None
    message: str

    def __str__(self) -> str:
        parts = (f"line {self.line}" if self.line else "", self.key, self.message)
        return ": ".join(filter(None, parts))


class ConfigError(BridgeError):
    """A configuration is invalid. The message lists all its problems, one a line."""

    code = "invalid_value"

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__("\n".join(map(str, self.problems)), field=self.problems[0].key or None)


def unreadable(message: str, line: int | None = None) -> ConfigError:
    """Make the error for a fault after which nothing more can be checked."""
    return ConfigError([Problem("", line, message)])


class Report:
    """Gathers the problems of a configuration, so that the user learns of them all at once."""

    def __init__(self) -> None:
        self.lines: dict[Keys, int] = {}
        self._problems: list[Problem] = []
        self._spellings: dict[Keys, Keys] = {}
        self._faulty: set[Keys] = set()

    def add(self, keys: Keys, message: str, *, line: int | None = None, hide: bool = False) -> None:
        """Note a problem. With `hide`, the last key is not named."""
        name = dotted(keys[:-1]) + f".{HIDDEN}" if hide else dotted(keys)
        self._problems.append(Problem(name, line or self._line_of(keys), message))

    def refuse(self, keys: Keys, message: str, *, hide: bool = False) -> None:
        """Note that a key has no usable value. Further faults of it would only be consequences."""
        if keys not in self._faulty:
            self._faulty.add(keys)
            self.add(keys, message, hide=hide)

    def has_refused(self, keys: Keys) -> bool:
        return keys in self._faulty

    def respell(self, written: Keys, understood: Keys) -> None:
        """Let a key, and those below it, be found under the name it was understood as."""
        if written != understood:
            self._spellings[understood] = written

    def raise_problems(self) -> None:
        if self._problems:
            raise ConfigError(sorted(self._problems, key=lambda problem: problem.line or 0))

    def _line_of(self, keys: Keys) -> int | None:
        """Find a key's line. A missing key has the line of its section."""
        line, written = None, Keys()
        for key in keys:
            written = self._spellings.get((*written, key), (*written, key))
            line = self.lines.get(written, line)
        return line
