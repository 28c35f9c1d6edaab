"""Has the captures judged, says when the next is due, and publishes and stores the condition."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import voluptuous as vol

from lab2mqtt.errors import StorageError
from lab2mqtt.state_sink import StateSink
from lab2mqtt.store import StoreSection

from ..analysis.records import FEATURES, OUTLINE_POINTS, Question, Verdict
from ..capture import Burst
from .condition import MOST_STATES, RECENT, Condition
from .run_reporter import RunReporter

USUAL_INTERVAL = 600.0
_PATIENCE = 6
"""After so many captures in a row that could not be judged, the user is told."""
_INTERVAL_IN_TROUBLE = 60.0
"""Each capture blinds the line, so failing ones must not follow back to back for ever."""

_AMOUNT = vol.All(vol.Any(float, int), vol.Range(0, 1e9))
_POSITIVE = vol.All(_AMOUNT, vol.Range(min=1e-9))
_FINGERPRINT = {
    "levels": vol.All([_AMOUNT], vol.Length(FEATURES, FEATURES)),
    "outline": vol.Match(rf"[0-9a-f]{{{2 * OUTLINE_POINTS}}}\Z"),
    **dict.fromkeys(("tone", "gravity", "step"), _AMOUNT),
    **dict.fromkeys(("full_scale", "counts_per_g"), _POSITIVE),
}
_PATTERN = {**_FINGERPRINT, "tolerances": vol.All([_POSITIVE], vol.Length(FEATURES, FEATURES))}
_COMPARISON = {"deviation": _AMOUNT, "state": int, "changes": [str]}


def _whole(keys: dict[str, Any]) -> vol.Schema:
    return vol.Schema(keys, required=True)


def _schema() -> vol.Schema:
    state = vol.All([_whole(_PATTERN)], vol.Length(min=1))
    return _whole(
        {
            "states": vol.All([state], vol.Length(max=MOST_STATES)),
            "wanted": vol.All(int, vol.Any(0, vol.Range(min=3))),
            "interval": _AMOUNT,
            "changed_at": vol.Any(None, str),
            "lessons": [_whole(_FINGERPRINT)],
            "recent": vol.All([bool], vol.Length(max=RECENT)),
            **dict.fromkeys(("latest", "change"), vol.Any(None, _whole(_COMPARISON))),
        }
    )


class ConditionReporter:
    def __init__(
        self, sink: StateSink, storage: StoreSection, runs: RunReporter, *, on_schedule: bool
    ) -> None:
        """`on_schedule`: captures come anyway, at the file's `capture_interval`."""
        self._sink, self._storage, self._runs = sink, storage, runs
        self._on_schedule = on_schedule
        self.condition = Condition(**storage.get("baseline", _schema(), {}))
        self._changing = asyncio.Lock()
        self._asked_about: Condition | None = None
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
            interval = max(interval, _INTERVAL_IN_TROUBLE)
        if self._captured_at is not None and self._run_seconds - self._captured_at < interval:
            return False
        self._captured_at = self._run_seconds
        return True

    def capture_failed(self) -> None:
        self._failures += 1

    def question(self, burst: Burst) -> Question | None:
        """What the analysis should answer about this capture, if anything."""
        self._asked_about = None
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
            self._asked_about = self.condition
            return self.condition.question()
        return None

    async def hear(self, verdict: Verdict) -> dict[str, object]:
        """Take the answer, and return what the capture's result gains."""
        deviation = None
        async with self._changing:
            # If the user took a step meanwhile, the answer is to another question.
            if self._asked_about is self.condition and "flaw" in verdict:
                self._reject(verdict["flaw"])
            elif self._asked_about is self.condition:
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
