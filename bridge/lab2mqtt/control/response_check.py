"""Notices a reading that does not follow the power, at any level of power."""

from copy import deepcopy
from dataclasses import asdict
from typing import Any

import voluptuous as vol

from .baseline import Baseline
from .dip import LEAST_POWER, SMALLEST_DIP, Dip, Verdict
from .dip_history import DipHistory
from .rise_check import NEAR_TARGET
from .samples import LEAD_IN, PER_RISE_TIME, Sampler, Samples, downward_bend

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
        vol.Required("baseline"): _fields_of(Baseline),
        vol.Required("history"): _fields_of(DipHistory),
        vol.Required("dip"): vol.Maybe(_fields_of(Dip)),
    },
    _is_consistent,
)
"""The schema of `ResponseCheck.progress`, for the store."""


class ResponseCheck:
    """Fails once the reading has neither fallen with less power nor recovered with more.

    The `Baseline` puts the reading in doubt when it has moved to a place that is not the target,
    when more power has not raised it, or when it stands still. Doubt alone cuts nothing. If it
    lasts, and the reading is not rising, a `Dip` decides.
    """

    def __init__(self, rise_time: float, progress: dict[str, Any] | None = None) -> None:
        self._rise_time = rise_time
        self._progress: dict[str, Any] | None = None
        self._age = 0
        """The number of samples since this start."""
        self._dip: Dip | None = None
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
        return self._history.setback(self._reading)

    @property
    def progress(self) -> dict[str, Any]:
        """What a restart needs to go on. It changes at most 24 times in a `rise_time`."""
        self._progress = self._progress or {
            "rise_time": self._rise_time,
            "samples": asdict(self._samples),
            "baseline": asdict(self._baseline),
            "history": asdict(self._history),
            "dip": self._dip and asdict(self._dip),
        }
        return self._progress

    @property
    def progress_is_urgent(self) -> bool:
        """Whether `progress` should be stored soon, so that a bridge that keeps crashing cuts."""
        is_new = self._age <= PER_RISE_TIME and any(self._samples.powers)
        return is_new or self.is_testing

    def limit(self, wanted: int) -> int:
        """Return the power to apply, in percent."""
        depth = self._dip.depth(self._reading, self._samples) if self._dip else 0
        return min(wanted, max(wanted - depth, LEAST_POWER))

    def read(
        self,
        temperature: float,
        power: float,
        now: float,
        target: float | None,
        *,
        is_full: bool = False,
    ) -> Verdict | None:
        """Return the verdict of a dip that this reading ends.

        `power` is the confirmed mean since the last reading. Manual power has no target. `is_full`
        says that the controller asks for full power, and that nothing else limits it.
        """
        if not self._rise_time:
            return None
        self._reading, verdict = temperature, None
        shortfall = None if target is None else target - self.setback - temperature
        # `RiseCheck` judges full power short of the target, and needs no dip for that.
        may_test = not is_full or (shortfall or 0) <= NEAR_TARGET
        for sample in self._sampler.add(temperature, power, now):
            if sample[1] or any(self._samples.powers):  # a heater that is off writes to no disk
                self._progress = None
            self._samples.append(*sample, keep=LEAD_IN + (self._dip.age + 1 if self._dip else 0))
            self._age += 1
            if self._dip:
                if verdict := self._dip.judge(self._samples, self._history.strength):
                    self._history.end_dip(self._dip, verdict, self._samples, self._baseline)
                    self._dip = self._progress = None
            elif len(self._samples.powers) == LEAD_IN:
                self._baseline.update(self._samples, shortfall)
                self._history.update(self._samples, self._baseline, temperature)
                if not verdict:
                    self._test_if_in_doubt(shortfall, may_test)
        return verdict

    def gap(self) -> None:
        """The reading or the power is unknown. The check pauses until the next `read`."""
        self._sampler.skip()

    def start_afresh(self, *, is_same_sensor: bool) -> None:
        """Forget everything but the sensor's step, without which it might pass for a coarse one."""
        self._load(None, self._samples.step if is_same_sensor else None)

    def _load(self, kept: dict[str, Any] | None, step: float | None = None) -> None:
        self._samples = Samples(**deepcopy(kept["samples"])) if kept else Samples(step=step)
        self._baseline = Baseline(**kept["baseline"]) if kept else Baseline()
        self._history = DipHistory(**kept["history"]) if kept else DipHistory()
        self._dip = Dip(**kept["dip"]) if kept and kept["dip"] else None
        self._sampler = Sampler(self._rise_time, self._samples)
        self._reading = self._history.before_dip or 0.0
        self._progress, self._age = None, 0

    def _test_if_in_doubt(self, shortfall: float | None, may_test: bool) -> None:
        base, samples = self._baseline, self._samples
        has_power = samples.powers[-1] - LEAST_POWER >= SMALLEST_DIP
        is_in_doubt = has_power and base.is_in_doubt(samples, shortfall)
        is_due = self._history.count_doubt(is_in_doubt=is_in_doubt)
        if not (is_due and may_test) or samples.is_rising:
            return
        # A bend that is there already would pass for the dip's.
        is_calm = downward_bend(samples.temperatures) <= samples.noise
        if is_calm and base.may_be_tested(samples, shortfall):
            self._dip = self._history.begin_dip(samples, self._reading)
