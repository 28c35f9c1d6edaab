"""Describes the difference between two JSON objects as a short list of edits."""

import json
from collections.abc import Iterable, Iterator
from difflib import SequenceMatcher
from typing import Any

Edit = list[Any]
"""One of ["set", path, value], ["delete", path] and ["splice", path, start, stop, items]."""


def edits_between(old: Any, new: Any, path: tuple[str, ...] = ()) -> Iterator[Edit]:
    if old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        yield from (["delete", [*path, key]] for key in old if key not in new)
        for key, value in new.items():
            if key in old:
                yield from edits_between(old[key], value, (*path, key))
            else:
                yield ["set", [*path, key], value]
    elif _holds_objects(old) and _holds_objects(new):
        texts = [[json.dumps(item) for item in each] for each in (old, new)]
        steps = SequenceMatcher(None, texts[0], texts[1]).get_opcodes()
        # From the end, so that no edit moves the items that a later one names.
        for kind, start, stop, first, last in reversed(steps):
            if kind != "equal":
                yield ["splice", [*path], start, stop, new[first:last]]
    else:
        yield ["set", [*path], new]


def apply_edits(content: dict[str, Any], edits: Iterable[Edit]) -> None:
    """Change the content in place. Raises ValueError if an edit does not fit it."""
    try:
        for kind, (*parents, key), *arguments in edits:
            owner = content
            for name in parents:
                owner = owner[name]
            match kind, arguments:
                case "set", [value]:
                    owner[key] = value
                case "delete", []:
                    del owner[key]
                case "splice", [start, stop, items]:
                    owner[key][start:stop] = items
                case _:
                    raise ValueError(f"{kind} is not a known edit")
    except (LookupError, TypeError) as error:
        raise ValueError("an edit does not fit the content") from error


def _holds_objects(value: object) -> bool:
    """A list of plain values is shorter to set than to splice."""
    return isinstance(value, list) and all(isinstance(each, dict | list) for each in value)
