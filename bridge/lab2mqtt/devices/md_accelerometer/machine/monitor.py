"""Watches a machine's condition, and publishes and stores it."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from lab2mqtt.errors import BridgeError, ConflictError, StorageError
from lab2mqtt.outbox import Outbox
from lab2mqtt.state_sink import StateSink
from lab2mqtt.store import StoreSection

from ..analysis.records import Question, Verdict
from ..counts import Burst
from ..entities import label
from .condition import STORED_CONDITION, Condition
from .run_reporter import RunReporter

_USUAL_INTERVAL = 600.0
_FAILURES_TO_WARN = 6
_INTERVAL_AFTER_FAILURES = 60.0
"""No alarm gets through during a capture, so failing ones must not follow back to back."""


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
        return self.runs.run_seconds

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

    async def learn_rest(self, compare: Callable[[Question], Awaitable[Verdict]]) -> float:
        """Learn the run threshold, unless `compare` finds a capture to be like a normal state."""

        async def require_stopped() -> None:
            if states := self.condition.states:
                found = (await compare({"states": states})).get("comparison")
                if found and found["deviation"] <= 1:
                    raise ConflictError(
                        "the machine seems to run: it vibrates as in its learned normal state "
                        f"{found['state']}; stop it and try again"
                    )

        return await self.runs.learn_rest(require_stopped)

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
            self._reject(
                f"the vibration went beyond the {label('full_scale')}; choose a larger one"
            )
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
            self._sink.warn(
                f"the machine's condition could not be judged from {self._failures} captures "
                f"in a row. In the last one, {flaw}"
            )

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
