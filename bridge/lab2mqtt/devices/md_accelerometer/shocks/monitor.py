"""Connects the shock detector to the clock, the polls and the counter."""

import asyncio
import math
from collections.abc import Callable

from lab2mqtt.devices.link import Link
from lab2mqtt.tasks import Timer

from ..counts import Counts, Peaks
from ..protocol import SAMPLE_RATE
from .counter import ShockCounter
from .detector import Measured, ShockDetector, Trigger, excursions, lasted

_RETRY_PAUSE = 0.1
_MEAN_AGE_AFTER_A_GAP = 6.0
"""An older mean will do then: reads are slow, and meanwhile a second knock could hide the first."""
_PEAKS_TIMEOUT = 3.0
"""An alarm waits this long for peaks that do not come. Then its strength is unknown."""


class ShockMonitor:
    """Has the sensor's peaks read soon after an alarm or a gap, ahead of the next poll.

    It gives them to a ShockDetector, and passes the strengths and unheard shocks to the counter.
    """

    def __init__(self, link: Link, counter: ShockCounter, trigger: Callable[[], Trigger]) -> None:
        self._link, self._counter, self._trigger = link, counter, trigger
        self._detector, self._timer = ShockDetector(), Timer(self._on_timer)
        self._clock = asyncio.get_running_loop().time
        self._retry_at = -math.inf
        self._previous: tuple[Counts, Counts] | None = None
        """The mean and the sample that came with the last peaks."""

    @property
    def needs_peaks(self) -> bool:
        return self._detector.needs_peaks or self.read_at <= self._clock()

    @property
    def read_at(self) -> float:
        """When the peaks should be read. In a flood, only the polls and heartbeats try."""
        may_read = self._link.online and not self._counter.flooding
        return self._detector.read_at if may_read else math.inf

    @property
    def mean_age(self) -> float:
        """How old the mean may be that the next peaks are measured against."""
        if self._detector.awaits_strength:
            return 0
        return math.inf if self._detector.read_at == math.inf else _MEAN_AGE_AFTER_A_GAP

    def stop(self) -> None:
        self._publish_unheard(math.inf)
        self._timer.cancel()

    def on_alarm(self) -> None:
        self._detector.on_alarm(self._clock(), self._trigger().duration / SAMPLE_RATE)
        self.reschedule()

    def on_gap(self, began: float, ended: float) -> None:
        self._detector.on_gap(began, ended)
        self.reschedule()

    def on_trigger_changed(self) -> None:
        self._previous = None
        self._detector.on_trigger_changed(self._clock())
        self.reschedule()

    def on_burst(self, samples: list[Counts], mean: Counts | None) -> None:
        trigger = self._trigger()
        if mean and trigger.duration > 1 and lasted(samples, mean, trigger):
            self._detector.on_lasting_excursion()

    def on_peaks(self, peaks: Peaks, mean: Counts, sample: Counts) -> None:
        means, trigger, now = [mean], self._trigger(), self._clock()
        if self._previous:
            old_mean, old_sample = self._previous
            if math.dist(old_sample, old_mean) < math.dist(old_sample, mean):
                means.insert(0, old_mean)  # the sensor has been tilted since the last peaks
        self._previous = mean, sample
        found = list(excursions(peaks, means, sample, trigger))
        self._publish(self._detector.on_peaks(now, found, peaks.unanswered, trigger.duration))

    def on_no_peaks(self, *, permanently: bool) -> None:
        timeout = 0 if permanently else _PEAKS_TIMEOUT
        self._publish(self._detector.on_no_peaks(self._clock(), timeout))

    def reschedule(self) -> None:
        self._timer.start_at(min(max(self.read_at, self._retry_at), self._detector.unheard_due_at))

    def _on_timer(self) -> None:
        self._publish_unheard(now := self._clock())
        if self.read_at <= now:
            self._retry_at = now + _RETRY_PAUSE
            self._link.wake_up.set()
        self.reschedule()

    def _publish(self, measured: Measured | None) -> None:
        if measured:
            self._counter.on_measured(measured.strength)
        self.reschedule()

    def _publish_unheard(self, until: float) -> None:
        for shock in self._detector.pop_unheard(until):
            self._counter.on_unheard(shock.strength, self._clock() - shock.time)
