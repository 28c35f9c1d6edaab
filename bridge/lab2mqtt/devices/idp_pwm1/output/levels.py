"""What is known of the dimmer's level: the last reading, and the writes since."""

import math

from .moves import FADE_STEP

_REMEMBERED_WRITES = 4


class Levels:
    def __init__(self) -> None:
        self.last_read: int | None = None
        self.unread: list[int] = []
        """The levels written since the last reading."""
        self.writes_begun = 0
        self.in_touch = False
        """It has been read since it last went offline."""
        self._read_at = -math.inf

    @property
    def expected(self) -> int | None:
        return self.unread[-1] if self.unread else self.last_read

    @property
    def confirmed(self) -> int | None:
        """None while a write has yet to be read back."""
        return None if self.unread else self.last_read

    def is_fresh(self, now: float) -> bool:
        return now - self._read_at <= FADE_STEP

    def is_foreign(self, level: int) -> bool:
        """Whether only a restart or a misheard write can have brought this level."""
        return self.last_read not in (None, level) and level not in self.unread

    def wrote(self, level: int) -> None:
        self.unread = [*self.unread, level][-_REMEMBERED_WRITES:]
        self.writes_begun += 1

    def read(self, level: int, now: float) -> None:
        self.last_read, self.unread, self._read_at, self.in_touch = level, [], now, True
