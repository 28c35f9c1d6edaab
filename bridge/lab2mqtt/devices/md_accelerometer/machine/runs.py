"""Tells from the sensor's peaks whether the machine vibrates, and finds its runs. No I/O."""

import math
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from statistics import fmean, median
from typing import NamedTuple

import voluptuous as vol

from lab2mqtt.errors import ConflictError

from ..entities import label

PerAxis = Sequence[float]

DEFAULT_THRESHOLD = 0.05
"""In g. Chips of this kind show some 0.03 g of noise, peak to peak."""
LEAST_STREAK = 3
"""A knock may fall into two windows."""
LONGEST_STREAK = 12
_LAST_BIT_NOISE = 2.5
"""A span of this many counts is only the last bit flickering."""
_ABOVE_REST = 1.5
_LEAST_LIMIT = 0.005
_MOST_AT_REST = 0.5
_CHANCE_OF_A_STREAK = 1e-4
_END_OF_A_CAPTURE = 400
_ALLOWANCE_IN_A_CAPTURE = 0.8
"""A capture's ends may be shorter than a window, and then hold lower peaks."""

_AMOUNT = vol.All(vol.Any(float, int), vol.Range(0, 1e12))
STORED_TOTALS = {
    vol.Required("starts"): vol.All(int, vol.Range(min=0)),
    vol.Required("seconds"): _AMOUNT,
    vol.Required("duration"): vol.Any(None, _AMOUNT),
    vol.Required("last_vibration"): _AMOUNT,
}
STORED_THRESHOLD = {
    vol.Required("level"): _AMOUNT,
    vol.Required("learned"): vol.All([vol.All(_AMOUNT, vol.Range(min=1e-6))], vol.Length(3, 3)),
    vol.Required("streak"): vol.All(int, vol.Range(LEAST_STREAK, LONGEST_STREAK)),
}


class VibrationSpan(NamedTuple):
    """How strongly each axis vibrated within one window of time, in g from peak to peak."""

    whole: PerAxis
    symmetric: PerAxis
    """Twice the smaller side of the mean. Vibration goes both ways, and a glitch only one."""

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
    """Joins the peaks of quick polls into windows, so that the polling rate changes no span."""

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
        """Take a pair of peaks, and return the span if they complete a window."""
        if counts_per_g != self._counts_per_g:  # these peaks gathered for an unknown time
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
    """The vibration above which a machine counts as running. Its fields are stored keys."""

    level: float = DEFAULT_THRESHOLD
    """The threshold in g for the noisiest axis."""
    learned: PerAxis = (1, 1, 1)
    """Each axis's limit as learned at rest. A quieter axis stays lower when `level` is set."""
    streak: int = LEAST_STREAK
    """This many windows in a row must reach it, so that glitches do not count."""

    @classmethod
    def above(cls, rest: Sequence[VibrationSpan]) -> "RunThreshold":
        """Learn it from a stopped machine's spans. Raise ConflictError if they show no rest."""
        spans, third = [each.whole for each in rest], len(rest) // 3
        early, late = (median(map(max, part)) for part in (spans[:third], spans[-third:]))
        if max(early, late) > _MOST_AT_REST:
            raise ConflictError(
                f"the sensor shows {max(early, late):.2f} g of vibration, which is too much for "
                "a machine at rest; stop the machine and try again, "
                f"or set {label('run_threshold')} yourself"
            )
        limits = [_limit(rest, axis) for axis in range(3)]
        if max(early, late) > max(3 * min(early, late), DEFAULT_THRESHOLD):
            raise ConflictError(
                "the vibration changed during the measurement; try again once the machine is still"
            )
        glitches = fmean(map(cls(max(limits), limits).is_reached, rest))
        streak = math.ceil(math.log(_CHANCE_OF_A_STREAK, min(glitches, 0.5))) if glitches else 0
        return cls(max(limits), limits, min(max(streak, LEAST_STREAK), LONGEST_STREAK))

    def is_reached(self, span: VibrationSpan) -> bool:
        top = max(self.learned)
        return any(
            size >= max(self.level * limit / top, self.level - (top - limit))
            for size, limit in zip(span.symmetric, self.learned, strict=True)
        )

    def is_reached_throughout(self, samples: Sequence[PerAxis], counts_per_g: float) -> bool:
        """Tell whether the machine vibrated at both ends of a capture."""
        lenient = replace(self, level=_ALLOWANCE_IN_A_CAPTURE * self.level)
        for end in (samples[:_END_OF_A_CAPTURE], samples[-_END_OF_A_CAPTURE:]):
            axes = list(zip(*end, strict=True))
            highest, lowest, mean = ([each(axis) for axis in axes] for each in (max, min, fmean))
            if not lenient.is_reached(VibrationSpan.of(highest, lowest, mean, counts_per_g)):
                return False
        return True


def _limit(rest: Sequence[VibrationSpan], axis: int) -> float:
    # A mean that lags shrinks the symmetric span, but not the whole one of the calmest windows.
    calm = sorted(span.whole[axis] for span in rest)[len(rest) // 10]
    usual = median(span.symmetric[axis] for span in rest)
    return round(max(_ABOVE_REST * max(usual, calm), _LEAST_LIMIT), 3)


class RunEvent(NamedTuple):
    """The start of a run (`started`), or its end (`finished`) with its duration in seconds.

    An end that nobody is to be told of is `dropped`.
    """

    type: str
    duration: float | None = None


@dataclass
class RunTotals:
    """How often and how long a machine has run. Its fields are stored keys."""

    starts: int = 0
    seconds: float = 0.0
    duration: float | None = None
    """The seconds of the open run, up to its last vibration; None between runs."""
    last_vibration: float = -math.inf

    @property
    def hours(self) -> float:
        return round(self.seconds / 3600, 5)


class RunDetector:
    """Finds a machine's runs in a series of windows with and without vibration, and counts them.

    A run starts after `start_delay` seconds of vibration, and ends after `stop_delay` without.
    """

    def __init__(self, start_delay: float, stop_delay: float, totals: RunTotals) -> None:
        self.totals = totals
        self.running: bool | None = None
        """It is None while that is not known."""
        self.vibrating = False
        """Whether it is running, and not in a pause."""
        self._start_delay, self._stop_delay = start_delay, stop_delay
        self._streak = 0
        self._streak_began = 0.0
        self._watching_since: float | None = None

    @property
    def window(self) -> float:
        """How many seconds a window should last, so that both delays take several."""
        return min(max(min(self._start_delay, self._stop_delay) / 4, 0.25), 1)

    def on_interrupted(self) -> None:
        """Note that the peaks have stopped. A run stays open, and no delay runs on meanwhile."""
        self.running, self.vibrating = None, False
        self._streak, self._watching_since = 0, None

    def observe(
        self, now: float, vibrates: bool, least_streak: int, *, may_finish: bool = True
    ) -> RunEvent | None:
        """Take the window that ends now. Fewer than `least_streak` in a row are no vibration."""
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
        return None if vibrates or not may_finish else self._pause(now, self._watching_since)

    def _run(self, now: float) -> RunEvent | None:
        totals, event, since = self.totals, None, self._streak_began
        if totals.duration is None:
            if now - since < self._start_delay:
                return None
            totals.starts += 1
            event = RunEvent("started")
        elif since - totals.last_vibration <= self._stop_delay:  # else the peaks had stopped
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


class ThresholdChange:
    """Follows an open run under its earlier threshold too, to tell whether the machine stops.

    It is over once the run has ended under either threshold, or goes on under the new one.
    """

    def __init__(self, earlier: RunThreshold, detector: RunDetector) -> None:
        self.earlier = earlier
        self.is_over = False
        self._detector, self._as_before = detector, deepcopy(detector)
        self._windows = 0

    def on_interrupted(self) -> None:
        self._as_before.on_interrupted()

    def observe(self, now: float, span: VibrationSpan, threshold: RunThreshold) -> RunEvent | None:
        """Stand in for the detector. A run that only the change has ended is `dropped`."""
        detector, as_before = self._detector, self._as_before
        has_stopped = as_before.observe(now, self.earlier.is_reached(span), self.earlier.streak)
        # In a pause it is still open whether the machine has stopped, so the run's end waits.
        is_known = bool(has_stopped) or as_before.vibrating
        event = detector.observe(
            now, threshold.is_reached(span), threshold.streak, may_finish=is_known
        )
        self._windows += 1
        goes_on = detector.vibrating and self._windows >= threshold.streak
        self.is_over = bool(event or has_stopped or goes_on)
        return event._replace(type="dropped") if event and not has_stopped else event
