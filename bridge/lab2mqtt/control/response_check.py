"""Notices a reading that does not follow the power, at any level of power."""

from copy import deepcopy
from dataclasses import asdict, dataclass
from typing import Any

import voluptuous as vol

from .controller import FULL_POWER
from .dip import LEAST_POWER, SMALLEST_DIP, Dip, Verdict, can_show
from .rise_check import NEAR_TARGET
from .samples import LEAD_IN, PER_RISE_TIME, Sampler, Samples, downward_bend

# Durations are counted in samples, temperatures in the sensor's unit, and powers in percent.
_WAIT, _MOST_RETRIES = 6, 8
"""Doubt must last this long before a dip. The wait doubles if dips keep ending unclear."""
_STILL = 8
"""A reading that has not changed at all for this long stands still."""
_ROOM_DRIFT = 0.4 / PER_RISE_TIME
_DRIFT_DECAY = 0.995
_NEARLY_FULL, _CREEPING_POWER = 95, 3
_LARGEST_SETBACK = 3.0


@dataclass
class _Baseline:
    """Where the reading and the power were last known to fit together."""

    temperature: float | None = None
    """It follows the reading by at most `drift` in a sample. None until there is evidence."""
    drift: float = _ROOM_DRIFT
    power: float = 0
    """The least power that has held the reading since it last rose or passed a dip."""
    held: float = 0
    """The reading at that power."""
    still_power: float = 0
    """The power when the reading last changed."""
    may_stay_short: bool = False
    """Whether a dip has shown that the reading is sound where it stands, short of the target."""
    settling: int = 0
    """The samples for which a controller may still be making up for the last dip."""
    before_dip: float | None = None
    """The reading that a heater at full power has yet to regain after a dip."""
    sensitivity: float = 0
    """What a dip at low power has shown of the heater's strength; see `Dip.sensitivity`."""
    doubted_for: int = 0
    retries: int = 0


_NUMBER = vol.All(vol.Any(int, float), vol.Range(-1e9, 1e9))
_COUNT = vol.All(int, vol.Range(0, 10**6))
_RULES = {
    bool: bool,
    int: _COUNT,
    int | None: vol.Maybe(_COUNT),
    float: _NUMBER,
    float | None: vol.Maybe(_NUMBER),
    list[float]: [_NUMBER],
}


def _fields_of(kind: type) -> dict[vol.Required, Any]:
    return {vol.Required(name): _RULES[each] for name, each in kind.__annotations__.items()}


def _is_consistent(progress: dict[str, Any]) -> dict[str, Any]:
    count, dip = len(progress["samples"]["temperatures"]), progress["dip"]
    if count != len(progress["samples"]["powers"]):
        raise vol.Invalid("each sample needs a temperature and a power")
    if dip and not Dip(**dip).fits(count):
        raise vol.Invalid("the dip does not fit its samples")
    return progress


PROGRESS = vol.All(
    {
        vol.Required("rise_time"): _NUMBER,
        vol.Required("samples"): _fields_of(Samples),
        vol.Required("baseline"): _fields_of(_Baseline),
        vol.Required("dip"): vol.Maybe(_fields_of(Dip)),
    },
    _is_consistent,
)
"""The schema of `ResponseCheck.progress`, for the store."""


class ResponseCheck:
    """Fails once the reading has neither fallen with less power nor recovered with more.

    The reading is in doubt when it has moved to a place that is not the target, when more power has
    not raised it, or when it stands still. Doubt alone cuts nothing. If it lasts, and the reading
    is not rising, a `Dip` decides.
    """

    def __init__(self, rise_time: float, progress: dict[str, Any] | None = None) -> None:
        self._rise_time = rise_time
        self._progress: dict[str, Any] | None = None
        self._age = 0
        """The number of samples since this start."""
        self._load(progress if progress and progress["rise_time"] == rise_time else None)

    @property
    def is_testing(self) -> bool:
        return self._dip is not None

    @property
    def setback(self) -> float:
        """The degrees that dips have cost and that are not yet regained.

        A heater that only just holds its target regains them slowly, so `RiseCheck` must not count
        them as a shortfall.
        """
        if (before := self._baseline.before_dip) is None:
            return 0
        return min(max(before - self._reading, 0), _LARGEST_SETBACK)

    @property
    def progress(self) -> dict[str, Any]:
        """What a restart needs to go on. It changes at most 24 times in a `rise_time`."""
        self._progress = self._progress or {
            "rise_time": self._rise_time,
            "samples": asdict(self._samples),
            "baseline": asdict(self._baseline),
            "dip": self._dip and asdict(self._dip),
        }
        return self._progress

    @property
    def progress_is_urgent(self) -> bool:
        """Whether `progress` should be stored soon, so that a bridge that keeps crashing cuts."""
        is_new = self._age <= PER_RISE_TIME and any(self._samples.powers)
        return is_new or self.is_testing or bool(self._baseline.doubted_for)

    def limit(self, wanted: int) -> int:
        """Return the power to apply, in percent."""
        depth = self._dip.depth(self._reading, self._samples) if self._dip else 0
        return min(wanted, max(wanted - depth, LEAST_POWER))

    def read(self, temperature: float, power: float, now: float, target: float | None) -> None:
        """`power` is the confirmed mean since the last reading. Manual power has no target."""
        if not self._rise_time or self.has_failed:
            return
        self._reading = temperature
        self._shortfall = shortfall = None if target is None else target - temperature
        # `RiseCheck` judges full power short of the target, and needs no dip for that.
        may_test = power < FULL_POWER or (shortfall or 0) - self.setback <= NEAR_TARGET
        for sample in self._sampler.add(temperature, power, now):
            self._samples.append(*sample, keep=LEAD_IN + (self._dip.age + 1 if self._dip else 0))
            self._age, self._progress = self._age + 1, None
            if self._dip:
                self._go_on_testing(self._dip)
            elif len(self._samples.powers) == LEAD_IN and not self.has_failed:
                self._update_baseline()
                self._test_if_in_doubt(may_test)

    def gap(self) -> None:
        """The reading or the power is unknown. The check pauses until the next `read`."""
        self._sampler.skip()

    def start_afresh(self) -> None:
        """Forget everything, after a failure or when the readings have a new meaning."""
        self._load(None)

    def _load(self, kept: dict[str, Any] | None) -> None:
        self.has_failed = False
        self._samples = Samples(**deepcopy(kept["samples"])) if kept else Samples()
        self._baseline = _Baseline(**kept["baseline"]) if kept else _Baseline()
        self._dip = Dip(**kept["dip"]) if kept and kept["dip"] else None
        self._sampler = Sampler(self._rise_time, self._samples)
        self._reading = self._baseline.before_dip or 0.0
        self._shortfall: float | None = None
        self._progress, self._age = None, 0

    def _update_baseline(self) -> None:
        base, samples = self._baseline, self._samples
        temperature, power = samples.temperatures[-1], samples.recent_power
        base.drift = max(base.drift * _DRIFT_DECAY, _ROOM_DRIFT)
        if self._shortfall is not None and abs(self._shortfall) <= NEAR_TARGET:
            base.temperature = temperature
        elif base.temperature is not None and not self._has_moved:
            base.temperature += min(max(temperature - base.temperature, -base.drift), base.drift)
        if samples.unchanged <= 1:
            base.still_power = samples.powers[-1]
        if not base.settling and (self._shortfall or 0) < samples.noise:
            base.may_stay_short = False
        if not power:  # the load may be changed while the heater is off
            base.sensitivity = base.retries = 0
        if base.settling:
            base.settling -= 1
            return
        if samples.is_rising or temperature - base.held >= samples.real_change:
            base.power, base.held = min(max(power, samples.powers[-1]), _NEARLY_FULL), temperature
        elif power <= base.power:
            base.power, base.held = power, temperature
        if max(samples.powers) < FULL_POWER or not self.setback:
            base.before_dip = None

    @property
    def _has_moved(self) -> bool:
        known, samples = self._baseline.temperature, self._samples
        return known is None or abs(samples.temperatures[-1] - known) >= samples.real_change

    @property
    def _power_has_grown(self) -> bool:
        """A power may wander by a few points. Near full power there is less room."""
        base = self._baseline
        margin = min(4 + base.power / 10, max(2, (FULL_POWER - base.power) / 2))
        return not base.settling and self._samples.recent_power - base.power > margin

    @property
    def _stands_still(self) -> bool:
        """A sensor without noise stands still on a sound heater, as long as the power does too."""
        base, samples = self._baseline, self._samples
        is_short = (self._shortfall or 0) >= 2 * samples.noise and not base.may_stay_short
        has_crept = abs(samples.powers[-1] - base.still_power) >= _CREEPING_POWER
        return samples.unchanged >= _STILL and (is_short or has_crept)

    def _test_if_in_doubt(self, may_test: bool) -> None:
        base, samples = self._baseline, self._samples
        is_in_doubt = self._has_moved or self._power_has_grown or self._stands_still
        has_power = samples.powers[-1] - LEAST_POWER >= SMALLEST_DIP
        if not (is_in_doubt and has_power):
            base.doubted_for = 0
            return
        wait = _WAIT * 2 ** min(max(base.retries - 1, 0), _MOST_RETRIES)
        base.doubted_for = min(base.doubted_for + 1, wait)
        # A bend that is there already would pass for the dip's.
        is_calm = downward_bend(samples.temperatures) <= samples.noise and not samples.is_rising
        if base.doubted_for == wait and is_calm and may_test:
            self._dip = Dip(is_retry=bool(base.retries))
            base.before_dip = samples.temperatures[-1] + self.setback

    def _go_on_testing(self, dip: Dip) -> None:
        base, samples = self._baseline, self._samples
        if not (verdict := dip.judge(samples, base.sensitivity)):
            return
        self._dip, base.doubted_for = None, 0
        if verdict is Verdict.IGNORES:
            self.has_failed = True
        elif verdict is Verdict.UNCLEAR:
            base.retries = min(base.retries + 1, _MOST_RETRIES)
        elif verdict is not Verdict.NEEDLESS:
            before = samples.first(LEAD_IN)
            base.held, base.power = before.temperatures[-1], before.recent_power
            base.temperature = base.held + before.trend * dip.age
            base.drift = 1.5 * abs(before.trend)
            base.settling, base.retries = PER_RISE_TIME, 0
            base.still_power, base.may_stay_short = samples.powers[-1], True
            if verdict is Verdict.FOLLOWS and not can_show(base.power, 0, samples.noise):
                base.sensitivity = dip.sensitivity(samples)
