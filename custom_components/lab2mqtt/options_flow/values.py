"""From what a form returns to what the bridge is sent."""

from collections.abc import Mapping
from typing import Any


def filled(values: Mapping[str, Any]) -> dict[str, Any]:
    """Without the blank fields, which take the bridge's defaults."""
    return {key: value for key, value in values.items() if value not in (None, "", [])}


def differences(before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, Any]:
    """The keys to update. None stands for one that is gone, and restores its default."""
    return {key: after.get(key) for key in {**before, **after} if before.get(key) != after.get(key)}
