"""Watches a machine's runs and its condition, and publishes and stores both."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

from lab2mqtt.errors import BridgeError, BusyError, NoReplyError, StorageError
from lab2mqtt.outbox import Outbox
from lab2mqtt.state_sink import RetainedStates, StateSink
from lab2mqtt.store import StoreSection
from lab2mqtt.tasks import Tasks, wait_for_event

from ..analysis.records import Question, Verdict
from ..counts import Burst
from .condition import STORED_CONDITION, Condition
from .runs import (
    STORED_THRESHOLD,
    STORED_TOTALS,
    PerAxis,
    RunDetector,
    RunEvent,
    RunThreshold,
    RunTotals,
    VibrationSpan,
    Windows,
)

_LONGEST_INTERVAL = 15.0
"""After this long without peaks, it is no longer known whether the machine runs."""
_LEAST_REST_WINDOWS, _WANTED_REST_WINDOWS = 6, 30
_SHORTEST_REST, _LONGEST_REST = 10.0, 40.0
"""`learn_rest` watches the machine for between these numbers of seconds."""
_USUAL_INTERVAL = 600.0
_FAILURES_TO_WARN = 6
_INTERVAL_AFTER_FAILURES = 60.0
"""No alarm gets through during a capture, so failing ones must not follow back to back."""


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
        self._windows = Windows(self.detector.window)
        self._seen_at = self._clock()
        self._recorded_seconds = totals.seconds
        self._tasks = Tasks()
        self._on_rest_window: Callable[[VibrationSpan | None], None] | None = None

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
        if self._is_counting:
            vibrates = self.threshold.is_reached(span)
            self._report(self.detector.observe(now, vibrates, self.threshold.streak))

    async def set_threshold(self, level: float) -> None:
        await self._store_threshold(replace(self.threshold, level=round(level, 3)))

    async def learn_rest(self) -> float:
        if self._on_rest_window:
            raise BusyError("learn_rest is already watching")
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
            raise NoReplyError("the sensor did not answer throughout; run_threshold stays as it is")
        await self._store_threshold(RunThreshold.above(rest))
        return self.threshold.level

    async def _store_threshold(self, threshold: RunThreshold) -> None:
        stored = asdict(threshold) | {"learned": list(threshold.learned)}
        await self._storage.commit(run_threshold=stored)
        self.threshold = threshold
        self._sink.state("run_threshold", threshold.level)

    def _report(self, event: RunEvent | None) -> None:
        totals = self.detector.totals
        if event:
            now = datetime.now(UTC).isoformat("T", "milliseconds")
            payload: dict[str, Any] = {"event_type": event.type, "time": now}
            if event.duration is not None:
                payload["duration"] = round(event.duration, 1)
            self._outbox.add("run_event", payload, hold=True)
        # The longer a run, the less often it goes to the disk and into the history.
        step = min(max((totals.duration or 0) / 5, 2), 300)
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
        if retained.is_newer:
            totals = self.detector.totals
            totals.starts += int(retained.lead("starts", stored.starts))
            totals.seconds += 3600 * retained.lead("run_time", stored.seconds / 3600)
            self._record()
            self._publish_totals(totals)

    def _record(self) -> None:
        totals = self.detector.totals
        if self._is_counting and totals.starts:
            time_of_day = max(time.time() - (self._clock() - totals.last_vibration), 0)
            self._storage.set("runs", asdict(totals) | {"last_vibration": time_of_day}, 0)
            self._recorded_seconds = totals.seconds

    def _publish_totals(self, totals: RunTotals) -> None:
        self._sink.state("run_time", round(totals.seconds / 3600, 5))
        self._sink.state("starts", totals.starts)


class MachineMonitor:
    """Watches the machine that a sensor sits on. Its `runs` track when the machine is running.

    This class says when a capture is due and what its analysis should compare it with, and it
    publishes and stores the condition that follows.
    """

    def __init__(
        self,
        sink: StateSink,
        storage: StoreSection,
        outbox: Outbox,
        keys: Mapping[str, Any],
        passive: bool,
    ) -> None:
        self.runs = RunReporter(sink, storage, outbox, keys, passive)
        self.condition = Condition(**storage.get("baseline", STORED_CONDITION, {}))
        self._sink, self._storage = sink, storage
        self._has_schedule = bool(keys["capture_interval"])
        self._changing = asyncio.Lock()
        self._questioned_condition: Condition | None = None
        self._captured_at = -math.inf if self.condition.wanted else self._run_seconds
        self._failures = 0
        self._flaw: str | None = None

    @property
    def _run_seconds(self) -> float:
        """Captures are timed by run time, so that a machine with short runs gets them too."""
        return self.runs.detector.totals.seconds

    def start(self) -> None:
        self.runs.start()
        self._publish()

    async def change(self, step: Callable[[Condition], Condition]) -> Condition:
        """Apply a user's change to the condition, once it is on the disk."""
        async with self._changing:
            changed = step(self.condition)
            await self._storage.commit(baseline=dict(vars(changed)))
            self.condition, self._failures, self._flaw = changed, 0, None
            self._captured_at = -math.inf if changed.wanted else self._run_seconds
            self._publish()
        return changed

    def claim_capture(self) -> bool:
        """Tell whether a capture is due. If so, the caller must take it through `capture_with`."""
        condition = self.condition
        if not self.runs.detector.vibrating:
            return False
        if not condition.wanted and (self._has_schedule or not condition.states):
            return False
        interval = condition.interval if condition.wanted else _USUAL_INTERVAL
        if self._failures >= _FAILURES_TO_WARN:
            interval = max(interval, _INTERVAL_AFTER_FAILURES)
        if self._run_seconds - self._captured_at < interval:
            return False
        self._captured_at = self._run_seconds
        return True

    async def capture_with(self, take: Callable[..., Awaitable[object]]) -> None:
        """Take the capture that was claimed, and count it if it fails."""
        # A picture costs most of the analysis, and in quick learning nobody has time to look.
        condition = self.condition
        is_quick = condition.wanted and condition.interval < 10
        try:
            await take(draw=not is_quick or "lessons" in condition.question())
        except BridgeError:
            self._failures += 1
            raise

    def question(self, burst: Burst) -> Question | None:
        """Return what the analysis should compare this capture with, if it is usable."""
        self._questioned_condition = None
        if self.condition.name is None:
            return None
        vibrated = self.runs.threshold.is_reached_throughout(burst.counts, burst.counts_per_g)
        # If the polls cannot tell yet, as after a restart, the capture alone decides.
        if not vibrated or self.runs.detector.running is False:
            self._flaw = "the machine was not running throughout"
            self._failures += self.runs.detector.vibrating
        elif burst.clipped:
            self._reject("it was clipped; choose a larger full_scale")
        else:
            self._questioned_condition = self.condition
            return self.condition.question()
        return None

    async def on_verdict(self, verdict: Verdict) -> dict[str, object]:
        """Take the analysis's answer, and return the fields to add to the capture's result."""
        deviation = None
        async with self._changing:
            # If the user changed the condition meanwhile, the verdict no longer applies.
            if self._questioned_condition is self.condition and "flaw" in verdict:
                self._reject(verdict["flaw"])
            elif self._questioned_condition is self.condition:
                now = datetime.now(UTC).isoformat(timespec="milliseconds")
                self.condition = self.condition.after(verdict, now)
                self._failures, self._flaw = 0, None
                deviation = self.condition.deviation
                self._storage.set("baseline", dict(vars(self.condition)))
                # It is stored first, so that a crash does not take back what was published.
                with suppress(StorageError):
                    await self._storage.commit()
            self._publish()
        return {"deviation": deviation, "condition": self.condition.name}

    def _reject(self, flaw: str) -> None:
        self._flaw = flaw
        self._failures += 1
        if self._failures % _FAILURES_TO_WARN == 0:
            self._sink.warn(f"{self._failures} captures in a row were not judged; the last: {flaw}")

    def _publish(self) -> None:
        condition = self.condition
        change = None if condition.wanted else condition.change
        compared = change or condition.latest
        attributes = {
            "summary": condition.summary(),
            "changes": change["changes"] if change else [],
            "changed_at": condition.changed_at if change else None,
            "states": len(condition.states),
            "nearest_state": compared["state"] if compared else None,
            "captures_taken": len(condition.lessons) if condition.wanted else None,
            "captures_wanted": condition.wanted or None,
            "not_judged": self._flaw,
        }
        self._sink.state("deviation", condition.deviation)
        self._sink.attributes("condition", attributes)
        self._sink.state("condition", condition.name)
