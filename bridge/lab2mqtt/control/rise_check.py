"""Notices full power that warms nothing, as when the probe has fallen off."""

from collections import deque
from statistics import fmean

NEAR_TARGET = 0.5
"""Within this distance of the target, a heater may need full power and not rise."""
_LEAST_RISE = 1.0
_REAL_DROP = 2.0
"""After a drop of this size, the rise is measured from the new low."""
_SMOOTHING_SHARE, _LONGEST_SMOOTHING = 0.1, 30.0
"""The readings are averaged over this share of `rise_time`, so that noise is no rise."""


class RiseCheck:
    """Fails once the temperature has not risen by a degree in `rise_time` at full power."""

    def __init__(self, rise_time: float, base: float | None = None, spent: float = 0) -> None:
        self._rise_time = rise_time
        self.base = base
        """The temperature from which it must rise."""
        self.spent = spent
        """Seconds at full power since then."""
        self._rested = 0.0
        self._recent: deque[tuple[float, float]] = deque()
        self._smoothing = min(_SMOOTHING_SHARE * rise_time, _LONGEST_SMOOTHING)
        self._is_smooth = self._base_is_rough = False
        """Just after a start, the mean rests on too few readings."""

    def full_power_for(self, seconds: float) -> None:
        self.spent, self._rested = self.spent + seconds, 0

    def switched_off_for(self, seconds: float) -> None:
        self._rested += seconds
        if self._rested >= self._rise_time:
            self.start_afresh()

    def start_afresh(self) -> None:
        self.base, self.spent = None, 0

    def read(self, reading: float, now: float) -> None:
        self._recent.append((now, reading))
        while now - self._recent[0][0] > self._smoothing:
            self._recent.popleft()
            self._is_smooth = True
        self._base_is_rough &= not self._is_smooth

    def fails(self, target: float) -> bool:
        reading = self._recent[-1][1]
        temperature = round(fmean(value for _, value in self._recent), 6)
        if not self._rise_time or target - temperature <= NEAR_TARGET:
            self.start_afresh()
            return False
        if self.base is None or not self.spent or self._base_is_rough:
            self.base, self._base_is_rough = temperature, not self._is_smooth
        elif self._is_smooth and _has_risen(self.base, temperature):
            self.base, self.spent = temperature, 0
        elif self._is_smooth and round(self.base - temperature, 6) >= _REAL_DROP:
            self.base = temperature
        # The mean lags, and a rise that has only just come counts.
        looks_well = _has_risen(self.base, reading) or target - reading <= NEAR_TARGET
        return self.spent >= self._rise_time and not looks_well


def _has_risen(base: float, temperature: float) -> bool:
    return round(temperature - base, 6) >= _LEAST_RISE
