"""Remembers what a heater's earlier dips have shown and cost, and spaces the next ones out."""

from dataclasses import dataclass

from .baseline import Baseline, largest_setback
from .controller import FULL_POWER
from .dip import Dip, Verdict, can_show
from .samples import Samples

_WAIT, _MOST_RETRIES = 6, 8
"""Doubt must last for so many samples before a dip. The wait doubles after unclear dips."""
_WARMING_POWER, _STRENGTH_PER_RISE = 15, 1.5
"""A warm sample raises the reading too, so a rise shows a strength only from this power."""
_AMPLE_STRENGTH = 4
"""Other things can move the reading, so a greater strength is believed only where it is needed."""


@dataclass
class DipHistory:
    """What earlier dips have left behind, and the wait for the next."""

    before_dip: float | None = None
    """The reading that a heater at full power has yet to regain."""
    most_setback: float = 0
    strength: float = 0
    """Full power has been seen to gain at least so many degrees in a `rise_time`."""
    needs_long_dip: bool = False
    doubted_for: int = 0
    retries: int = 0

    def setback(self, reading: float) -> float:
        if self.before_dip is None:
            return 0
        return min(max(self.before_dip - reading, 0), self.most_setback)

    def update(self, samples: Samples, baseline: Baseline, reading: float) -> None:
        """Call this for each new sample outside a dip."""
        if not samples.recent_power:  # the load may be changed while the heater is off
            self.strength, self.retries, self.needs_long_dip = 0, 0, False
        elif samples.is_rising and samples.recent_power >= _WARMING_POWER:
            seen = min(_STRENGTH_PER_RISE * samples.recent_rise, _AMPLE_STRENGTH)
            self.strength = max(self.strength, seen)
        if self.before_dip is None or baseline.is_settling:
            return
        setback = self.setback(reading)
        if max(samples.powers) < FULL_POWER or not setback:
            self.before_dip = None
        else:  # a later fall is not the dip's
            self.most_setback = min(self.most_setback, setback + samples.real_change)

    def count_doubt(self, *, is_in_doubt: bool) -> bool:
        """Count one sample, and tell whether the doubt has lasted long enough for a dip."""
        wait: int = _WAIT * 2 ** min(max(self.retries - 1, 0), _MOST_RETRIES)
        self.doubted_for = min(self.doubted_for + 1, wait) if is_in_doubt else 0
        return self.doubted_for == wait

    def begin_dip(self, samples: Samples, reading: float) -> Dip:
        self.before_dip = samples.temperatures[-1] + self.setback(reading)
        self.most_setback = largest_setback(samples.recent_power)
        return Dip(is_retry=bool(self.retries), is_long=self.needs_long_dip)

    def end_dip(self, dip: Dip, verdict: Verdict, samples: Samples, baseline: Baseline) -> None:
        if verdict is Verdict.NEEDLESS:
            return
        self.needs_long_dip = verdict is Verdict.TOO_SHORT
        self.doubted_for = _WAIT if self.needs_long_dip else 0
        if verdict is Verdict.UNCLEAR:
            self.retries = min(self.retries + 1, _MOST_RETRIES)
        elif verdict in (Verdict.FOLLOWS, Verdict.TOO_SMALL):
            baseline.confirm(samples)
            self.retries = 0
        if verdict is Verdict.FOLLOWS:
            seen = dip.strength(samples)
            if can_show(baseline.power / 2, _AMPLE_STRENGTH, samples.noise):
                seen = min(seen, _AMPLE_STRENGTH)
            self.strength = max(self.strength, seen)
