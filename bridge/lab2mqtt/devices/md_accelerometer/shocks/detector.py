"""Holds the sensor's peaks against its threshold. No I/O."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from ..counts import Counts, Peaks
from ..entities import AXES
from ..protocol import FULL_SCALE_COUNTS, THRESHOLD_STEPS

_CLIPPED = 0.995
_SETTLING = 0.15
"""An alarm marks a shock's beginning, so its peaks are read once none has come for so long."""
_LONGEST_SETTLING = 0.5
_READ_SPACING = 0.5
_LONGEST_SHOCK = 2.0
"""Alarms that never pause are one shock for so long."""
_ALARM_LAG = 0.1
"""How long after the peaks that show a shock its alarm may still arrive."""
_COLLISION_LAG = 0.02
"""How long after those peaks a request may begin that destroys their alarm."""
_GAP_READS, _GAP_READ_COST = 4, 5.0
"""Gaps bring so many extra reads in a row, and then one every so many seconds: the probes of a
dead neighbour are gaps without end."""


class Trigger(NamedTuple):
    """What makes the sensor raise an alarm."""

    full_scale: int
    """In g."""
    counts_per_g: float
    threshold: int | None
    """In steps; None if it is not known."""
    duration: int
    """In samples."""
    armed: bool

    def step(self, gravity: Counts) -> float:
        """The threshold's step in counts. If gravity reads high, the sensor's scale may too."""
        return max(self.counts_per_g, math.hypot(*gravity)) * self.full_scale / THRESHOLD_STEPS


class Excursion(NamedTuple):
    """One peak's distance from the mean."""

    g: float
    axis: int
    sign: int
    clipped: bool
    possible: bool
    """It may have raised an alarm."""
    sure: bool
    """It has raised one, if it lasted."""


def excursions(
    peaks: Peaks, means: Sequence[Counts], sample: Counts, trigger: Trigger
) -> Iterator[Excursion]:
    """Each peak's swing. `means` are from before and after; `sample` shows where it is now."""
    step = trigger.step(means[-1])
    threshold = step * (1 if trigger.threshold is None else trigger.threshold)
    enough = threshold + step if trigger.armed and trigger.threshold else math.inf
    # Whether gravity counts is open. But if it did, and were beyond the threshold by itself,
    # alarms would never end.
    gravity_may_count = max(map(abs, means[-1])) < threshold + step
    limit = _CLIPPED * min(FULL_SCALE_COUNTS, trigger.full_scale * trigger.counts_per_g)
    for sign, counts in ((1, peaks.highest), (-1, peaks.lowest)):
        for axis, count in enumerate(counts):
            size = min(sign * (count - mean[axis]) for mean in means)
            possible = size >= threshold / 2 or (gravity_may_count and sign * count >= threshold)
            sure = (
                size >= enough
                and (abs(count) >= enough or not gravity_may_count)
                and sign * (count - sample[axis]) >= threshold / 2  # a new tilt does not come back
                and count != 0  # as a register may be after a power cut
            )
            yield Excursion(
                size / trigger.counts_per_g, axis, sign, abs(count) >= limit, possible, sure
            )


def lasted(samples: Sequence[Counts], mean: Counts, trigger: Trigger) -> bool:
    """Whether a burst holds a swing that stayed beyond the threshold for the duration."""
    enough = trigger.step(mean) * ((trigger.threshold or 0) + 1)
    for rest, counts in zip(mean, zip(*samples, strict=True), strict=True):
        sides = ((count - rest >= enough) - (rest - count >= enough) for count in counts)
        if any(side and len(list(run)) > trigger.duration for side, run in groupby(sides)):
            return True
    return False


class Strength(NamedTuple):
    g: float
    axis: str
    clipped: bool


class Measured(NamedTuple):
    """The answer to all alarms so far."""

    strength: Strength | None


class UnheardShock(NamedTuple):
    strength: Strength
    time: float


class ShockDetector:
    """Alarms, gaps, swings and the time go in; when to read the peaks, and verdicts, come out."""

    def __init__(self) -> None:
        self._first_alarm: float | None = None
        """When the first alarm came that no verdict has answered yet."""
        self._last_alarm = self._last_answer = -math.inf
        self._shock = _Shock(-math.inf)
        self._last_read = self._trusted_from = -math.inf
        self._without_alarm: Sequence[Excursion] = ()
        """The last swings, if no alarm had come for them."""
        self._candidate: Strength | None = None
        """Their strength, if they should have raised one, and no gap is known so far."""
        self._burst_showed_duration = False
        self._gap = (-math.inf, -math.inf)
        self._gap_budget_used_until = -math.inf
        self._extra_read_at: float | None = None
        self._unheard: list[tuple[float, UnheardShock]] = []

    @property
    def awaits_strength(self) -> bool:
        """Whether an alarm has come that no verdict has answered."""
        return self._first_alarm is not None

    @property
    def needs_peaks(self) -> bool:
        """Whether anything has happened that the next peaks have to settle."""
        return self.awaits_strength or self._gap[1] > self._last_read

    @property
    def read_at(self) -> float | None:
        """When the peaks should be read, rather than wait for the next poll."""
        if self._first_alarm is None:
            return self._extra_read_at
        return max(self._settled_at(self._first_alarm), self._last_answer + _READ_SPACING)

    @property
    def unheard_due_at(self) -> float | None:
        """When `unheard` will next have something to say."""
        return self._unheard[0][0] if self._unheard else None

    def on_alarm(self, now: float, duration: float) -> None:
        """`duration` is the sensor's, in seconds: by so much the peak may be the first to come."""
        if self._first_alarm is None:
            self._first_alarm = now
            if now - self._last_alarm >= _SETTLING or now - self._shock.began >= _LONGEST_SHOCK:
                self._shock = _Shock(now)
            if now - self._last_read <= duration + _ALARM_LAG:
                self._shock.add(self._without_alarm, frozenset())
        self._last_alarm, self._candidate = now, None
        if self._unheard and now < self._unheard[-1][0]:
            self._unheard.pop()

    def on_gap(self, began: float, ended: float) -> None:
        """An alarm may have been lost in this time."""
        self._gap = began, ended
        if began <= self._last_read + _COLLISION_LAG:
            self._schedule_unheard()
        used_until = max(self._gap_budget_used_until, ended) + _GAP_READ_COST
        if self._extra_read_at is None and used_until <= ended + _GAP_READS * _GAP_READ_COST:
            self._extra_read_at, self._gap_budget_used_until = ended, used_until

    def on_trigger_changed(self, now: float) -> None:
        """The peaks that are being gathered were not all held against the present settings."""
        self._trusted_from = self._extra_read_at = now

    def on_lasting_excursion(self) -> None:
        """A burst has shown that a swing in the next peaks lasted for the duration."""
        self._burst_showed_duration = True

    def on_peaks(
        self, now: float, found: Sequence[Excursion], unanswered: frozenset[int], duration: int
    ) -> Measured | None:
        """Take the swings since the last call. `duration` is the sensor's, in samples."""
        since, self._last_read = self._last_read, now
        # A peak is one sample, and says nothing of the next.
        lasting, self._burst_showed_duration = self._burst_showed_duration or duration <= 1, False
        self._candidate = self._extra_read_at = None
        if self._first_alarm is not None:
            self._without_alarm = ()
            self._shock.add(found, unanswered)
            settled = now >= self._settled_at(self._first_alarm)
            return self._answer(now, self._shock.strength()) if settled else None
        self._without_alarm = found
        on_their_own = since >= max(self._trusted_from, self._last_alarm + _SETTLING)
        if lasting and on_their_own and any(excursion.sure for excursion in found):
            self._candidate = _strength(found)
            if self._gap[1] > since:
                self._schedule_unheard()
        return None

    def on_no_peaks(self, now: float, patience: float) -> Measured | None:
        """They cannot be read just now. Alarms that have waited for so long stay unmeasured."""
        if not patience:
            self._extra_read_at = None
        if self._first_alarm is None or now - self._first_alarm < patience:
            return None
        self._trusted_from = now  # their swings are still in the registers
        return self._answer(now, None)

    def pop_unheard(self, now: float) -> list[UnheardShock]:
        due = [verdict for time, verdict in self._unheard if time <= now]
        del self._unheard[: len(due)]
        return due

    def _settled_at(self, first_alarm: float) -> float:
        return min(self._last_alarm + _SETTLING, first_alarm + _LONGEST_SETTLING)

    def _answer(self, now: float, strength: Strength | None) -> Measured:
        self._first_alarm, self._last_answer = None, now
        return Measured(strength)

    def _schedule_unheard(self) -> None:
        if self._candidate:
            verdict = UnheardShock(self._candidate, self._gap[0])
            self._unheard.append((self._last_read + _ALARM_LAG, verdict))
            self._candidate = None


class _Shock:
    """The largest swings of a run of alarms."""

    def __init__(self, began: float) -> None:
        self.began = began
        self._excursions: dict[tuple[int, int], Excursion] = {}
        self._unanswered: frozenset[int] = frozenset()

    def add(self, found: Iterable[Excursion], unanswered: frozenset[int]) -> None:
        self._unanswered |= unanswered
        for excursion in found:
            side = excursion.axis, excursion.sign
            self._excursions[side] = max(excursion, self._excursions.get(side, excursion))

    def strength(self) -> Strength | None:
        """Less than the truth is no answer: a reply that was lost may have held the real peak."""
        found = list(self._excursions.values())
        shown = {excursion.sign for excursion in found if excursion.possible}
        return _strength(found) if shown and self._unanswered <= shown else None


def _strength(found: Sequence[Excursion]) -> Strength:
    largest = max(found)
    return Strength(round(largest.g, 4), AXES[largest.axis], any(each.clipped for each in found))
