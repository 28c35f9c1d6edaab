"""A record that cannot grow without end."""

from typing import TypeVar

Entry = TypeVar("Entry")


class History(list[Entry]):
    """Keeps at least the latest `limit` entries.

    It is a list because another thread may read a list while it grows, which a deque forbids.
    """

    limit = 100_000

    def add(self, entry: Entry) -> None:
        self.append(entry)
        if len(self) > 2 * self.limit:
            del self[: len(self) - self.limit]
