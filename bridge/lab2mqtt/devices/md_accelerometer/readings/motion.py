"""Converts the sensor's counts to g, and reports them."""

import math
from collections import deque
from collections.abc import Callable, Container, Mapping
from statistics import fmean

import voluptuous as vol

from lab2mqtt.errors import ConflictError
from lab2mqtt.reporter import Reporter
from lab2mqtt.store import StoreSection

from ..counts import (
    FULL_SCALE_COUNTS,
    LEAST_COUNTS_PER_G,
    PEAK_NAMES,
    Counts,
    Peaks,
    furthest,
    same_scale,
)
from ..entities import AXES, MOTION, OPTIONS
from ..protocol import FULL_SCALES

DEAD_BAND = 0.05
"""In g. Chips of this kind show some 0.03 g of noise, peak to peak."""
MEAN_DEAD_BAND = 0.01
TILT_DEAD_BAND = 0.5
_TOLERANCE = 0.1
"""How far from 1 g a resting sensor may read."""
_STEADY_MEANS = 3
_STEADY = 0.02
_AT_REST = 0.1
"""The largest peak-to-peak span, in g, that still counts as rest."""
_STORED = {str: vol.All(vol.Any(float, int), vol.Range(min=1))}


class MotionReporter:
    """Gathers the latest sample, the latest mean and the extreme peaks between two reports.

    It reports them in g, with the vibration, the pitch and the roll that follow from them.
    """

    def __init__(self, reporter: Reporter) -> None:
        self._reporter = reporter
        self.current: Counts | None = None
        self.mean: Counts | None = None
        self._highest: Counts | None = None
        self._lowest: Counts | None = None
        self._reference: Counts | None = None
        """What gravity read when the range was last confirmed."""

    def add_peaks(self, peaks: Peaks) -> None:
        self._highest = furthest(1, peaks.highest, self._highest)
        self._lowest = furthest(-1, peaks.lowest, self._lowest)

    def discard(self) -> None:
        """Forget what was gathered, since it may have been measured in another range."""
        self.current = self.mean = self._highest = self._lowest = self._reference = None

    def unknown(self, *kinds: str) -> None:
        """Make the entities unknown whose keys begin with one of these, or all if none is given."""
        self._reporter.unknown(*(each.key for each in MOTION if each.key.startswith(kinds or "")))

    def on_scale_confirmed(self, counts_per_g: float) -> None:
        reference = self.current
        # The mean lies amid the vibration, but lags behind a change of range.
        if reference and self.mean and same_scale(reference, self.mean):
            reference = self.mean
        shows_gravity = reference and 0.5 < math.hypot(*reference) / counts_per_g < 1.5
        self._reference = reference if shows_gravity else None

    def proves_same_scale(self) -> bool:
        """Tell whether gravity still reads as it did when the range was last confirmed."""
        if (reference := self._reference) is None:
            return False
        gathered = filter(None, (self.current, self.mean, self._highest, self._lowest))
        return all(same_scale(counts, reference) for counts in gathered)

    def report(self, counts_per_g: float, *, without: Container[str]) -> None:
        if self.current:
            self._report_axes("acceleration", self.current, counts_per_g, DEAD_BAND)
        if self._highest and self._lowest:
            sides = {1: self._highest, -1: self._lowest}
            readable = {sign: key for sign, key in PEAK_NAMES.items() if key not in without}
            for sign, key in readable.items():
                self._report_axes(key, sides[sign], counts_per_g, DEAD_BAND, peak=sign)
            if readable == PEAK_NAMES:
                vibration = round(Peaks(self._highest, self._lowest).span / counts_per_g, 4)
                self._reporter.report("vibration", vibration, DEAD_BAND, peak=1)
            self._highest = self._lowest = None
        if self.mean:
            self._report_axes("mean", self.mean, counts_per_g, MEAN_DEAD_BAND)
            self._report_angles(self.mean)
        self.current = self.mean = None

    def _report_axes(
        self, key: str, counts: Counts, counts_per_g: float, dead_band: float, peak: int = 0
    ) -> None:
        for axis, count in zip(AXES, counts, strict=True):
            value = round(count / counts_per_g, 4)
            self._reporter.report(f"{key}_{axis}", value, dead_band, peak=peak)

    def _report_angles(self, mean: Counts) -> None:
        if not any(mean):
            self._reporter.unknown("pitch", "roll")
            return
        x, y, z = mean
        # Each is an axis's angle above the horizontal, which no mounting makes unstable.
        for key, along, across in (("pitch", x, (y, z)), ("roll", y, (x, z))):
            angle = math.degrees(math.atan2(along, math.hypot(*across)))
            self._reporter.report(key, round(angle, 1), TILT_DEAD_BAND)


class Scale:
    """Knows how many counts make 1 g in each range, and checks that against gravity.

    A number from the configuration wins over a calibrated one, and that over the assumed one.
    """

    def __init__(
        self,
        configured: Mapping[str, float],
        storage: StoreSection,
        set_problem: Callable[[str, str | None], None],
        code: int | None = None,
    ) -> None:
        self.code = code
        """The code of the range that the sensor was last known to be in."""
        self._configured, self._storage, self._set_problem = configured, storage, set_problem
        self._calibrated: dict[str, float] = storage.get("counts_per_g", _STORED, {})
        self._means: deque[Counts] = deque(maxlen=_STEADY_MEANS)

    @property
    def full_scale(self) -> int:
        return FULL_SCALES[self.code or 0]

    @property
    def range_name(self) -> str:
        return OPTIONS["full_scale"][self.code or 0]

    @property
    def counts_per_g(self) -> float:
        name, assumed = self.range_name, FULL_SCALE_COUNTS / self.full_scale
        return self._configured.get(name) or self._calibrated.get(name) or assumed

    def check_gravity(self, mean: Counts) -> None:
        """Raise a problem if a few means in a row agree, but do not read about 1 g."""
        self._means.append(mean)
        size = math.hypot(*mean)
        steady = all(math.dist(mean, each) <= _STEADY * size for each in self._means)
        if len(self._means) == _STEADY_MEANS and steady:
            gravity = size / self.counts_per_g
            explanation = (
                f"at rest it reads {gravity:.2f} g, not 1 g, so all its values at "
                f"a full scale of {self.range_name} are wrong by the same factor; "
                'keep it still and run the action "Calibrate"'
            )
            mismatch = abs(gravity - 1) > _TOLERANCE
            self._set_problem("scale_mismatch", explanation if mismatch else None)

    def clear_mismatch(self) -> None:
        self._set_problem("scale_mismatch", None)

    def require_not_configured(self) -> None:
        if (name := self.range_name) in self._configured:
            raise ConflictError(
                f"the configuration already gives the calibration for a full scale of {name}; "
                "to calibrate, first remove that range from the key counts_per_g"
            )

    async def store(self, counts_per_g: float) -> None:
        calibrated = {**self._calibrated, self.range_name: counts_per_g}
        await self._storage.commit(counts_per_g=calibrated)
        self._calibrated = calibrated
        self.clear_mismatch()


def measure_gravity(samples: list[Counts], peaks: list[Counts]) -> float:
    """Return the counts that make 1 g. The peaks show movement that fell between the samples."""
    size = math.hypot(*map(fmean, zip(*samples, strict=True)))
    span = max(max(axis) - min(axis) for axis in zip(*samples, *peaks, strict=True))
    if span > max(_AT_REST * size, 2):
        raise ConflictError("the sensor is moving; stop the machine and calibrate again")
    if size < LEAST_COUNTS_PER_G:
        raise ConflictError("the sensor shows no gravity, so there is nothing to calibrate against")
    return round(size, 1)
