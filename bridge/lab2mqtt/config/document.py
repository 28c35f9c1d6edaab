"""Reads YAML as mappings, lists and text, and explains its faults without quoting the file."""

import re
from typing import Any

import yaml
from yaml import MappingNode, Node, ScalarNode, SequenceNode

from .limits import LONGEST_TEXT, NodeCounter
from .problems import PASSWORD, ConfigError, Keys, Report, may_hold_secret, unreadable

QUOTE_PASSWORD = "put the password in single quotes"
_HARMLESS_TAGS = (None, "tag:yaml.org,2002:str")
# Text copied from a web page is often laid out with no-break spaces.
_LAYOUT = re.compile(r"^[ \xa0]*([\w./-]+:[ \xa0]+)?", re.MULTILINE)
_TAB = "a tab is used to indent; YAML allows only spaces there"
# Each key is a phrase of PyYAML's own message, which is never shown: it may quote a password.
_EXPLANATIONS = {
    "could not find expected ':'": "expected `key: value`, with a space after the colon",
    "mapping values are not allowed": (
        "a colon is not expected here; check the indentation and the space after each colon, "
        "also on the line above, or put the value in quotes"
    ),
    "escape": "a backslash has a special meaning in double quotes; use single quotes",
    "quoted scalar": "a quote is not closed",
    "flow": "a bracket is not closed, a comma is missing, or a value in brackets needs quotes",
    "undefined alias": "a value that starts with * must name an earlier anchor, or be in quotes",
    "duplicate anchor": "two anchors (&) have the same name; rename one",
}
_OTHERWISE = "this is not valid YAML; check the indentation, or put the value in quotes"
_NULLS = ("", "~", "null", "Null", "NULL")
_MERGE = "<<"


class _Loader(yaml.BaseLoader):
    """Leaves every value as text, since YAML 1.1 would read `off` as false and `012` as ten."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = 0
        self._counter = NodeCounter()

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()  # type: ignore[no-untyped-call]
        line = event.start_mark.line + 1
        tag = getattr(event, "tag", None)
        is_password = isinstance(index, yaml.ScalarNode) and index.value == PASSWORD
        if tag == "!secret":
            raise unreadable("!secret works only in Home Assistant; use password_file", line)
        anchored = event.anchor and not isinstance(event, yaml.AliasEvent)
        if is_password and (anchored or tag not in _HARMLESS_TAGS):
            message = f"YAML drops a first word that starts with ! or &; {QUOTE_PASSWORD}"
            raise unreadable(message, line)
        if tag not in _HARMLESS_TAGS:
            raise unreadable("tags are not supported; put a value with ! in quotes", line)
        self._counter.count(getattr(event, "value", None), self._depth, line)
        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node

    def check_plain(self) -> bool:
        """Allow `unit: %`, and passwords that start with a sign YAML has no use for."""
        return bool(super().check_plain() or self.peek() in "%@`")

    def scan_to_next_token(self) -> None:
        """Skip tabs wherever they do not indent, as the YAML standard does."""
        super().scan_to_next_token()
        while self.buffer[self.pointer] == "\t":
            before = self.buffer[self.pointer - self.column : self.pointer]
            while self.buffer[self.pointer] in " \t":
                self.forward()
            indents = not before.strip() and self.buffer[self.pointer] not in "#\n\0"
            if indents and not self.flow_level:
                raise unreadable(_TAB, self.line + 1)
            super().scan_to_next_token()


def parse(text: str) -> yaml.Node | None:
    """Return the file's only document, or None if it has none."""
    text = _with_plain_layout(text)
    try:
        found = yaml.compose_all(text, _Loader)
        documents: list[yaml.Node] = [each for each in found if each.value != ""]
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise unreadable("a control character is not allowed; is this a text file?", line) from None
    except yaml.MarkedYAMLError as error:
        raise _explain(error, text) from None
    except (ValueError, OverflowError):  # PyYAML lets these out for "\UFFFFFFFF"
        raise unreadable(_EXPLANATIONS["escape"]) from None
    if len(documents) > 1:
        message = "a second document starts here; remove the --- above it"
        raise unreadable(message, documents[1].start_mark.line + 1)
    return documents[0] if documents else None


def tokens(text: str) -> list[Any]:
    """List the YAML tokens of a text that `parse` accepts."""
    return list(yaml.scan(_with_plain_layout(text), _Loader))


def _with_plain_layout(text: str) -> str:
    return _LAYOUT.sub(lambda layout: layout[0].replace("\xa0", " "), text)


def _explain(error: yaml.MarkedYAMLError, text: str) -> ConfigError:
    if fence := re.search("(?m)^```", text):
        return unreadable(
            "``` is left over from a web page; remove it", text.count("\n", 0, fence.start()) + 1
        )
    said = f"{error.context} {error.problem}"
    message = next((ours for phrase, ours in _EXPLANATIONS.items() if phrase in said), _OTHERWISE)
    # What was left unfinished is noticed only later, so point at its start.
    unfinished = re.search("simple key|quoted scalar|flow", error.context or "")
    mark = error.context_mark if unfinished else error.problem_mark
    if mark is None:
        return unreadable(message)
    if re.search(rf"{PASSWORD}:\s", text[mark.index - mark.column :].partition("\n")[0]):
        message += f"; if it has special characters, {QUOTE_PASSWORD}"
    return unreadable(message, mark.line + 1)


def read_document(text: str, report: Report) -> object:
    """Return the text's content, and note the line of every key in the report."""
    root = parse(text)
    return None if root is None else _Expansion(report).value(root, (), 0)


class _Expansion:
    """Follows aliases and merge keys within limits, since a few lines can expand to billions."""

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
        """Return a mapping's entries. Its own override those that it merges in."""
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
