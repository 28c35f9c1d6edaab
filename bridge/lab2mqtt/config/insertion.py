"""Puts values into a file's text for `init`, and leaves every other character where it is.

This is not left to a round-trip YAML library, because that changes the user's values. ruamel.yaml
0.19 rewrites what YAML takes for a number or for null, which may be a password: `00123e4` becomes
`12300e2`, and `null` is dropped. It also splits `{timeout: 0,5}` into two keys, and refuses `unit:
%`. Here, each edit is checked by reading the result back.
"""

import json
import math
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import yaml
from yaml import MappingNode, Node

from lab2mqtt.errors import BridgeError

from .document import parse, read_document, tokens
from .problems import ConfigError, Report

_USUAL_STEP = 2

Values = Mapping[str, object]
"""Nested as in the file. A section is merged into the file's; any other value replaces it."""


class LayoutError(BridgeError):
    """New values cannot be put into a file without changing the meaning of something else in it."""


class _Edit(NamedTuple):
    start: int
    end: int
    text: str


def with_values(text: str, values: Values) -> str:
    """Put the values into a text that parses. Raises LayoutError."""
    if not values:
        return text
    edited = text = text if text.endswith("\n") or not text else text + "\n"
    edits = sorted(_Editor(text).edits(values), key=lambda edit: edit.start)
    for start, end, inserted in reversed(edits):
        edited = edited[:start] + inserted + edited[end:]
    with suppress(ConfigError):
        if _meaning(edited) == _merged(_meaning(text), _meaning(as_block(values))):
            return edited
    raise LayoutError("the file's anchors or layout leave no safe place for the new keys")


def as_block(values: Values, step: int = _USUAL_STEP) -> str:
    return yaml.safe_dump(values, indent=step, sort_keys=False, allow_unicode=True, width=math.inf)


class _Editor:
    def __init__(self, text: str) -> None:
        self._text, self._root = text, parse(text)
        sections = self._root.value if isinstance(self._root, MappingNode) else ()
        steps = (
            _column(value) - key.start_mark.column for key, value in sections if _is_block(value)
        )
        self._step = next(steps, _USUAL_STEP)

    def edits(self, values: Values) -> Iterator[_Edit]:
        """Plan the edits; of two at one place, the deeper comes first."""
        if isinstance(self._root, MappingNode):
            yield from self._merge(self._root, values)
        else:
            yield _Edit(len(self._text), len(self._text), self._block(values, 0))

    def _merge(self, section: MappingNode, values: Values) -> Iterator[_Edit]:
        missing = dict(values)
        for key, node in section.value:
            if key.value not in missing:
                continue
            value = missing.pop(key.value)
            if isinstance(value, Mapping) and isinstance(node, MappingNode) and node.value:
                yield from self._merge(node, value)
            elif isinstance(value, Mapping) and not section.flow_style:
                yield from self._fill(key, node, value)
            else:
                start, end = node.start_mark.index, node.end_mark.index
                yield _Edit(start, end, " " * (start == end) + _inline(value, section))
        if missing:
            yield (self._append_inline if section.flow_style else self._append)(section, missing)

    def _fill(self, key: Node, empty: Node, values: Values) -> Iterator[_Edit]:
        """Fill a section that is left empty, or is written as `null` or `{}`."""
        start, end = empty.start_mark.index, empty.end_mark.index
        yield _Edit(len(self._text[:start].rstrip()), end, "")
        below = self._text.index("\n", end) + 1
        yield _Edit(below, below, self._block(values, key.start_mark.column + self._step))

    def _append(self, section: MappingNode, values: Values) -> _Edit:
        """Extend a section, above the blank lines and outdented comments at its end."""
        column = _column(section)
        lines = self._text[: section.end_mark.index].split("\n")[:-1]
        while not (last := lines[-1].lstrip()) or (
            last[0] == "#" and lines[-1].index("#") < column
        ):
            lines.pop()
        end = sum(len(line) + 1 for line in lines)
        return _Edit(end, end, self._block(values, column))

    def _append_inline(self, section: MappingNode, values: Values) -> _Edit:
        ends = (each.end_mark.index for each in tokens(self._text))
        end = max(each for each in ends if each < section.end_mark.index)
        comma = {",": "", "{": "", ":": " ,"}.get(self._text[end - 1], ",")
        return _Edit(end, end, f"{comma} {_inline(values, section)[1:-1]}")

    def _block(self, values: Values, column: int) -> str:
        return textwrap.indent(as_block(values, self._step), " " * column)


def _is_block(node: Node) -> bool:
    return isinstance(node, MappingNode) and not node.flow_style


def _column(section: Node) -> int:
    return int(section.value[0][0].start_mark.column)


def _inline(value: object, section: MappingNode) -> str:
    if any(key.style == '"' for key, _ in section.value):  # so that JSON stays JSON
        return json.dumps(value, ensure_ascii=False)
    listed = yaml.safe_dump(
        [value], default_flow_style=True, sort_keys=False, allow_unicode=True, width=math.inf
    )
    return listed.strip()[1:-1]


def _meaning(text: str) -> object:
    report = Report()
    document = read_document(text, report)
    report.raise_problems()
    return document


def _merged(old: object, new: object) -> object:
    if not isinstance(old, dict) or not isinstance(new, dict):
        return new
    return old | {name: _merged(old.get(name), value) for name, value in new.items()}
