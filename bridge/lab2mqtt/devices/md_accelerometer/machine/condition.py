"""The machine's condition, as it follows from the verdicts on its captures. No I/O."""

from dataclasses import dataclass, field, replace

import voluptuous as vol

from lab2mqtt.errors import ConflictError

from ..analysis.records import (
    FEATURES,
    OUTLINE_POINTS,
    Comparison,
    Fingerprint,
    NormalState,
    Question,
    Verdict,
)

MOST_STATES = 8
RECENT = 6
_TO_CHANGE = 4
"""The condition is `changed` once this many of the recent captures are over the limit."""
_TO_CLEAR = 4
"""It is `normal` again once this many in a row are within the limit."""
_ADVICE = 'Check the machine and the sensor\'s mounting. If all is well, press "Learn baseline".'

_AMOUNT = vol.All(vol.Any(float, int), vol.Range(0, 1e9))
_POSITIVE = vol.All(_AMOUNT, vol.Range(min=1e-9))
_FINGERPRINT = {
    "levels": vol.All([_AMOUNT], vol.Length(FEATURES, FEATURES)),
    "outline": vol.Match(rf"[0-9a-f]{{{2 * OUTLINE_POINTS}}}\Z"),
    **dict.fromkeys(("tone", "gravity", "step"), _AMOUNT),
    **dict.fromkeys(("full_scale", "counts_per_g"), _POSITIVE),
}
_PATTERN = {**_FINGERPRINT, "tolerances": vol.All([_POSITIVE], vol.Length(FEATURES, FEATURES))}
_STATE = vol.All([vol.Schema(_PATTERN, required=True)], vol.Length(min=1))
_COMPARISON = vol.Schema({"deviation": _AMOUNT, "state": int, "changes": [str]}, required=True)
_FIELDS = {
    "states": vol.All([_STATE], vol.Length(max=MOST_STATES)),
    "wanted": vol.All(int, vol.Any(0, vol.Range(min=3))),
    "interval": _AMOUNT,
    "changed_at": vol.Any(None, str),
    "lessons": [vol.Schema(_FINGERPRINT, required=True)],
    "recent": vol.All([bool], vol.Length(max=RECENT)),
    **dict.fromkeys(("latest", "change"), vol.Any(None, _COMPARISON)),
}
STORED_CONDITION = vol.Schema(_FIELDS, required=True)


@dataclass(frozen=True)
class Condition:
    """A machine's learned normal states, and whether its vibration has changed from them.

    Each event returns a new Condition, which can be stored before it counts. The fields are stored
    keys.
    """

    states: list[NormalState] = field(default_factory=list)
    wanted: int = 0
    """How many captures the state that is being learned needs, or 0 if none is being learned."""
    interval: float = 0
    lessons: list[Fingerprint] = field(default_factory=list)
    """The captures that have been taken for that state so far."""
    recent: list[bool] = field(default_factory=list)
    """Whether each of the latest captures was over the limit."""
    latest: Comparison | None = None
    change: Comparison | None = None
    """The last capture over the limit, while the condition is `changed`."""
    changed_at: str | None = None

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
        return 'Nothing is learned yet. Press "Learn baseline" while the machine runs well.'

    def with_learning(self, captures: int, interval: float) -> "Condition":
        if self.wanted:
            raise ConflictError(
                f"a normal state is being learned, with {len(self.lessons)} of {self.wanted} "
                'captures taken; wait for it, or run the action "Cancel learning"'
            )
        if len(self.states) >= MOST_STATES:
            raise ConflictError(
                f"{MOST_STATES} normal states are the most that can be learned; "
                'run the action "Forget baseline" first'
            )
        return replace(self, wanted=captures, interval=interval)

    def without_learning(self) -> "Condition":
        return replace(self, wanted=0, interval=0, lessons=[])

    def question(self) -> Question:
        if len(self.lessons) + 1 >= self.wanted > 0:
            return {"states": self.states, "lessons": self.lessons}
        return {"states": self.states}

    def after(self, verdict: Verdict, now: str = "") -> "Condition":
        """Return the condition after a verdict. `now` is the time of a change that begins."""
        comparison = verdict.get("comparison")
        if "flaw" in verdict:
            return self
        if "learned" in verdict:
            return Condition([*self.states, verdict["learned"]], latest=comparison)
        if self.wanted:
            return replace(self, lessons=[*self.lessons, verdict["fingerprint"]], latest=comparison)
        return self._after_comparison(comparison, now) if comparison else self

    def _after_comparison(self, comparison: Comparison, now: str) -> "Condition":
        is_over_limit = comparison["deviation"] > 1
        recent, change = [*self.recent, is_over_limit][-RECENT:], self.change
        if is_over_limit and (change or sum(recent) >= _TO_CHANGE):
            change = comparison
        elif change and not any(recent[-_TO_CLEAR:]):
            change = None
        changed_at = (self.changed_at or now) if change else None
        return replace(self, recent=recent, latest=comparison, change=change, changed_at=changed_at)
