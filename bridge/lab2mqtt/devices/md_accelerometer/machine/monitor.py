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

from ..analysis.records import FEATURES, OUTLINE_POINTS, Question, Verdict
from ..capture import Burst
from .condition import MOST_STATES, RECENT, Condition
from .runs import (
    LEAST_STREAK,
    LONGEST_STREAK,
    PerAxis,
    RunDetector,
    RunEvent,
    RunThreshold,
    RunTotals,
    VibrationSpan,
    Windows,
)

_LONGEST_INTERVAL = 15.0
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
USUAL_INTERVAL = 600.0
_PATIENCE = 6
"""After so many captures in a row that could not be judged, the user is told."""
_INTERVAL_AFTER_FAILURES = 60.0
"""Each capture blinds the line, so failing ones must not follow back to back for ever."""
_LEVEL = vol.All(vol.Any(float, int), vol.Range(0, 1e9))
_POSITIVE = vol.All(_LEVEL, vol.Range(min=1e-9))
_FINGERPRINT = {
    "levels": vol.All([_LEVEL], vol.Length(FEATURES, FEATURES)),
    "outline": vol.Match(rf"[0-9a-f]{{{2 * OUTLINE_POINTS}}}\Z"),
    **dict.fromkeys(("tone", "gravity", "step"), _LEVEL),
    **dict.fromkeys(("full_scale", "counts_per_g"), _POSITIVE),
}
_PATTERN = {**_FINGERPRINT, "tolerances": vol.All([_POSITIVE], vol.Length(FEATURES, FEATURES))}
_COMPARISON = {"deviation": _LEVEL, "state": int, "changes": [str]}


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
        self._is_counting = not passive
        self.threshold = RunThreshold(**storage.get("run_threshold", _THRESHOLD, {}))
        stored = dict(storage.get("runs", _RUNS, {}))
        # The store has the time of day. If that has gone back, the gap is of unknown length.
        age = time.time() - stored.pop("last_vibration", 0)
        totals = RunTotals(**stored)
        if age >= 0:
            totals.last_vibration = self._clock() - age
        self.detector = RunDetector(start_delay, stop_delay, totals)
        self._windows = Windows(self.detector.window)
        self._seen_at = self._clock()
        self._recorded_seconds = totals.seconds
        self._tasks = Tasks()
        self._on_rest_window: Callable[[VibrationSpan | None], None] | None = None

    def start(self) -> None:
        self._sink.state("run_threshold", self.threshold.level)
        self._show_totals(self.detector.totals)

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
        await self._adopt(replace(self.threshold, level=round(level, 3)))

    async def learn_rest(self) -> float:
        if self._on_rest_window:
            raise BusyError("learn_rest is already watching")
        rest: list[VibrationSpan] = []
        over, began = asyncio.Event(), self._clock()
        shortest, longest = _REST_SECONDS

        def watch(span: VibrationSpan | None) -> None:
            if span is None:
                rest.clear()
            else:
                rest.append(span)
            if not rest or (len(rest) >= _REST_WINDOWS[-1] and self._clock() - began >= shortest):
                over.set()

        self._on_rest_window = watch
        try:
            await wait_for_event(over, longest)
        finally:
            self._on_rest_window = None
        if len(rest) < _REST_WINDOWS[0]:
            raise NoReplyError("the sensor did not answer throughout; run_threshold stays as it is")
        await self._adopt(RunThreshold.above(rest))
        return self.threshold.level

    async def _adopt(self, threshold: RunThreshold) -> None:
        stored = asdict(threshold) | {"learned": list(threshold.learned)}
        await self._storage.commit(run_threshold=stored)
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
        if self._is_counting and totals.starts:
            time_of_day = max(time.time() - (self._clock() - totals.last_vibration), 0)
            self._storage.set("runs", asdict(totals) | {"last_vibration": time_of_day}, 0)
            self._recorded_seconds = totals.seconds

    def _show_totals(self, totals: RunTotals) -> None:
        self._sink.state("run_time", round(totals.seconds / 3600, 5))
        self._sink.state("starts", totals.starts)


def _payload(event: RunEvent) -> dict[str, Any]:
    payload = {"event_type": event.type, "time": datetime.now(UTC).isoformat("T", "milliseconds")}
    return payload if event.duration is None else {**payload, "duration": round(event.duration, 1)}


def _whole(keys: dict[str, Any]) -> vol.Schema:
    return vol.Schema(keys, required=True)


def _schema() -> vol.Schema:
    state = vol.All([_whole(_PATTERN)], vol.Length(min=1))
    return _whole(
        {
            "states": vol.All([state], vol.Length(max=MOST_STATES)),
            "wanted": vol.All(int, vol.Any(0, vol.Range(min=3))),
            "interval": _LEVEL,
            "changed_at": vol.Any(None, str),
            "lessons": [_whole(_FINGERPRINT)],
            "recent": vol.All([bool], vol.Length(max=RECENT)),
            **dict.fromkeys(("latest", "change"), vol.Any(None, _whole(_COMPARISON))),
        }
    )


class MachineMonitor:
    def __init__(
        self, sink: StateSink, storage: StoreSection, runs: RunReporter, *, on_schedule: bool
    ) -> None:
        """`on_schedule`: captures come anyway, at the file's `capture_interval`."""
        self._sink, self._storage, self._runs = sink, storage, runs
        self._on_schedule = on_schedule
        self.condition = Condition(**storage.get("baseline", _schema(), {}))
        self._changing = asyncio.Lock()
        self._questioned_condition: Condition | None = None
        self._captured_at: float | None = None if self.condition.wanted else self._run_seconds
        self._failures = 0
        self._flaw: str | None = None

    @property
    def _run_seconds(self) -> float:
        """The clock of the schedule, so that a machine with short runs has its turn too."""
        return self._runs.detector.totals.seconds

    @property
    def wants_picture(self) -> bool:
        """A picture costs most of the analysis, and in quick learning nobody has time to look."""
        condition = self.condition
        return not condition.wanted or condition.interval >= 10 or "lessons" in condition.question()

    def start(self) -> None:
        self._show()

    async def change(self, step: Callable[[Condition], Condition]) -> None:
        """Take a user's step, once it is on the disk."""
        async with self._changing:
            changed = step(self.condition)
            await self._storage.commit(baseline=dict(vars(changed)))
            self.condition, self._failures, self._flaw = changed, 0, None
            self._captured_at = None if changed.wanted else self._run_seconds
            self._show()

    def claim_capture(self) -> bool:
        """Whether a capture is due. If so, the caller must take it."""
        condition = self.condition
        if not self._runs.detector.vibrating:
            return False
        if not condition.wanted and (self._on_schedule or not condition.states):
            return False
        interval = condition.interval if condition.wanted else USUAL_INTERVAL
        if self._failures >= _PATIENCE:
            interval = max(interval, _INTERVAL_AFTER_FAILURES)
        if self._captured_at is not None and self._run_seconds - self._captured_at < interval:
            return False
        self._captured_at = self._run_seconds
        return True

    def capture_failed(self) -> None:
        self._failures += 1

    def question(self, burst: Burst) -> Question | None:
        """What the analysis should answer about this capture, if anything."""
        self._questioned_condition = None
        if self.condition.name is None:
            return None
        vibrated = self._runs.threshold.is_reached_throughout(burst.counts, burst.counts_per_g)
        # Where the polls cannot tell yet, as after a restart, the capture speaks for itself.
        if not vibrated or self._runs.detector.running is False:
            self._flaw = "the machine was not running throughout"
            self._failures += self._runs.detector.vibrating
        elif burst.clipped:
            self._reject("it was clipped; choose a larger full_scale")
        else:
            self._questioned_condition = self.condition
            return self.condition.question()
        return None

    async def on_verdict(self, verdict: Verdict) -> dict[str, object]:
        """Take the answer, and return what the capture's result gains."""
        deviation = None
        async with self._changing:
            # If the user took a step meanwhile, the answer is to another question.
            if self._questioned_condition is self.condition and "flaw" in verdict:
                self._reject(verdict["flaw"])
            elif self._questioned_condition is self.condition:
                now = datetime.now(UTC).isoformat(timespec="milliseconds")
                self.condition = self.condition.after(verdict, now)
                self._failures, self._flaw = 0, None
                deviation = self.condition.deviation
                self._storage.set("baseline", dict(vars(self.condition)))
                # Stored first, so that a crash does not take back what was shown.
                with suppress(StorageError):
                    await self._storage.commit()
            self._show()
        return {"deviation": deviation, "condition": self.condition.name}

    def _reject(self, flaw: str) -> None:
        self._flaw = flaw
        self._failures += 1
        if self._failures % _PATIENCE == 0:
            self._sink.warn(f"{self._failures} captures in a row were not judged; the last: {flaw}")

    def _show(self) -> None:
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
