"""Limits on the file, so that reading it takes bounded time and memory."""

from .problems import unreadable

LARGEST_FILE = 256 * 1024
MOST_NODES = 20_000
DEEPEST = 12
LONGEST_TEXT = 4096


class NodeCounter:
    """Counts a document's keys and values, and refuses one that is too large or too deep."""

    def __init__(self) -> None:
        self._nodes = 0

    def count(self, content: object, depth: int, line: int) -> None:
        self._nodes += 1
        if self._nodes > MOST_NODES:
            raise unreadable(
                f"the file has more than the limit of {MOST_NODES} keys and values, "
                "counting each alias as what it stands for"
            )
        if depth > DEEPEST:
            message = f"sections or aliases are nested deeper than the limit of {DEEPEST}"
            raise unreadable(message, line)
        if isinstance(content, str) and len(content) > LONGEST_TEXT:
            raise unreadable(f"a value is longer than the limit of {LONGEST_TEXT} characters", line)
