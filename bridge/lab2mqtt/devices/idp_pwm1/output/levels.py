"""What is known of the dimmer's level."""

import math
from collections import deque

from .moves import FADE_STEP

_REMEMBERED_WRITES = 4


class Levels:
    """The level that was last read from the dimmer, and the levels written to it since."""

    def __init__(self) -> None:
        self.last_read: int | None = None
        self.unread: deque[int] = deque(maxlen=_REMEMBERED_WRITES)
        self.write_count = 0
        self.in_contact = False
        """The level has been read since the dimmer last went offline."""
        self.is_abandoned = False
        """The move that made the last write has been given up."""
        self._read_at = -math.inf

    @property
    def expected(self) -> int | None:
        return self.unread[-1] if self.unread else self.last_read

    @property
    def confirmed(self) -> int | None:
        """The level, or None while a write has yet to be read back."""
        return None if self.unread else self.last_read

    def is_fresh(self, now: float) -> bool:
        return now - self._read_at <= FADE_STEP

    def is_unexpected(self, level: int) -> bool:
        """Tell whether only a restart or a misheard write can have brought this level."""
        return self.last_read not in (None, level) and level not in self.unread

    def wrote(self, level: int) -> None:
        self.unread.append(level)
        self.write_count, self.is_abandoned = self.write_count + 1, False

    def read(self, level: int, now: float) -> None:
        self.last_read, self._read_at, self.in_contact = level, now, True
        self.unread.clear()

    def abandon(self) -> None:
        self.is_abandoned = True

    def lose_contact(self) -> None:
        self.in_contact = False
