"""The ways in which tuning ends without a result."""

from typing import Literal

from lab2mqtt.errors import ConflictError

Reason = Literal["too_weak", "no_response", "too_noisy", "slow_sensor", "too_close", "disturbed"]


class TuningError(ConflictError):
    """Tuning cannot conclude. The message tells the user why, and what to do."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


def slow_sensor() -> TuningError:
    return TuningError(
        "slow_sensor",
        "the sensor is too slow for this heater: the temperature moves too far between two "
        "readings; make the sensor report more often",
    )
