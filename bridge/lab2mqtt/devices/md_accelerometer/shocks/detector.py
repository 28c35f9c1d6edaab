"""Tells from the peaks how hard a shock was, and whether its alarm was lost. No I/O."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from ..counts import Counts, Peaks, clipping_level
from ..entities import AXES
from ..protocol import THRESHOLD_STEPS

_SETTLING = 0.15
"""An alarm marks a shock's beginning, so its peaks are read once none has come for so long."""
_LONGEST_SETTLING = 0.5
_READ_SPACING = 0.5
_LONGEST_SHOCK = 2.0
"""Alarms that never pause count as one shock for at most this long."""
_ALARM_LAG = 0.1
"""A shock's alarm may still arrive this long after the peaks that show the shock."""
_COLLISION_LAG = 0.02
"""A request that begins this soon after those peaks may collide with their alarm."""
_GAP_READS, _GAP_READ_COST = 4, 5.0
"""Gaps cause at most this many extra reads in a row, and then one in this many seconds. The limit
is needed because every probe of a dead neighbour is a gap."""


class Trigger(NamedTuple):
    """The settings that decide when the sensor raises an alarm.

    `full_scale` is in g, `threshold` in steps (None if it is not known), and `duration` in samples.
    """

    full_scale: int
    counts_per_g: float
    threshold: int | None
    duration: int
    armed: bool

    def step(self, gravity: Counts) -> float:
        """Return the threshold's step in counts. If gravity reads high, the step may be too."""
        return max(self.counts_per_g, math.hypot(*gravity)) * self.full_scale / THRESHOLD_STEPS


class Excursion(NamedTuple):
    """How far one peak lies from the mean, on one axis and on the side that `sign` gives."""

    g: float
    axis: int
    sign: int
    clipped: bool
    possible: bool
    """It may have raised an alarm."""
    sure: bool
    """It must have raised one, if it lasted for the sensor's duration."""


def excursions(
    peaks: Peaks, means: Sequence[Counts], sample: Counts, trigger: Trigger
) -> Iterator[Excursion]:
    """Yield each peak's excursion from the nearest of the `means`. `sample` is the latest one."""
    step = trigger.step(means[-1])
    threshold = step * (1 if trigger.threshold is None else trigger.threshold)
    enough = threshold + step if trigger.armed and trigger.threshold else math.inf
    # The datasheet does not say whether gravity counts towards the threshold. It cannot if it is
    # beyond the threshold by itself, because alarms would then never end.
    gravity_may_count = max(map(abs, means[-1])) < threshold + step
    limit = clipping_level(trigger.full_scale, trigger.counts_per_g)
    for sign, counts in ((1, peaks.highest), (-1, peaks.lowest)):
        for axis, count in enumerate(counts):
            size = min(sign * (count - mean[axis]) for mean in means)
            possible = size >= threshold / 2 or (gravity_may_count and sign * count >= threshold)
            sure = (
                size >= enough
                and (abs(count) >= enough or not gravity_may_count)
                and sign * (count - sample[axis]) >= threshold / 2  # a new tilt does not come back
                and count != 0  # a power cut may leave a peak at 0
            )
            yield Excursion(
                size / trigger.counts_per_g, axis, sign, abs(count) >= limit, possible, sure
            )


def lasted(samples: Sequence[Counts], mean: Counts, trigger: Trigger) -> bool:
    """Tell whether a burst stays beyond the threshold for the duration at some point."""
    enough = trigger.step(mean) * ((trigger.threshold or 0) + 1)
    for rest, counts in zip(mean, zip(*samples, strict=True), strict=True):
        sides = ((count - rest >= enough) - (rest - count >= enough) for count in counts)
        if any(side and len(list(run)) > trigger.duration for side, run in groupby(sides)):
            return True
    return False


class Strength(NamedTuple):
    """How hard a shock was: its largest excursion, that one's axis, and whether any was clipped."""

    g: float
    axis: str
    clipped: bool


class Measured(NamedTuple):
    """The strength of all alarms since the last measurement. It is None if it cannot be known."""

    strength: Strength | None


class UnheardShock(NamedTuple):
    """A shock whose alarm was lost at `time`. It counts if no alarm has come by `due_at`."""

    strength: Strength
    time: float
    due_at: float


class ShockDetector:
    """Decides when to read the peaks, how hard a shock was, and whether an alarm was lost.

    It is given the alarms, the peaks, and the gaps: the times in which the line could lose alarms.
    """

    def __init__(self) -> None:
        self._first_alarm: float | None = None
        """The time of the first alarm that has not been measured yet."""
        self._last_alarm = self._last_measured = self._last_read = self._trusted_from = -math.inf
        self._shock = _Shock(-math.inf)
        self._without_alarm: Sequence[Excursion] = ()
        """The last excursions, if no alarm had come for them."""
        self._candidate: Strength | None = None
        """Their strength, if they should have raised an alarm and no gap explains its loss yet."""
        self._burst_showed_duration = False
        self._gap_began = self._gap_ended = self._gap_budget_used_until = -math.inf
        self._extra_read_at = math.inf
        self._unheard: list[UnheardShock] = []

    @property
    def awaits_strength(self) -> bool:
        return self._first_alarm is not None

    @property
    def needs_peaks(self) -> bool:
        """Whether there has been an alarm or a gap that the next peaks have to settle."""
        return self.awaits_strength or self._gap_ended > self._last_read

    @property
    def read_at(self) -> float:
        """When the peaks should be read. It is infinite if they can wait for the next poll."""
        if self._first_alarm is None:
            return self._extra_read_at
        return max(self._settled_at(self._first_alarm), self._last_measured + _READ_SPACING)

    @property
    def unheard_due_at(self) -> float:
        return self._unheard[0].due_at if self._unheard else math.inf

    def on_alarm(self, now: float, duration: float) -> None:
        """A peak may come ahead of its alarm by the sensor's `duration`, here in seconds."""
        if self._first_alarm is None:
            self._first_alarm = now
            if now - self._last_alarm >= _SETTLING or now - self._shock.began >= _LONGEST_SHOCK:
                self._shock = _Shock(now)
            if now - self._last_read <= duration + _ALARM_LAG:
                self._shock.add(self._without_alarm, frozenset())
        self._last_alarm, self._candidate = now, None
        if self._unheard and now < self._unheard[-1].due_at:
            self._unheard.pop()

    def on_gap(self, began: float, ended: float) -> None:
        self._gap_began, self._gap_ended = began, ended
        if began <= self._last_read + _COLLISION_LAG:
            self._schedule_unheard()
        used_until = max(self._gap_budget_used_until, ended) + _GAP_READ_COST
        if self._extra_read_at == math.inf and used_until <= ended + _GAP_READS * _GAP_READ_COST:
            self._extra_read_at, self._gap_budget_used_until = ended, used_until

    def on_trigger_changed(self, now: float) -> None:
        """The next peaks were gathered partly under other settings, so they prove no lost alarm."""
        self._trusted_from = self._extra_read_at = now

    def on_lasting_excursion(self) -> None:
        """A burst has shown that an excursion in the next peaks lasted for the duration."""
        self._burst_showed_duration = True

    def on_peaks(
        self, now: float, found: Sequence[Excursion], unanswered: frozenset[int], duration: int
    ) -> Measured | None:
        """Take the excursions since the last call. `duration` is the sensor's, in samples."""
        since, self._last_read = self._last_read, now
        # A peak is one sample, so it does not show how long the excursion lasted.
        lasting, self._burst_showed_duration = self._burst_showed_duration or duration <= 1, False
        self._candidate, self._extra_read_at = None, math.inf
        if self._first_alarm is not None:
            self._without_alarm = ()
            self._shock.add(found, unanswered)
            settled = now >= self._settled_at(self._first_alarm)
            return self._measured(now, self._shock.strength()) if settled else None
        self._without_alarm = found
        is_unexplained = since >= max(self._trusted_from, self._last_alarm + _SETTLING)
        if lasting and is_unexplained and any(each.sure for each in found):
            self._candidate = _strength(found)
            if self._gap_ended > since:
                self._schedule_unheard()
        return None

    def on_no_peaks(self, now: float, timeout: float) -> Measured | None:
        """The peaks cannot be read now. Alarms that have waited for `timeout` get no strength."""
        if not timeout:
            self._extra_read_at = math.inf
        if self._first_alarm is None or now - self._first_alarm < timeout:
            return None
        self._trusted_from = now  # the sensor's peaks still hold these shocks
        return self._measured(now, None)

    def pop_unheard(self, now: float) -> list[UnheardShock]:
        due = [each for each in self._unheard if each.due_at <= now]
        del self._unheard[: len(due)]
        return due

    def _settled_at(self, first_alarm: float) -> float:
        return min(self._last_alarm + _SETTLING, first_alarm + _LONGEST_SETTLING)

    def _measured(self, now: float, strength: Strength | None) -> Measured:
        self._first_alarm, self._last_measured = None, now
        return Measured(strength)

    def _schedule_unheard(self) -> None:
        if self._candidate:
            due_at = self._last_read + _ALARM_LAG
            self._unheard.append(UnheardShock(self._candidate, self._gap_began, due_at))
            self._candidate = None


class _Shock:
    """Collects the largest excursions of a series of alarms."""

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
        """Return None rather than too little: a lost reply may have held the real peak."""
        found = list(self._excursions.values())
        shown = {excursion.sign for excursion in found if excursion.possible}
        return _strength(found) if shown and self._unanswered <= shown else None


def _strength(found: Sequence[Excursion]) -> Strength:
    largest = max(found)
    return Strength(round(largest.g, 4), AXES[largest.axis], any(each.clipped for each in found))
