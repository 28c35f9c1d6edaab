"""Turns YAML into mappings, lists and text, and notes the line of every key."""

import re

from yaml import MappingNode, Node, ScalarNode, SequenceNode

from .limits import LONGEST_TEXT, NodeCounter
from .problems import PASSWORD, Keys, Report, may_hold_secret
from .syntax import QUOTE_PASSWORD, parse

_NULLS = ("", "~", "null", "Null", "NULL")
_MERGE = "<<"


def read_document(text: str, report: Report) -> object:
    root = parse(text)
    return None if root is None else _Expansion(report).value(root, (), 0)


class _Expansion:
    """Follows aliases and merge keys, within limits: a few lines can stand for billions."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._counter = NodeCounter()

    def value(self, node: Node, keys: Keys, depth: int) -> object:
        self._count(node, depth)
        if isinstance(node, ScalarNode):
            return self._text(node, keys)
        if isinstance(node, SequenceNode):
            return [self.value(each, keys, depth + 1) for each in node.value]
        mapping = {}
        for name, (key, value) in self._entries(node, keys, depth).items():
            self._report.lines[(*keys, name)] = _line(key)
            mapping[name] = self.value(value, (*keys, name), depth + 1)
        return mapping

    def _entries(self, node: Node, keys: Keys, depth: int) -> dict[str, tuple[Node, Node]]:
        """A mapping's own entries, over those it merges in."""
        own: dict[str, tuple[Node, Node]] = {}
        merged: dict[str, tuple[Node, Node]] = {}
        for key, value in _with_decimal_commas(node):
            self._count(key, depth)
            if not isinstance(key, ScalarNode):
                self._report.refuse(keys, "put a value with {{ }} in quotes")
            elif key.value == _MERGE:
                merged = self._merged(value, keys, depth + 1) | merged
            elif key.value in own:
                message = f"is given twice; it is also on line {_line(own[key.value][0])}"
                self._report.add((*keys, key.value), message, line=_line(key))
            else:
                own[key.value] = (key, value)
        return merged | own

    def _merged(self, node: Node, keys: Keys, depth: int) -> dict[str, tuple[Node, Node]]:
        merged: dict[str, tuple[Node, Node]] = {}
        for source in node.value if isinstance(node, SequenceNode) else [node]:
            self._count(source, depth)
            if isinstance(source, MappingNode):
                for name, entry in self._entries(source, keys, depth).items():
                    merged.setdefault(name, entry)
            else:
                self._report.add(keys, "<< must name a section, as in `<<: *defaults`")
        return merged

    def _text(self, node: ScalarNode, keys: Keys) -> str | None:
        text: str = node.value
        if node.style:
            return text
        source = node.start_mark.buffer or ""
        start, end = node.start_mark.index, node.end_mark.index
        continued = source[start:end].partition("\n")[2]
        if ":" in continued or may_hold_secret(continued):
            message = "runs on into the next line; check its indentation and the space after `:`"
            self._report.refuse(keys, message)
            return None
        if keys[-1:] != (PASSWORD,):
            return None if text in _NULLS else text
        if not text and re.match(r"[ \t]+#\S", source[end : end + LONGEST_TEXT]):
            self._report.refuse(keys, f"# starts a comment; {QUOTE_PASSWORD}")
        return text

    def _count(self, node: Node, depth: int) -> None:
        self._counter.count(node.value, depth, _line(node))


def _with_decimal_commas(mapping: Node) -> list[tuple[Node, Node]]:
    """In `{timeout: 0,5}` YAML sees the value 0, and a key 5 with no value. Join them again."""
    entries: list[tuple[Node, Node]] = []
    for key, value in mapping.value:
        if entries and value.value == "" and _is_split_number(whole := entries[-1][1], key):
            text = f"{whole.value},{key.value}"
            entries[-1] = (entries[-1][0], ScalarNode("", text, whole.start_mark, key.end_mark))
        else:
            entries.append((key, value))
    return entries


def _is_split_number(left: Node, right: Node) -> bool:
    return (
        all(isinstance(each, ScalarNode) and not each.style for each in (left, right))
        and left.end_mark.index + 1 == right.start_mark.index
        and left.end_mark.line == right.start_mark.line
        and "," not in left.value
        and left.value[-1:].isdigit()
        and right.value[:1].isdigit()
    )


def _line(node: Node) -> int:
    return int(node.start_mark.line) + 1
