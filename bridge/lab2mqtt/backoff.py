"""Pauses between attempts."""

import random


class Backoff:
    """Doubles up to a limit. The jitter keeps devices and bridges from retrying in step."""

    def __init__(self, first: float, longest: float) -> None:
        self._first, self._longest = first, longest
        self._next = first

    def next(self) -> float:
        pause, self._next = self._next, min(self._next * 2, self._longest)
        return pause * random.uniform(0.85, 1)

    def reset(self) -> None:
        self._next = self._first
