"""The machine's condition, as it follows from the verdicts on its captures. No I/O."""

from dataclasses import dataclass, field, replace

from lab2mqtt.errors import ConflictError

from ..analysis.records import Comparison, Fingerprint, NormalState, Question, Verdict

MOST_STATES = 8
RECENT = 6
_TO_CHANGE = 4
"""So many of the recent captures must be over the limit."""
_TO_CLEAR = 4
"""So many in a row must be within it."""
_ADVICE = "Check the machine and the sensor's mounting. If all is well, run learn_baseline."


@dataclass(frozen=True)
class Condition:
    """Each event gives a new one, which can be stored before it counts."""

    states: list[NormalState] = field(default_factory=list)
    wanted: int = 0
    """The captures that the state now being learned takes; 0 if there is none."""
    interval: float = 0
    lessons: list[Fingerprint] = field(default_factory=list)
    recent: list[bool] = field(default_factory=list)
    """Whether each of the latest captures was over the limit."""
    latest: Comparison | None = None
    change: Comparison | None = None
    """While the condition is `changed`: the last capture over the limit."""
    changed_at: str | None = None
    """While it is `changed`: since when."""

    @property
    def name(self) -> str | None:
        if self.wanted:
            return "learning"
        if not self.states:
            return None
        return "changed" if self.change else "normal"

    @property
    def deviation(self) -> float | None:
        return self.latest["deviation"] if self.latest else None

    def summary(self) -> str:
        if self.wanted:
            progress = f"{len(self.lessons)} of {self.wanted} captures"
            return f"Learning normal state {len(self.states) + 1}: {progress}."
        if self.change:
            changes = "; ".join(self.change["changes"])
            return f"Compared with normal state {self.change['state']}, {changes}. {_ADVICE}"
        if self.states:
            return "The vibration is as it was learned."
        return "Nothing is learned yet. Run learn_baseline while the machine is healthy."

    def learning(self, captures: int, interval: float) -> "Condition":
        if self.wanted:
            raise ConflictError(
                f"a state is being learned, with {len(self.lessons)} of {self.wanted} captures "
                "taken; wait for it, or run cancel_learning"
            )
        if len(self.states) >= MOST_STATES:
            raise ConflictError(f"{MOST_STATES} states are the most; run forget_baseline first")
        return replace(self, wanted=captures, interval=interval)

    def not_learning(self) -> "Condition":
        return replace(self, wanted=0, interval=0, lessons=[])

    def forgotten(self) -> "Condition":
        return Condition()

    def question(self) -> Question:
        if len(self.lessons) + 1 >= self.wanted > 0:
            return {"states": self.states, "lessons": self.lessons}
        return {"states": self.states}

    def after(self, verdict: Verdict, now: str = "") -> "Condition":
        """`now` only labels a change that begins with this verdict."""
        comparison = verdict.get("comparison")
        if "flaw" in verdict:
            return self
        if "learned" in verdict:
            return Condition([*self.states, verdict["learned"]], latest=comparison)
        if self.wanted:
            return replace(self, lessons=[*self.lessons, verdict["fingerprint"]], latest=comparison)
        return self._after_comparison(comparison, now) if comparison else self

    def _after_comparison(self, comparison: Comparison, now: str) -> "Condition":
        odd = comparison["deviation"] > 1
        recent, change = [*self.recent, odd][-RECENT:], self.change
        if odd and (change or sum(recent) >= _TO_CHANGE):
            change = comparison
        elif change and not any(recent[-_TO_CLEAR:]):
            change = None
        changed_at = (self.changed_at or now) if change else None
        return replace(self, recent=recent, latest=comparison, change=change, changed_at=changed_at)
