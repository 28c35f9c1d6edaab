"""Describes the difference between two JSON objects in few bytes."""

import json
from difflib import SequenceMatcher
from typing import Any

Patch = dict[str, Any]
"""For each key or list index that differs, one of: a Patch for its value, [new value], [] to delete
it, or ["splice", steps], where each step is [start, stop, new items]."""


def patch_between(old: dict[str, Any], new: dict[str, Any]) -> Patch:
    patch: Patch = {key: [] for key in old if key not in new}
    for key, value in new.items():
        if key not in old:
            patch[key] = [value]
        elif old[key] != value:
            patch[key] = _difference(old[key], value)
    return patch


def apply_patch(content: Any, patch: Patch) -> None:
    """Change the content in place. Raises ValueError if the patch does not fit it."""
    try:
        for name, difference in patch.items():
            key = int(name) if isinstance(content, list) else name
            match difference:
                case dict():
                    apply_patch(content[key], difference)
                case [value]:
                    content[key] = value
                case []:
                    del content[key]
                case ["splice", steps]:
                    for start, stop, items in steps:
                        content[key][start:stop] = items
                case _:
                    raise ValueError(f"the patch for {name} has no known form")
    except (LookupError, TypeError) as error:
        raise ValueError("the patch does not fit the content") from error


def _difference(old: Any, new: Any) -> Patch | list[Any]:
    if isinstance(old, dict) and isinstance(new, dict):
        return patch_between(old, new)
    if not (_holds_objects(old) and _holds_objects(new)):
        return [new]
    before, after = ([json.dumps(item) for item in each] for each in (old, new))
    # From the end, so that no step moves the items that a later one names.
    parts = reversed(SequenceMatcher(None, before, after).get_opcodes())
    steps = [[start, stop, new[a:b]] for kind, start, stop, a, b in parts if kind != "equal"]
    match steps:
        case [[int(start), stop, [item]]] if stop == start + 1:
            return {str(start): _difference(old[start], item)}
    return ["splice", steps]


def _holds_objects(value: object) -> bool:
    """A list of plain values is shorter to replace than to splice."""
    return isinstance(value, list) and all(isinstance(each, dict | list) for each in value)
