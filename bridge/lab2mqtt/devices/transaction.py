"""Several writes that take effect together or not at all."""

from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple

from lab2mqtt.errors import BridgeError, RefusedError


class Step(NamedTuple):
    key: str
    old: int
    new: int


async def write_all(
    steps: Sequence[Step],
    write: Callable[[str, int], Awaitable[None]],
    show: Callable[[str, int], object],
) -> None:
    """On a failure, walk back the same way, so that every state on the way stays valid."""
    for position, step in enumerate(steps):
        try:
            await write(step.key, step.new)
        except BridgeError as error:
            outcome = await _undo(steps[: position + 1], error, write, show)
            raise type(error)(f"{error}; {outcome}", field=step.key) from error


async def _undo(
    steps: Sequence[Step],
    cause: BridgeError,
    write: Callable[[str, int], Awaitable[None]],
    show: Callable[[str, int], object],
) -> str:
    for position in reversed(range(len(steps))):
        step = steps[position]
        try:
            await write(step.key, step.old)
        except BridgeError as error:
            before = {each.key: each.old for each in reversed(steps)}
            left = {each.key: each.new for each in steps[: position + 1]}
            unsure = set() if isinstance(error, RefusedError) else {step.key}
            if position == len(steps) - 1 and isinstance(cause, RefusedError):
                left[step.key], unsure = step.old, set()
            changes = [
                f"{key} {'may be' if key in unsure else 'is'} {show(key, value)} "
                f"(was {show(key, before[key])})"
                for key, value in left.items()
                if value != before[key]
            ]
            if changes:
                return f"undoing failed too, and this is left changed: {', '.join(changes)}"
            break
    return "nothing was changed"
