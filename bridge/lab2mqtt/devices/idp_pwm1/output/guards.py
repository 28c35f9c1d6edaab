"""Every reason for which an output must go off though no command says so."""

import math

from .failsafe import Failsafe


class Guards:
    def __init__(self, failsafe: Failsafe) -> None:
        self.failsafe = failsafe
        self.off_at = math.inf
        """When an `on_time` ends."""
        self.is_held_off = False
        """By a thermostat's fault."""
        self.regulated = False
        """A thermostat moves the output, so it needs nobody to listen."""

    @property
    def is_timed(self) -> bool:
        return self.off_at < math.inf

    def forbid_power(self, now: float) -> bool:
        return self.is_held_off or (not self.regulated and now >= self.failsafe.deadline()[0])

    def reason_for_off(self, now: float, *, in_touch: bool) -> str | None:
        """None if the output may be on. It is empty where a thermostat gives its own."""
        if self.is_held_off or (self.regulated and not in_touch):
            return ""
        return self.failsafe.deadline()[1] if self.forbid_power(now) else None

    def demand_off_at_stop(self, *, leaving: bool) -> bool:
        return self.is_timed or self.regulated or (leaving and self.failsafe.acts_on_exit)

    def deadlines(self) -> list[float]:
        return [self.off_at, self.failsafe.deadline()[0]]
