"""Feeds the judge of shocks, passes on its verdicts, and has the peaks read when it wants them."""

import asyncio
import math
from collections.abc import Callable

from ..counts import Counts, Peaks
from ..protocol import SAMPLE_RATE
from .counter import ShockCounter
from .detector import Measured, ShockDetector, Trigger, excursions, lasted

_RETRY_PAUSE = 0.1
_MEAN_AFTER_A_GAP = 6.0
"""Reads are slow just then, and until the peaks are in, a second knock would hide the first."""
_PATIENCE = 3.0
"""How long an alarm waits for peaks that do not come, before its strength is unknown."""


class ShockMonitor:
    def __init__(
        self, shocks: ShockCounter, trigger: Callable[[], Trigger], wake: Callable[[], None]
    ) -> None:
        self._shocks, self._trigger, self._wake = shocks, trigger, wake
        self._detector = ShockDetector()
        self._loop = asyncio.get_running_loop()
        self._reachable = False
        self._woken_at = -math.inf
        self._timer: asyncio.TimerHandle | None = None
        self._before: tuple[Counts, Counts] | None = None
        """The mean and the sample that came with the last peaks."""

    @property
    def needs_peaks(self) -> bool:
        return self._detector.needs_peaks

    @property
    def seconds_to_read(self) -> float:
        """Until the peaks should be read. In a flood, only the ordinary visits try."""
        at = self._detector.read_at
        if at is None or self._shocks.flooding or not self._reachable:
            return math.inf
        return at - self._loop.time()

    @property
    def mean_age(self) -> float:
        """How old a mean may be, if the next peaks are likely to be measured against it."""
        if self._detector.awaits_strength:
            return 0
        return math.inf if self._detector.read_at is None else _MEAN_AFTER_A_GAP

    def set_reachable(self, reachable: bool) -> None:
        self._reachable = reachable
        self.reschedule()

    def stop(self) -> None:
        self._publish_unheard(math.inf)
        self.set_reachable(False)

    def on_alarm(self) -> None:
        self._detector.on_alarm(self._loop.time(), self._trigger().duration / SAMPLE_RATE)
        self.reschedule()

    def on_gap(self, began: float, ended: float) -> None:
        self._detector.on_gap(began, ended)
        self.reschedule()

    def on_trigger_changed(self) -> None:
        self._before = None
        self._detector.on_trigger_changed(self._loop.time())
        self.reschedule()

    def on_burst(self, samples: list[Counts], mean: Counts | None) -> None:
        trigger = self._trigger()
        if mean and trigger.duration > 1 and lasted(samples, mean, trigger):
            self._detector.on_lasting_excursion()

    def on_peaks(self, peaks: Peaks, mean: Counts, sample: Counts) -> None:
        means, trigger = [mean], self._trigger()
        if self._before:
            old_mean, old_sample = self._before
            if math.dist(old_sample, old_mean) < math.dist(old_sample, mean):
                means.insert(0, old_mean)  # it has been tilted since the last peaks
        self._before = mean, sample
        found = list(excursions(peaks, means, sample, trigger))
        now = self._loop.time()
        self._publish_strength(
            self._detector.on_peaks(now, found, peaks.unanswered, trigger.duration)
        )

    def on_no_peaks(self, *, permanently: bool) -> None:
        self._publish_strength(
            self._detector.on_no_peaks(self._loop.time(), 0 if permanently else _PATIENCE)
        )

    def _publish_strength(self, verdict: Measured | None) -> None:
        if verdict:
            self._shocks.on_measured(verdict.strength)
        self.reschedule()

    def reschedule(self) -> None:
        """Set the timer for the next read or verdict."""
        if self._timer:
            self._timer.cancel()
        wait = max(self.seconds_to_read, self._woken_at + _RETRY_PAUSE - self._loop.time())
        if (unheard_due_at := self._detector.unheard_due_at) is not None:
            wait = min(wait, unheard_due_at - self._loop.time())
        self._timer = self._loop.call_later(wait, self._on_timer) if wait < math.inf else None

    def _on_timer(self) -> None:
        self._publish_unheard(self._loop.time())
        if self.seconds_to_read <= 0:
            self._woken_at = self._loop.time()
            self._wake()
        self.reschedule()

    def _publish_unheard(self, until: float) -> None:
        for verdict in self._detector.pop_unheard(until):
            self._shocks.on_unheard(verdict.strength, self._loop.time() - verdict.time)
