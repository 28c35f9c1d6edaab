"""From what a form returns to what the bridge is sent."""

from collections.abc import Mapping
from typing import Any


def filled(values: Mapping[str, Any]) -> dict[str, Any]:
    """Without the blank fields, which take the bridge's defaults."""
    return {key: value for key, value in values.items() if value not in (None, "", [])}


def differences(before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, Any]:
    """The keys to update. None stands for one that is gone, and restores its default."""
    return {key: after.get(key) for key in {**before, **after} if before.get(key) != after.get(key)}


def rebased(
    shown: Mapping[str, Any], submitted: Mapping[str, Any], present: Mapping[str, Any]
) -> dict[str, Any]:
    """The form as it would be submitted if it had shown the present values, with the same edits.

    A section that was left out counts as not edited.
    """
    before, after, result = filled(shown), filled(submitted), dict(present)
    for key in {**before, **after}:
        old, new = before.get(key), after.get(key)
        if isinstance(new, Mapping):
            result[key] = rebased(old or {}, new, present.get(key, {}))
        elif new != old and not isinstance(old, Mapping):
            result[key] = new
    return filled(result)
