"""Turns the sensor's peaks into a yes or no: does the machine vibrate? No I/O."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean, median
from typing import NamedTuple

from lab2mqtt.errors import ConflictError

PerAxis = Sequence[float]

DEFAULT_THRESHOLD = 0.05
"""In g. Chips of this kind show some 0.03 g of noise, peak to peak."""
LEAST_STREAK = 3
"""A knock may fall into two windows."""
LONGEST_STREAK = 12
_LAST_BIT_NOISE = 2.5
"""So many counts from peak to peak are only the last bit turning."""
_ABOVE_REST = 1.5
_LEAST_LIMIT = 0.005
_MOST_AT_REST = 0.5
_CHANCE_OF_A_STREAK = 1e-4
_END_OF_A_CAPTURE = 400
_ALLOWANCE_IN_A_CAPTURE = 0.8
"""Its ends may be shorter than a window, and then hold lower peaks."""


class VibrationSpan(NamedTuple):
    """Each axis's vibration in g, peak to peak."""

    whole: PerAxis
    symmetric: PerAxis
    """Twice the smaller side of the mean: vibration goes both ways, and a glitch only one."""

    @classmethod
    def of(
        cls, highest: PerAxis, lowest: PerAxis, mean: PerAxis, counts_per_g: float
    ) -> "VibrationSpan":
        gravity = math.hypot(*mean)
        # Gravity is the same measure in every range, before and after a calibration.
        one_g = gravity if 0.5 < gravity / counts_per_g < 2 else counts_per_g
        whole, symmetric = [], []
        for high, low, middle in zip(highest, lowest, mean, strict=True):
            # On some units a peak starts from 0, and stays there if the axis never crosses it.
            sides = [side for peak, side in ((high, high - middle), (low, middle - low)) if peak]
            smaller = 2 * min(sides, default=0)
            whole.append(max(sum(sides), smaller) / one_g)
            symmetric.append(smaller / one_g if smaller > _LAST_BIT_NOISE else 0)
        return cls(whole, symmetric)


class Windows:
    """Joins the peaks of quick polls, so that the polling rate does not change the swing."""

    def __init__(self, length: float) -> None:
        self._length = length
        self._opened = 0.0
        self._counts_per_g: float | None = None
        self._peaks: tuple[PerAxis, PerAxis] | None = None

    def start_over(self) -> None:
        self._counts_per_g = None

    def add(
        self, now: float, highest: PerAxis, lowest: PerAxis, mean: PerAxis, counts_per_g: float
    ) -> VibrationSpan | None:
        """The swing, if these peaks complete a window."""
        if counts_per_g != self._counts_per_g:  # nobody knows since when these have gathered
            self._counts_per_g, self._opened, self._peaks = counts_per_g, now, None
            return None
        if self._peaks:
            highest = list(map(max, highest, self._peaks[0]))
            lowest = list(map(min, lowest, self._peaks[1]))
        if now - self._opened < 0.9 * self._length:  # a poll may come a little early
            self._peaks = highest, lowest
            return None
        self._opened, self._peaks = now, None
        return VibrationSpan.of(highest, lowest, mean, counts_per_g)


@dataclass(frozen=True)
class RunThreshold:
    level: float = DEFAULT_THRESHOLD
    """In g, for the noisiest axis."""
    learned: PerAxis = (1, 1, 1)
    """The limit of each axis as it was learned at rest. A quieter axis keeps its lead."""
    streak: int = LEAST_STREAK
    """So many windows in a row are vibration, and no accident."""

    @classmethod
    def above(cls, rest: Sequence[VibrationSpan]) -> "RunThreshold":
        """From the swings of a stopped machine. Raises ConflictError if they show no rest."""
        spans, third = [window.whole for window in rest], len(rest) // 3
        early, late = (median(map(max, part)) for part in (spans[:third], spans[-third:]))
        if max(early, late) > _MOST_AT_REST:
            raise ConflictError(
                f"the sensor shows {max(early, late):.2f} g of vibration, which is no rest; "
                "stop the machine and try again, or set run_threshold yourself"
            )
        limits = [_limit(rest, axis) for axis in range(3)]
        if max(early, late) > max(3 * min(early, late), DEFAULT_THRESHOLD):
            raise ConflictError("the vibration changed meanwhile; try again once all is still")
        glitches = fmean(map(cls(max(limits), limits).is_reached, rest))
        streak = math.ceil(math.log(_CHANCE_OF_A_STREAK, min(glitches, 0.5))) if glitches else 0
        return cls(max(limits), limits, min(max(streak, LEAST_STREAK), LONGEST_STREAK))

    def is_reached(self, window: VibrationSpan) -> bool:
        top = max(self.learned)
        return any(
            span >= max(self.level * limit / top, self.level - (top - limit))
            for span, limit in zip(window.symmetric, self.learned, strict=True)
        )

    def is_reached_throughout(self, samples: Sequence[PerAxis], counts_per_g: float) -> bool:
        """Whether the machine vibrated at both ends of a capture."""
        lenient = replace(self, level=_ALLOWANCE_IN_A_CAPTURE * self.level)
        for end in (samples[:_END_OF_A_CAPTURE], samples[-_END_OF_A_CAPTURE:]):
            axes = list(zip(*end, strict=True))
            highest, lowest, mean = ([each(axis) for axis in axes] for each in (max, min, fmean))
            if not lenient.is_reached(VibrationSpan.of(highest, lowest, mean, counts_per_g)):
                return False
        return True


def _limit(rest: Sequence[VibrationSpan], axis: int) -> float:
    # A mean that lags shrinks the even swing, but not the whole one of the calmest windows.
    calm = sorted(window.whole[axis] for window in rest)[len(rest) // 10]
    usual = median(window.symmetric[axis] for window in rest)
    return round(max(_ABOVE_REST * max(usual, calm), _LEAST_LIMIT), 3)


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

    def on_interrupted(self) -> None:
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
