"""Feeds the run detector from the polls, and publishes and stores what it finds."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

import voluptuous as vol

from lab2mqtt.audience import Audience
from lab2mqtt.errors import BusyError, NoReplyError
from lab2mqtt.outlet import Outlet
from lab2mqtt.store import Memory
from lab2mqtt.tasks import wait_for_event

from .runs import RunDetector, RunEvent, RunTotals
from .vibration import LEAST_STREAK, LONGEST_STREAK, PerAxis, Threshold, Windows

_OUT_OF_SIGHT = 15.0
"""So long without peaks, and the machine may have done anything."""
_MOST_UNTOLD = 10
_REST_WINDOWS = range(6, 31)
"""`learn_rest` takes the most of these if it can, and fails with less than the least."""
_REST_SECONDS = (10.0, 40.0)
_AMOUNT = vol.All(vol.Any(float, int), vol.Range(0, 1e12))
_RUNS = {
    vol.Required("starts"): vol.All(int, vol.Range(min=0)),
    vol.Required("seconds"): _AMOUNT,
    vol.Required("duration"): vol.Any(None, _AMOUNT),
    vol.Required("last_vibration"): _AMOUNT,
    vol.Required("untold"): [
        {vol.Required("event_type"): vol.In(("started", "finished")), str: vol.Any(str, _AMOUNT)}
    ],
}
_THRESHOLD = {
    vol.Required("level"): _AMOUNT,
    vol.Required("learned"): vol.All([vol.All(_AMOUNT, vol.Range(min=1e-6))], vol.Length(3, 3)),
    vol.Required("streak"): vol.All(int, vol.Range(LEAST_STREAK, LONGEST_STREAK)),
}


class RunReporter:
    def __init__(
        self,
        outlet: Outlet,
        memory: Memory,
        audience: Audience,
        start_delay: float,
        stop_delay: float,
        *,
        passive: bool,
    ) -> None:
        self._outlet, self._memory, self._audience = outlet, memory, audience
        self._clock = asyncio.get_running_loop().time
        self._counting = not passive
        self.threshold = Threshold(**memory.get("run_threshold", _THRESHOLD, {}))
        kept = dict(memory.get("runs", _RUNS, {}))
        self._untold: list[dict[str, Any]] = kept.pop("untold", [])
        # The store has the time of day. If that has gone back, the gap is of unknown length.
        age = time.time() - kept.pop("last_vibration", 0)
        totals = RunTotals(**kept)
        if age >= 0:
            totals.last_vibration = self._clock() - age
        self.detector = RunDetector(start_delay, stop_delay, totals)
        self._windows = Windows(self.detector.window)
        self._seen_at = self._clock()
        self._recorded_seconds = totals.seconds
        self._rest_watcher: Callable[[PerAxis | None], None] | None = None

    def start(self) -> None:
        self._outlet.state("run_threshold", self.threshold.level)
        self._show_totals()

    def stop(self) -> None:
        self._record()
        self._counting = False  # the memory may soon belong to a successor
        self.lose_sight()

    def lose_sight(self) -> None:
        self.detector.lose_sight()
        self._windows.start_over()
        self._outlet.state("running", None)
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
        if (spans := self._windows.add(now, highest, lowest, mean, counts_per_g)) is None:
            return
        if self._rest_watcher:
            self._rest_watcher(spans)
        if self._counting:
            vibrates = self.threshold.is_reached(spans)
            self._report(self.detector.observe(now, vibrates, self.threshold.streak))

    async def set_threshold(self, level: float) -> None:
        await self._adopt(replace(self.threshold, level=round(level, 3)))

    async def learn_rest(self) -> float:
        if self._rest_watcher:
            raise BusyError("learn_rest is already watching")
        rest: list[PerAxis] = []
        over, began = asyncio.Event(), self._clock()
        shortest, longest = _REST_SECONDS

        def watch(spans: PerAxis | None) -> None:
            if spans is None:
                rest.clear()
            else:
                rest.append(spans)
            if not rest or (len(rest) >= _REST_WINDOWS[-1] and self._clock() - began >= shortest):
                over.set()

        self._rest_watcher = watch
        try:
            await wait_for_event(over, longest)
        finally:
            self._rest_watcher = None
        if len(rest) < _REST_WINDOWS[0]:
            raise NoReplyError("the sensor did not answer throughout; run_threshold stays as it is")
        await self._adopt(Threshold.above(rest))
        return self.threshold.level

    async def _adopt(self, threshold: Threshold) -> None:
        kept = asdict(threshold) | {"learned": list(threshold.learned)}
        await self._memory.commit(run_threshold=kept)
        self.threshold = threshold
        self._outlet.state("run_threshold", threshold.level)

    def _report(self, event: RunEvent | None) -> None:
        totals = self.detector.totals
        self._outlet.state("running", self.detector.running)
        # The longer a run, the less often it goes to the disk and into the history.
        step = min(max((totals.duration or 0) / 5, 2), 300)
        tell = self._untold and self._audience.settled
        if not (event or tell or totals.seconds - self._recorded_seconds >= step):
            return
        if event:
            tell = tell or (self._audience.present and not self._untold)
            self._untold = [*self._untold, _payload(event)][-_MOST_UNTOLD:]
        telling, self._untold = (self._untold, []) if tell else ([], self._untold)
        self._record()
        for payload in telling:
            self._outlet.event("run_event", payload, partial(self._sent, payload))

    def _sent(self, payload: dict[str, Any], delivered: bool) -> None:
        if not delivered:
            self._untold = sorted([*self._untold, payload], key=lambda each: each.get("time", ""))
            self._record()

    def _record(self) -> None:
        """Totals are shown only as they are stored, so that a crash cannot turn them back."""
        totals = self.detector.totals
        if self._counting and totals.starts:
            time_of_day = max(time.time() - (self._clock() - totals.last_vibration), 0)
            kept = asdict(totals) | {"last_vibration": time_of_day, "untold": self._untold}
            self._memory.set("runs", kept, 0)
            self._recorded_seconds = totals.seconds
            self._show_totals()

    def _show_totals(self) -> None:
        self._outlet.state("run_time", round(self.detector.totals.seconds / 3600, 5))
        self._outlet.state("starts", self.detector.totals.starts)


def _payload(event: RunEvent) -> dict[str, Any]:
    payload = {"event_type": event.type, "time": datetime.now(UTC).isoformat("T", "milliseconds")}
    return payload if event.duration is None else {**payload, "duration": round(event.duration, 1)}
