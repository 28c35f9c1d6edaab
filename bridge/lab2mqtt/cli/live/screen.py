"""Fits the lines of `status --watch` into the rows of a terminal."""

from collections.abc import Sequence
from itertools import chain

from rich.console import Console
from rich.text import Text

_EVENT_ROWS = 5
_EVENT_SHARE = 3
"""The events take no more than a third of a low terminal."""


def fit(blocks: Sequence[Sequence[Text]], events: Sequence[str], console: Console) -> Text:
    """Show the latest events in any case, and as much of each device's block as there is room for.

    A block begins with its heading and its problems, so the longest loses its last lines first.
    """
    width, height = console.size
    shown = events[-min(_EVENT_ROWS, max(height // _EVENT_SHARE, 1)) :]
    room = height - 1 - len(shown)  # the last row is for the cursor
    rows = [row for block in blocks for row in (Text(), *_wrapped(block, console))][1:]
    if len(rows) > room:
        # A heading's end is not worth a second row then.
        headed = [[block[0].copy(), *_wrapped(block[1:], console)] for block in blocks]
        rows = _shortened(headed, room)
    rows += (Text(each, "yellow") for each in shown)
    for row in rows:
        row.truncate(width, overflow="ellipsis")
    return Text("\n").join(rows)


def _wrapped(lines: Sequence[Text], console: Console) -> list[Text]:
    return [row for line in lines for row in line.wrap(console, console.width)]


def _shortened(blocks: list[list[Text]], room: int) -> list[Text]:
    total = sum(map(len, blocks))
    if total <= room:
        return list(chain(*blocks))
    while blocks and sum(map(len, blocks)) >= room:
        longest = max(reversed(blocks), key=len)
        longest.pop()
        blocks = [each for each in blocks if each]
    rows = list(chain(*blocks))
    note = f"{total - len(rows)} more lines do not fit; name one device, or enlarge the window"
    return [*rows, Text(note, "dim")][: max(room, 0)]
