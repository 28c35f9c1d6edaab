"""Feeds the run detector from the polls, and publishes and stores what it finds."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import UTC, datetime
from typing import Any

import voluptuous as vol

from lab2mqtt.errors import BusyError, NoReplyError, StorageError
from lab2mqtt.outbox import Outbox
from lab2mqtt.state_sink import StateSink
from lab2mqtt.store import StoreSection
from lab2mqtt.tasks import Tasks, wait_for_event

from .runs import RunDetector, RunEvent, RunTotals
from .vibration import LEAST_STREAK, LONGEST_STREAK, PerAxis, RunThreshold, VibrationSpan, Windows

_OUT_OF_SIGHT = 15.0
"""So long without peaks, and the machine may have done anything."""
_REST_WINDOWS = range(6, 31)
"""`learn_rest` takes the most of these if it can, and fails with less than the least."""
_REST_SECONDS = (10.0, 40.0)
_AMOUNT = vol.All(vol.Any(float, int), vol.Range(0, 1e12))
_RUNS = {
    vol.Required("starts"): vol.All(int, vol.Range(min=0)),
    vol.Required("seconds"): _AMOUNT,
    vol.Required("duration"): vol.Any(None, _AMOUNT),
    vol.Required("last_vibration"): _AMOUNT,
}
_THRESHOLD = {
    vol.Required("level"): _AMOUNT,
    vol.Required("learned"): vol.All([vol.All(_AMOUNT, vol.Range(min=1e-6))], vol.Length(3, 3)),
    vol.Required("streak"): vol.All(int, vol.Range(LEAST_STREAK, LONGEST_STREAK)),
}


class RunReporter:
    """Finds a machine's runs in the sensor's peaks, and publishes and stores them.

    It also holds the threshold above which the machine counts as vibrating, and can learn it.
    """

    def __init__(
        self,
        sink: StateSink,
        storage: StoreSection,
        outbox: Outbox,
        start_delay: float,
        stop_delay: float,
        *,
        passive: bool,
    ) -> None:
        self._sink, self._storage, self._outbox = sink, storage, outbox
        self._clock = asyncio.get_running_loop().time
        self._counting = not passive
        self.threshold = RunThreshold(**storage.get("run_threshold", _THRESHOLD, {}))
        kept = dict(storage.get("runs", _RUNS, {}))
        # The store has the time of day. If that has gone back, the gap is of unknown length.
        age = time.time() - kept.pop("last_vibration", 0)
        totals = RunTotals(**kept)
        if age >= 0:
            totals.last_vibration = self._clock() - age
        self.detector = RunDetector(start_delay, stop_delay, totals)
        self._windows = Windows(self.detector.window)
        self._seen_at = self._clock()
        self._recorded_seconds = totals.seconds
        self._tasks = Tasks()
        self._rest_watcher: Callable[[VibrationSpan | None], None] | None = None

    def start(self) -> None:
        self._sink.state("run_threshold", self.threshold.level)
        self._show_totals(self.detector.totals)

    async def stop(self) -> None:
        await self._tasks.close()
        self._record()
        self._counting = False  # the storage may soon belong to a successor
        self.lose_sight()

    def lose_sight(self) -> None:
        self.detector.lose_sight()
        self._windows.start_over()
        self._sink.state("running", None)
        if self._rest_watcher:
            self._rest_watcher(None)

    def check_sight(self) -> None:
        if self._clock() - self._seen_at > _OUT_OF_SIGHT:
            self.lose_sight()

    def saw_peaks(
        self, highest: PerAxis, lowest: PerAxis, mean: PerAxis, counts_per_g: float
    ) -> None:
        self.check_sight()
        now = self._seen_at = self._clock()
        if (swing := self._windows.add(now, highest, lowest, mean, counts_per_g)) is None:
            return
        if self._rest_watcher:
            self._rest_watcher(swing)
        if self._counting:
            vibrates = self.threshold.is_reached(swing)
            self._report(self.detector.observe(now, vibrates, self.threshold.streak))

    async def set_threshold(self, level: float) -> None:
        await self._adopt(replace(self.threshold, level=round(level, 3)))

    async def learn_rest(self) -> float:
        if self._rest_watcher:
            raise BusyError("learn_rest is already watching")
        rest: list[VibrationSpan] = []
        over, began = asyncio.Event(), self._clock()
        shortest, longest = _REST_SECONDS

        def watch(swing: VibrationSpan | None) -> None:
            if swing is None:
                rest.clear()
            else:
                rest.append(swing)
            if not rest or (len(rest) >= _REST_WINDOWS[-1] and self._clock() - began >= shortest):
                over.set()

        self._rest_watcher = watch
        try:
            await wait_for_event(over, longest)
        finally:
            self._rest_watcher = None
        if len(rest) < _REST_WINDOWS[0]:
            raise NoReplyError("the sensor did not answer throughout; run_threshold stays as it is")
        await self._adopt(RunThreshold.above(rest))
        return self.threshold.level

    async def _adopt(self, threshold: RunThreshold) -> None:
        kept = asdict(threshold) | {"learned": list(threshold.learned)}
        await self._storage.commit(run_threshold=kept)
        self.threshold = threshold
        self._sink.state("run_threshold", threshold.level)

    def _report(self, event: RunEvent | None) -> None:
        totals = self.detector.totals
        if event:
            self._outbox.add("run_event", _payload(event), hold=True)
        # The longer a run, the less often it goes to the disk and into the history.
        step = min(max((totals.duration or 0) / 5, 2), 300)
        if event or (not self._tasks and totals.seconds - self._recorded_seconds >= step):
            self._record()
            self._tasks.spawn("saving a machine's runs", self._save_and_show(replace(totals)))
        elif not self._tasks:
            self._sink.state("running", self.detector.running)

    async def _save_and_show(self, totals: RunTotals) -> None:
        """Saving comes first, so that a crash neither loses an event nor turns a total back."""
        with suppress(StorageError):  # the store reports that itself, and tries again
            await self._storage.commit()
        self._show_totals(totals)
        self._sink.state("running", self.detector.running)
        self._outbox.release("run_event")

    def _record(self) -> None:
        totals = self.detector.totals
        if self._counting and totals.starts:
            time_of_day = max(time.time() - (self._clock() - totals.last_vibration), 0)
            self._storage.set("runs", asdict(totals) | {"last_vibration": time_of_day}, 0)
            self._recorded_seconds = totals.seconds

    def _show_totals(self, totals: RunTotals) -> None:
        self._sink.state("run_time", round(totals.seconds / 3600, 5))
        self._sink.state("starts", totals.starts)


def _payload(event: RunEvent) -> dict[str, Any]:
    payload = {"event_type": event.type, "time": datetime.now(UTC).isoformat("T", "milliseconds")}
    return payload if event.duration is None else {**payload, "duration": round(event.duration, 1)}
