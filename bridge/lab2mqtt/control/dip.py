"""One test of a heater: the power dips for a while, and the reading must show it."""

import math
from dataclasses import dataclass
from enum import Enum, auto
from statistics import fmean

from .controller import FULL_POWER
from .samples import LEAD_IN, Samples, downward_bend, upward_bend

# Durations are counted in samples. A strength is the degrees that full power gains in a rise_time.
LEAST_POWER = 1
"""A dip never goes to 0, which would mean that the heater is switched off."""
SMALLEST_DIP = 3
_LENGTH, _RECOVERY = 30, 18
"""With the lead-in, these leave half a `rise_time` to spare in three."""
_LONG_LENGTH, _LONG_RECOVERY, _LONG_EFFECT = 72, 36, 3
"""A long dip bends a weak heater's reading three times as much."""
_DOUBLING = 3
"""The dip begins at 1 % and doubles in so many samples, so that a strong heater loses little."""
_CLEAR, _OLD_BEND = 1.5, 1.3
"""A bend is clear when it is 1.5 times the noise. One in the lead-in must stay below that."""
_CREDIBLE = 4
"""The dip ends at a clear bend, so more than this many times the noise may have another cause."""
_LEAST_STRENGTH = 1
"""`RiseCheck` would cut any weaker heater."""
_SMOOTHING, _PROVABLE = 5, 1.5
"""A sound heater's least bend must be 1.5 times the noise that is left in a mean of 5 samples."""


class Verdict(Enum):
    """What a dip has shown about the reading."""

    FOLLOWS = auto()
    IGNORES = auto()
    UNCLEAR = auto()
    """Something else has disturbed the reading or the power, so the dip must be repeated."""
    TOO_SHORT = auto()
    """At this low power, only a long dip is sure to show."""
    TOO_SMALL = auto()
    """The power is too low for any dip to be sure to show, so a repeat would not help."""
    NEEDLESS = auto()
    """The reading has begun to rise or had bent already, or the power has been switched off."""


def can_show(depth: float, strength: float, noise: float) -> bool:
    """Whether a sound heater is sure to show a dip of `depth` percent above the noise."""
    return depth >= SMALLEST_DIP and _least_bend(depth, strength) >= _PROVABLE * noise


def _least_bend(depth: float, strength: float) -> float:
    return depth / FULL_POWER * max(strength, _LEAST_STRENGTH) / 2


@dataclass
class Dip:
    """Lowers the power until the reading bends down, and then waits for it to come up again.

    It looks at bends, and not at falls and rises, because the reading may be on its way anyhow: the
    room drifts, a door is open, or a fallen probe is cooling.
    """

    is_retry: bool
    """A retry asks for twice the bend, in case noise has ended the last dip early."""
    is_long: bool
    age: int = 0
    """The number of samples since the dip began."""
    ended_at: int | None = None
    """The age at which the power was restored."""
    has_fallen: bool = False

    def depth(self, reading: float, samples: Samples) -> int:
        """The percentage points by which the power is lowered now."""
        # A quick heater would lose degrees before the next sample is complete.
        expected = samples.temperatures[-1] + 2 * min(samples.first(LEAD_IN).trend, 0)
        if self.ended_at is not None or expected - reading > self._clear_bend(samples):
            return 0
        return min(round(2 ** (self.age / _DOUBLING)), FULL_POWER)

    def fits(self, sample_count: int) -> bool:
        """Whether a stored dip is one that `judge` could have left behind."""
        ended_at = self.age if self.ended_at is None else self.ended_at
        has_ended_in_time = min(self.age, 1) <= ended_at <= min(self.age, self._length)
        return sample_count == LEAD_IN + self.age and has_ended_in_time

    def strength(self, samples: Samples) -> float:
        """The least strength of a heater that has answered this dip as it did."""
        before, bend = samples.first(LEAD_IN), downward_bend(samples.temperatures)
        if self.is_long or abs(before.trend) * LEAD_IN > 2 * samples.noise:
            return 0  # the reading may have bent by itself
        depth = max(before.recent_power - min(samples.powers), SMALLEST_DIP)
        return round(min(bend, _CREDIBLE * samples.noise) * FULL_POWER / depth, 1)

    def judge(self, samples: Samples, strength: float) -> Verdict | None:
        """Call this for each new sample, with all since the lead-in. None means that it goes on."""
        self.age += 1
        seen, clear = samples.temperatures, self._clear_bend(samples)
        if not self.has_fallen and downward_bend(seen[:LEAD_IN]) > _OLD_BEND * samples.noise:
            return Verdict.NEEDLESS  # the noise was overrated when the dip began
        self.has_fallen = self.has_fallen or downward_bend(seen) >= clear
        if not self.has_fallen and (samples.is_rising or not samples.powers[-1]):
            return Verdict.NEEDLESS
        if self.ended_at is None:
            if self.has_fallen or self.age >= self._length:
                self.ended_at = self.age
            return None
        since_end = seen[LEAD_IN + self.ended_at - 2 :]
        if self.has_fallen and max(upward_bend(since_end), seen[-1] - min(since_end)) >= clear:
            return Verdict.FOLLOWS
        is_sinking = self.has_fallen and seen[-1] < seen[-LEAD_IN] - samples.noise
        if self.age - self.ended_at < (_LONG_RECOVERY if is_sinking or self.is_long else _RECOVERY):
            return None
        return self._without_an_answer(samples, max(strength, _LEAST_STRENGTH))

    @property
    def _length(self) -> int:
        return _LONG_LENGTH if self.is_long else _LENGTH

    def _clear_bend(self, samples: Samples) -> float:
        return _CLEAR * samples.noise * (2 if self.is_retry else 1)

    def _without_an_answer(self, samples: Samples, strength: float) -> Verdict:
        deepest, in_a_long_dip = samples.recent_power - LEAST_POWER, _LONG_EFFECT * strength
        if not can_show(deepest, in_a_long_dip, samples.least_noise):
            return Verdict.TOO_SMALL
        if self.has_fallen:
            return Verdict.UNCLEAR
        hidden = _hidden_bend(samples)
        if not (self.is_long or can_show(deepest, strength, hidden)):
            return Verdict.TOO_SHORT if self._is_straight(samples, math.inf) else Verdict.UNCLEAR
        depth = self._confirmed_depth(samples.powers)
        strength = in_a_long_dip if self.is_long else strength
        is_straight = self._is_straight(samples, _least_bend(depth, strength) / _PROVABLE)
        is_ignored = is_straight and can_show(depth, strength, hidden)
        return Verdict.IGNORES if is_ignored else Verdict.UNCLEAR

    def _confirmed_depth(self, powers: list[float]) -> float:
        """The smaller of the power's two steps. A command or the dimmer may have spoiled either."""
        before = max(_running_means(powers[: 2 * LEAD_IN], LEAD_IN // 2))
        after = min(_running_means(powers[-LEAD_IN:], LEAD_IN // 2))
        return min(before, after) - min(_running_means(powers[LEAD_IN:], self._length - _RECOVERY))

    def _is_straight(self, samples: Samples, largest_bend: float) -> bool:
        smooth = _running_means(samples.temperatures, _SMOOTHING)
        noise = min(samples.noise, largest_bend)
        if self.is_long:  # a curve of this length could hide the dip
            return max(downward_bend(smooth), upward_bend(smooth)) <= noise
        # A fallen probe may still be cooling, but ever more slowly.
        early, late = upward_bend(smooth[:-_LENGTH]), upward_bend(smooth[-_LENGTH:])
        return downward_bend(smooth) <= noise and late <= max(noise, early / 4)


def _hidden_bend(samples: Samples) -> float:
    """The largest bend that the readings could have failed to show."""
    if len(set(samples.temperatures[LEAD_IN // 2 :])) == 1:
        return samples.least_noise * 2 / 3  # even a single step would have shown
    # A reading that is on its way may be curved, and the curve may cancel the dip's bend.
    late = _running_means(samples.temperatures[-_LENGTH:], _SMOOTHING)
    return max(samples.smooth_noise, (max(late) - min(late)) / 2)


def _running_means(values: list[float], count: int) -> list[float]:
    return [fmean(values[index : index + count]) for index in range(len(values) - count + 1)]
