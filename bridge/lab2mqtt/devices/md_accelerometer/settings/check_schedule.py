"""When to read what seldom changes."""

import asyncio
import random
from collections.abc import Callable


class CheckSchedule:
    """Each first turn falls at random, so that the sensors of a line take theirs apart."""

    def __init__(self, period: Callable[[str], float]) -> None:
        self._period = period
        self._clock = asyncio.get_running_loop().time
        self._turns: dict[str, float] = {}

    def due(self) -> list[str]:
        now = self._clock()
        return [key for key, turn in self._turns.items() if turn <= now]

    def done(self, key: str) -> None:
        share = 1 if key in self._turns else random.uniform(0.05, 1)
        self._turns[key] = self._clock() + self._period(key) * share

    def hasten(self, key: str) -> None:
        if key in self._turns:
            self._turns[key] = 0
