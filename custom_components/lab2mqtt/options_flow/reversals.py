"""Finds the DO 9404 relays that an edit of their points would make work the other way round."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple


class Reversal(NamedTuple):
    """A relay whose two points cross or meet. Each pair is where it switches on, and off."""

    relay: str
    before: tuple[float, float]
    after: tuple[float, float]


def reversals(
    relays: Iterable[str], settings: Mapping[str, Any], edits: Mapping[str, Any]
) -> Iterator[Reversal]:
    """Equal points count too, or two edits in a row would reverse a relay unasked."""
    for relay in relays:
        on, off = f"relay_{relay}_close_at", f"relay_{relay}_open_at"
        if on in settings and off in settings and settings[on] != settings[off]:
            before = settings[on], settings[off]
            after = edits.get(on, before[0]), edits.get(off, before[1])
            if (before[0] - before[1]) * (after[0] - after[1]) <= 0:
                yield Reversal(relay, before, after)
