"""What a tuning run hands to the fit."""

from dataclasses import dataclass

from lab2mqtt.control.series import Sample


@dataclass(frozen=True)
class StepResponse:
    """The temperatures and powers of a run, in a few hundred samples at most."""

    samples: tuple[Sample, ...]
    power_before: int
    """The power in percent before the first sample."""
    fall_before: float
    """The degrees that it was losing in a second, at about the first sample, or 0 if unknown."""
    target: float
    unit: str
    noise: float
    interval: float
    """The least time between two readings."""
    heated_for: float
    """The heat-up's energy, in seconds of full power."""
    time_to_peak: float
    """The seconds from the end of the heat-up to the highest temperature."""
