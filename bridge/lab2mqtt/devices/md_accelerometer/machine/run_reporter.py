"""Publishes and stores a machine's runs, and keeps the threshold by which they are found."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

from lab2mqtt.errors import BusyError, NoReplyError, StorageError
from lab2mqtt.outbox import Outbox
from lab2mqtt.state_sink import RetainedStates, StateSink
from lab2mqtt.store import StoreSection
from lab2mqtt.tasks import Tasks, wait_for_event

from ..entities import label
from .runs import (
    STORED_THRESHOLD,
    STORED_TOTALS,
    PerAxis,
    RunDetector,
    RunEvent,
    RunThreshold,
    RunTotals,
    ThresholdChange,
    VibrationSpan,
    Windows,
)

_LONGEST_INTERVAL = 15.0
"""After this long without peaks, it is no longer known whether the machine runs."""
_LONGEST_STEP = 300.0
"""During a run, the run time is stored and published at least this often."""
_LEAST_REST_WINDOWS, _WANTED_REST_WINDOWS = 6, 30
_SHORTEST_REST, _LONGEST_REST = 10.0, 40.0
"""`learn_rest` watches the machine for between these numbers of seconds."""


class RunReporter:
    """Finds a machine's runs in the sensor's peaks, and publishes and stores them.

    It also holds the threshold above which the machine counts as vibrating, and can learn it.
    """

    def __init__(
        self,
        sink: StateSink,
        storage: StoreSection,
        outbox: Outbox,
        keys: Mapping[str, Any],
        passive: bool,
    ) -> None:
        self._sink, self._storage, self._outbox = sink, storage, outbox
        self._clock = asyncio.get_running_loop().time
        self._is_counting = not passive
        self.threshold = RunThreshold(**storage.get("run_threshold", STORED_THRESHOLD, {}))
        stored = dict(storage.get("runs", STORED_TOTALS, {}))
        # The store has the time of day. If that has gone back, the gap is of unknown length.
        age = time.time() - stored.pop("last_vibration", 0)
        totals = RunTotals(**stored)
        if age >= 0:
            totals.last_vibration = self._clock() - age
        self.detector = RunDetector(keys["start_delay"], keys["stop_delay"], totals)
        self._change: ThresholdChange | None = None
        earlier = storage.get("earlier_run_threshold", STORED_THRESHOLD)
        if earlier and totals.duration is not None:
            self._change = ThresholdChange(RunThreshold(**earlier), self.detector)
        self._is_learning_rest = False
        self._windows = Windows(self.detector.window)
        self._seen_at = self._clock()
        self._recorded_seconds = totals.seconds
        self._clock_offset, self._was_reset = 0.0, False
        self._tasks = Tasks()
        self._on_rest_window: Callable[[VibrationSpan | None], None] | None = None

    @property
    def run_seconds(self) -> float:
        """The run time as a clock for intervals, which a reset does not turn back."""
        return self.detector.totals.seconds + self._clock_offset

    def start(self) -> None:
        self._sink.state("run_threshold", self.threshold.level)
        self._publish_totals(self.detector.totals)
        self._sink.look_up(partial(self._catch_up_with_broker, replace(self.detector.totals)))

    async def stop(self) -> None:
        await self._tasks.close()
        self._record()
        self._is_counting = False  # the storage may soon belong to a successor
        self.on_interrupted()

    def on_interrupted(self) -> None:
        self.detector.on_interrupted()
        if self._change:
            self._change.on_interrupted()
        self._windows.start_over()
        self._sink.state("running", None)
        if self._on_rest_window:
            self._on_rest_window(None)

    def check_for_interruption(self) -> None:
        if self._clock() - self._seen_at > _LONGEST_INTERVAL:
            self.on_interrupted()

    def on_peaks(
        self, highest: PerAxis, lowest: PerAxis, mean: PerAxis, counts_per_g: float
    ) -> None:
        self.check_for_interruption()
        now = self._seen_at = self._clock()
        if (span := self._windows.add(now, highest, lowest, mean, counts_per_g)) is None:
            return
        if self._on_rest_window:
            self._on_rest_window(span)
        if not self._is_counting:
            return
        if self._change:
            event = self._change.observe(now, span, self.threshold)
            if self._change.is_over:
                self._change = None
                self._storage.set("earlier_run_threshold", None, 0)
            self._report(event)
        else:
            vibrates = self.threshold.is_reached(span)
            self._report(self.detector.observe(now, vibrates, self.threshold.streak))

    async def set_threshold(self, level: float) -> None:
        await self._store_threshold(replace(self.threshold, level=round(level, 3)))

    async def reset_totals(self) -> RunTotals:
        """Set the run time and the starts to 0, and return what they were. A run goes on."""
        totals = self.detector.totals
        before = replace(totals)
        self._add_to_totals(-before.starts, -before.seconds)
        try:
            await self._storage.commit()
        except StorageError:
            self._add_to_totals(before.starts, before.seconds)
            raise
        finally:
            self._publish_totals(totals)
        self._was_reset = True
        return before

    def _add_to_totals(self, starts: int, seconds: float) -> None:
        totals = self.detector.totals
        totals.starts += starts
        totals.seconds += seconds
        self._clock_offset -= seconds
        self._store_totals()

    async def learn_rest(self, require_stopped: Callable[[], Awaitable[None]]) -> float:
        """Learn the threshold. `require_stopped` may refuse, both before and after watching."""
        if self._is_learning_rest:
            raise BusyError('"Learn rest" is watching the machine already; wait until it has ended')
        self._is_learning_rest = True
        try:
            await require_stopped()
            threshold = RunThreshold.above(await self._watch_rest())
            await require_stopped()
            await self._store_threshold(threshold)
        finally:
            self._is_learning_rest = False
        return threshold.level

    async def _watch_rest(self) -> list[VibrationSpan]:
        rest: list[VibrationSpan] = []
        over, earliest_end = asyncio.Event(), self._clock() + _SHORTEST_REST

        def watch(span: VibrationSpan | None) -> None:
            if span is None:
                rest.clear()
            else:
                rest.append(span)
            is_enough = len(rest) >= _WANTED_REST_WINDOWS and self._clock() >= earliest_end
            if not rest or is_enough:
                over.set()

        self._on_rest_window = watch
        try:
            await wait_for_event(over, _LONGEST_REST)
        finally:
            self._on_rest_window = None
        if len(rest) < _LEAST_REST_WINDOWS:
            raise NoReplyError(
                "the sensor gave too few readings to learn from, so "
                f"{label('run_threshold')} stays as it is; check its connection and try again"
            )
        return rest

    async def _store_threshold(self, threshold: RunThreshold) -> None:
        await self._storage.commit(run_threshold=_as_stored(threshold))
        if self.detector.totals.duration is not None and not self._change:
            self._change = ThresholdChange(self.threshold, self.detector)
            self._storage.set("earlier_run_threshold", _as_stored(self.threshold), 0)
        self.threshold = threshold
        self._sink.state("run_threshold", threshold.level)

    def _report(self, event: RunEvent | None) -> None:
        totals = self.detector.totals
        if event and event.type != "dropped":
            now = datetime.now(UTC).isoformat("T", "milliseconds")
            payload: dict[str, Any] = {"event_type": event.type, "time": now}
            if event.duration is not None:
                payload["duration"] = round(event.duration, 1)
            self._outbox.add("run_event", payload, hold=True)
        # The longer a run, the less often it goes to the disk and into the history.
        step = min(max((totals.duration or 0) / 5, 2), _LONGEST_STEP)
        if event or (not self._tasks and totals.seconds - self._recorded_seconds >= step):
            self._record()
            self._tasks.spawn("saving a machine's runs", self._save_and_publish(replace(totals)))
        elif not self._tasks:
            self._sink.state("running", self.detector.running)

    async def _save_and_publish(self, totals: RunTotals) -> None:
        """Saving comes first, so that a crash neither loses an event nor turns a total back."""
        with suppress(StorageError):  # the store reports that itself, and tries again
            await self._storage.commit()
        self._publish_totals(totals)
        self._sink.state("running", self.detector.running)
        self._outbox.release("run_event")

    def _catch_up_with_broker(self, stored: RunTotals, retained: RetainedStates) -> None:
        if not retained.is_newer or self._was_reset:
            return
        starts = int(retained.lead("starts", stored.starts))
        seconds = 3600 * retained.lead("run_time", stored.seconds / 3600)
        newer_starts, newer_hours = retained.number("starts"), retained.number("run_time")
        if newer_starts is not None and newer_hours is not None:
            newer = RunTotals(int(newer_starts), 3600 * newer_hours)
            if _is_after_a_reset(newer, stored):
                starts, seconds = newer.starts - stored.starts, newer.seconds - stored.seconds
        self._add_to_totals(starts, seconds)
        self._publish_totals(self.detector.totals)

    def _record(self) -> None:
        totals = self.detector.totals
        if self._is_counting and (totals.starts or "runs" in self._storage.names()):
            self._store_totals()

    def _store_totals(self) -> None:
        totals = self.detector.totals
        time_of_day = max(time.time() - (self._clock() - totals.last_vibration), 0)
        self._storage.set("runs", asdict(totals) | {"last_vibration": time_of_day}, 0)
        self._recorded_seconds = totals.seconds

    def _publish_totals(self, totals: RunTotals) -> None:
        self._sink.state("run_time", totals.hours)
        self._sink.state("starts", totals.starts)


def _is_after_a_reset(newer: RunTotals, older: RunTotals) -> bool:
    """Only a reset lowers a total. But the published run time may be a step behind the stored."""
    is_possible = newer.starts >= 0 and newer.seconds >= 0
    is_lower = newer.starts < older.starts or newer.seconds < older.seconds - 2 * _LONGEST_STEP
    return is_possible and is_lower


def _as_stored(threshold: RunThreshold) -> dict[str, object]:
    return asdict(threshold) | {"learned": list(threshold.learned)}
