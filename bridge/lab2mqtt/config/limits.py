"""Bounds on the work a file can cause."""

from .problems import unreadable

LARGEST_FILE = 256 * 1024
MOST_NODES = 20_000
DEEPEST = 12
LONGEST_TEXT = 4096


class NodeCounter:
    """Counts the keys and values met on one walk through a document."""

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
