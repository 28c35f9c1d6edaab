"""One test of a heater: the power dips for a while, and the reading must show it."""

from dataclasses import dataclass
from enum import Enum, auto
from statistics import fmean

from .controller import FULL_POWER
from .samples import LEAD_IN, Samples, downward_bend, upward_bend

LEAST_POWER = 1
"""A dip never goes to 0, which would mean that the heater is switched off."""
_LONGEST_DIP, _RECOVERY = 30, 18
"""With the lead-in, these samples leave a little room in three `rise_time`."""
_DOUBLING = 3
"""The dip begins at 1 % and doubles in so many samples, so that a strong heater loses little."""
SMALLEST_DIP = 3
_CLEAR, _OLD_BEND = 1.5, 1.3
"""A bend is clear when it is 1.5 times the noise. One in the lead-in must stay below that."""
_CREDIBLE = 4
"""The dip ends at a clear bend, so more than this many times the noise may have another cause."""
_PROVABLE = 1.25
"""A dip proves something only if the least bend of a sound heater is this many times the noise."""
_NO_RESPONSE, _LARGEST_NO_RESPONSE = 0.4, 0.4
"""A bend counts as none up to this share of that least bend, and up to this many degrees."""


class Verdict(Enum):
    """What a dip has shown about the reading."""

    FOLLOWS = auto()
    IGNORES = auto()
    UNCLEAR = auto()
    """Something else has disturbed the reading or the power, so the dip must be repeated."""
    TOO_SMALL = auto()
    """The power is too low for a dip that is sure to show, so a repeat would not help."""
    NEEDLESS = auto()
    """The reading has begun to rise or had bent already, or the power has been switched off."""


def can_show(depth: float, sensitivity: float, noise: float) -> bool:
    """Whether a sound heater is sure to show a dip of `depth` percent above the noise."""
    return depth >= SMALLEST_DIP and _least_bend(depth, sensitivity) >= _PROVABLE * noise


def _least_bend(depth: float, sensitivity: float) -> float:
    """Full power gains two degrees in a well-chosen `rise_time`, and a bend shows half of a gain.

    Only half of a measured `sensitivity` is relied on.
    """
    return depth / FULL_POWER * max(1, sensitivity / 2)


@dataclass
class Dip:
    """Lowers the power until the reading bends down, and then waits for it to bend up again.

    It looks at bends, and not at falls and rises, because the reading may be on its way anyhow: the
    room drifts, a door is open, or a fallen probe is cooling.
    """

    is_retry: bool
    """A retry asks for twice the bend, in case noise has ended the last dip early."""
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
        return round(2 ** (self.age / _DOUBLING))

    def _clear_bend(self, samples: Samples) -> float:
        return _CLEAR * samples.noise * (2 if self.is_retry else 1)

    def fits(self, sample_count: int) -> bool:
        """Whether a stored dip is one that `judge` could have left behind."""
        ended_at = self.age if self.ended_at is None else self.ended_at
        return sample_count == LEAD_IN + self.age and ended_at <= min(self.age, _LONGEST_DIP)

    def sensitivity(self, samples: Samples) -> float:
        """The least bend, in degrees, that a dip of 100 % would make, going by this one."""
        before, bend = samples.first(LEAD_IN), downward_bend(samples.temperatures)
        if abs(before.trend) * LEAD_IN > 2 * samples.noise:
            return 0  # a reading that was on its way may have bent by itself
        depth = max(before.recent_power - min(samples.powers), SMALLEST_DIP)
        return round(min(bend, _CREDIBLE * samples.noise) * FULL_POWER / depth, 1)

    def judge(self, samples: Samples, sensitivity: float) -> Verdict | None:
        """Call this for each new sample, with all since the lead-in. None means that it goes on."""
        self.age += 1
        seen, clear = samples.temperatures, self._clear_bend(samples)
        if not self.has_fallen and downward_bend(seen[:LEAD_IN]) > _OLD_BEND * samples.noise:
            return Verdict.NEEDLESS  # the noise was overrated when the dip began
        self.has_fallen = self.has_fallen or downward_bend(seen) >= clear
        if not self.has_fallen and (samples.is_rising or not samples.powers[-1]):
            return Verdict.NEEDLESS
        if self.ended_at is None:
            if self.has_fallen or self.age >= _LONGEST_DIP:
                self.ended_at = self.age
            return None
        since_end = seen[LEAD_IN + self.ended_at - 2 :]
        if self.has_fallen and max(upward_bend(since_end), seen[-1] - min(since_end)) >= clear:
            return Verdict.FOLLOWS
        is_sinking = self.has_fallen and seen[-1] < seen[-LEAD_IN] - samples.noise
        if self.age - self.ended_at < _RECOVERY * (2 if is_sinking else 1):
            return None
        if not can_show(samples.recent_power - LEAST_POWER, sensitivity, samples.least_noise):
            return Verdict.TOO_SMALL
        is_ignored = self.ended_at == _LONGEST_DIP and _is_ignored(samples, sensitivity)
        return Verdict.IGNORES if is_ignored else Verdict.UNCLEAR


def _is_ignored(samples: Samples, sensitivity: float) -> bool:
    """The confirmed power counts, since the user or the dimmer may have spoiled the dip."""
    depth = samples.recent_power - min(_running_means(samples.powers[LEAD_IN:], LEAD_IN))
    smooth = _running_means(samples.temperatures, 3)
    share = _NO_RESPONSE * _least_bend(depth, sensitivity)
    tolerance = max(samples.noise, min(share, _LARGEST_NO_RESPONSE))
    return (
        can_show(depth, sensitivity, samples.noise)
        and downward_bend(smooth) <= tolerance
        and upward_bend(smooth[2 - _RECOVERY - LEAD_IN :]) <= tolerance
    )


def _running_means(values: list[float], count: int) -> list[float]:
    return [fmean(values[index : index + count]) for index in range(len(values) - count + 1)]
