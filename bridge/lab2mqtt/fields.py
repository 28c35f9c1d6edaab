"""Voluptuous validators that can also say what they allow.

Values come typed from JSON, and as text from the file, the command line and `set` topics, so each
field takes both.
"""

import difflib
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Final

import voluptuous as vol

from .errors import InvalidValueError, quoted

_DECIMAL = re.compile(r"[+-]?([0-9]{1,20}([.,][0-9]{0,20})?|[.,][0-9]{1,20})([eE][+-]?[0-9]{1,3})?")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_BOOLEAN_WORDS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(
    ("false", "no", "off"), False
)


class Field(ABC):
    """A kind of value, such as a number in a range. Calling it validates and converts a value."""

    @abstractmethod
    def describe(self) -> str:
        """What is allowed, in words that can follow "must be"."""

    @abstractmethod
    def parse(self, value: object) -> Any:
        """The value in its proper type, or None if it is not allowed."""

    def __call__(self, value: object) -> Any:
        parsed = self.parse(value)
        if parsed is None:
            raise vol.Invalid(f"must be {self.describe()}, not {quoted(value)}")
        return parsed


@dataclass(frozen=True)
class Number(Field):
    """A number from `lowest` to `highest`. As text, it may have a decimal comma."""

    lowest: float
    highest: float
    unit: str = ""
    whole: bool = False

    def describe(self) -> str:
        kind = "a whole number" if self.whole else "a number"
        return f"{kind} from {self.lowest:.10g} to {self.highest:.10g} {self.unit}".rstrip()

    def parse(self, value: object) -> float | None:
        if isinstance(value, str):
            text = value.strip()
            # "1,500" is 1.5 to some and 1500 to others.
            if not _DECIMAL.fullmatch(text) or _THOUSANDS.fullmatch(text):
                return None
            value = float(text.replace(",", "."))
        if isinstance(value, bool) or not isinstance(value, int | float):
            return None
        if not self.lowest <= value <= self.highest:
            return None
        if value == int(value):
            return int(value)
        return None if self.whole else value


def whole_number(allowed: range, unit: str = "") -> Number:
    return Number(allowed[0], allowed[-1], unit, whole=True)


@dataclass(frozen=True)
class Choice(Field):
    """One of a list of options. Case and spaces are ignored."""

    options: Sequence[str | int]

    def describe(self) -> str:
        return "one of " + ", ".join(map(str, self.options))

    def parse(self, value: object) -> str | int | None:
        if value is False:  # what YAML 1.1 makes of a bare `off`
            value = "off"
        elif isinstance(value, float) and value.is_integer():
            value = int(value)
        if not isinstance(value, str | int):
            return None
        return next(
            (each for each in self.options if _normalized(each) == _normalized(value)), None
        )


def _normalized(value: str | int) -> str:
    return str(value).replace(" ", "").casefold()


class Boolean(Field):
    """True or false. As text, it may also be yes, no, on or off."""

    def describe(self) -> str:
        return "true or false"

    def parse(self, value: object) -> bool | None:
        if isinstance(value, str):
            return _BOOLEAN_WORDS.get(value.strip().lower())
        return value if isinstance(value, bool) else None


@dataclass(frozen=True)
class Text(Field):
    """A text that matches `pattern`, which `meaning` puts into words for error messages."""

    pattern: str = r"[^\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]{1,100}"
    meaning: str = "one line of at most 100 characters"

    def describe(self) -> str:
        return self.meaning

    def parse(self, value: object) -> str | None:
        if isinstance(value, bool) or not isinstance(value, str | int):
            return None
        text = str(value).strip()
        return text if re.fullmatch(self.pattern, text) else None


@dataclass(frozen=True)
class ByteList(Field):
    """A list of up to `longest` bytes, given as a list of numbers or as text such as "1, 2"."""

    longest: int

    def describe(self) -> str:
        return f"a list of 1 to {self.longest} whole numbers from 0 to 255"

    def parse(self, value: object) -> list[int] | None:
        if isinstance(value, str):
            value = value.strip("[] ").split(",")
        if not isinstance(value, list) or not 1 <= len(value) <= self.longest:
            return None
        parsed = [whole_number(range(256)).parse(each) for each in value]
        return None if None in parsed else [int(each or 0) for each in parsed]


@dataclass(frozen=True)
class IdList(Field):
    """The id of one device, or a list of them. `kind` names such a device, with its article."""

    kind: str

    def describe(self) -> str:
        return f"the id of {self.kind}, or a list of such ids"

    def parse(self, value: object) -> list[str] | None:
        if isinstance(value, str):
            value = value.split(",")
        ids = [Text().parse(each) for each in (value if isinstance(value, list) else [value])]
        return None if None in ids else [each for each in dict.fromkeys(ids) if each]


class Object(Field):
    """Any JSON object. Its content is not checked."""

    def describe(self) -> str:
        return "an object"

    def parse(self, value: object) -> dict[str, object] | None:
        return value if isinstance(value, dict) else None


REQUIRED: Final = object()


@dataclass(frozen=True)
class Parameter:
    """An action's argument or a key of the file: its field, and its default.

    With a default of None, it may be left out, and is then absent from the checked values.
    """

    field: Field
    default: object = REQUIRED


@dataclass(frozen=True)
class Section(Field):
    """A group of keys in the configuration, which may hold further sections and be left out."""

    keys: Mapping[str, Parameter]
    meaning: str = "a section of `key: value` lines"
    finish: Callable[[dict[str, Any]], None] | None = None
    """Fills in the keys that depend on others. Raises vol.Invalid, with a path, if keys clash."""
    spelling: Callable[[str], str] = str
    """Turns a key as the user wrote it into its declared name."""
    optional: bool = False
    """If true, a missing or empty section stays absent, and is not filled with its defaults."""

    def describe(self) -> str:
        return self.meaning

    def parse(self, value: object) -> Mapping[object, object] | None:
        return value if isinstance(value, Mapping) else None


def check(name: str, field: Field, value: object) -> Any:
    """Return the value in its proper type, or raise an InvalidValueError that names it."""
    try:
        return field(value)
    except vol.Invalid as error:
        raise InvalidValueError(f"{name} {error.msg}", field=name) from None


def check_arguments(
    parameters: Mapping[str, Parameter], given: Mapping[str, object], noun: str = "argument"
) -> dict[str, Any]:
    """All arguments in their proper types, with defaults filled in."""
    for name in given:
        if name not in parameters:
            message = f"unknown {noun} {quoted(name)}; {name_hint(name, parameters)}"
            raise InvalidValueError(message, field=name[:100])
    checked = {}
    for name, parameter in parameters.items():
        if name in given:
            checked[name] = check(name, parameter.field, given[name])
        elif parameter.default is REQUIRED:
            message = f"{name} is missing; it must be {parameter.field.describe()}"
            raise InvalidValueError(message, field=name)
        elif parameter.default is not None:
            checked[name] = parameter.default
    return checked


def nearest(unknown: str, known: Iterable[str]) -> str | None:
    """The known name of which this may be a misspelling."""
    close = difflib.get_close_matches(unknown[:100].lower(), list(known), n=1, cutoff=0.75)
    return close[0] if close else None


def name_hint(unknown: str, known: Iterable[str]) -> str:
    """Return a hint for an unknown name: the nearest known name, or else all of them."""
    names = list(known)
    if close := nearest(unknown, names):
        return f"did you mean {close}?"
    return f"allowed: {', '.join(names)}" if names else "none is allowed"
