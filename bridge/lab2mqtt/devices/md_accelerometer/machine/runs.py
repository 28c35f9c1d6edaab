"""Finds the machine's runs in a series of windows with and without vibration. No I/O."""

import math
from dataclasses import dataclass
from typing import NamedTuple


class RunEvent(NamedTuple):
    type: str
    duration: float | None = None


@dataclass
class RunTotals:
    """What outlives a restart."""

    starts: int = 0
    seconds: float = 0.0
    duration: float | None = None
    """The seconds of the open run, up to its last vibration; None between runs."""
    last_vibration: float = -math.inf


class RunDetector:
    def __init__(self, start_delay: float, stop_delay: float, totals: RunTotals) -> None:
        self.totals = totals
        self.running: bool | None = None
        """None while it is not known."""
        self.vibrating = False
        """Running, and not in a pause."""
        self._start_delay, self._stop_delay = start_delay, stop_delay
        self._streak = 0
        self._streak_began = 0.0
        self._watching_since: float | None = None

    @property
    def window(self) -> float:
        """The seconds that a window should last: both delays take several."""
        return min(max(min(self._start_delay, self._stop_delay) / 4, 0.25), 1)

    def lose_sight(self) -> None:
        """An open run stays open, and a time unseen counts towards neither delay."""
        self.running, self.vibrating = None, False
        self._streak, self._watching_since = 0, None

    def observe(self, now: float, vibrates: bool, least_streak: int) -> RunEvent | None:
        """Take the window that ends now. Fewer than `least_streak` in a row are an accident."""
        if self._watching_since is None:
            self._watching_since = now
        self._streak = self._streak + 1 if vibrates else 0
        if self._streak == 1:
            self._streak_began = now
        self.vibrating = False
        totals = self.totals
        if totals.duration is not None and now - totals.last_vibration < self._stop_delay:
            self.running = True
        if self._streak >= least_streak:
            return self._run(now)
        return None if vibrates else self._pause(now, self._watching_since)

    def _run(self, now: float) -> RunEvent | None:
        totals, event, since = self.totals, None, self._streak_began
        if totals.duration is None:
            if now - since < self._start_delay:
                return None
            totals.starts += 1
            event = RunEvent("started")
        elif since - totals.last_vibration <= self._stop_delay:  # else it was out of sight
            since = totals.last_vibration
        totals.duration = (totals.duration or 0) + now - since
        totals.seconds += now - since
        totals.last_vibration = now
        self.running = self.vibrating = True
        return event

    def _pause(self, now: float, watching_since: float) -> RunEvent | None:
        totals, event = self.totals, None
        if totals.duration is not None:
            if now - max(totals.last_vibration, watching_since) < self._stop_delay:
                return None
            event, totals.duration = RunEvent("finished", totals.duration), None
        self.running = False
        return event
