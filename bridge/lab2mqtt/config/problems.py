"""What is wrong with a configuration."""

from collections.abc import Iterable
from dataclasses import dataclass

from lab2mqtt.errors import BridgeError

from .secrets import HIDDEN, Keys, dotted


@dataclass(frozen=True)
class Problem:
    key: str
    """Dotted; empty for a fault of the file as a whole."""
    line: int | None
    message: str

    def __str__(self) -> str:
        parts = (f"line {self.line}" if self.line else "", self.key, self.message)
        return ": ".join(filter(None, parts))


class ConfigError(BridgeError):
    """All the problems found, one a line."""

    code = "invalid_value"

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__("\n".join(map(str, self.problems)), field=self.problems[0].key or None)


def unreadable(message: str, line: int | None = None) -> ConfigError:
    """The error for a fault after which nothing more can be checked."""
    return ConfigError([Problem("", line, message)])


class Report:
    """Gathers problems, so that the user learns of them all at once."""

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
        """A missing key has the line of its section."""
        line, written = None, Keys()
        for key in keys:
            written = self._spellings.get((*written, key), (*written, key))
            line = self.lines.get(written, line)
        return line
