"""Moves a thermostat's working target no faster than `ramp_rate`."""

_MOST_BEHIND = 2.0


class Ramp:
    """Leads the working target from the present reading to the target."""

    def __init__(self) -> None:
        self.position: float | None = None
        """The working target, or None until a ramp has begun."""
        self._target: float | None = None

    @property
    def is_under_way(self) -> bool:
        return self.position is not None and self.position != self._target

    def reset(self) -> None:
        self.position = self._target = None

    def advance(self, target: float, temperature: float, rate: float, seconds: float) -> float:
        """Return the working target after `seconds`. The `rate` is in degrees a minute."""
        if not rate:
            self.position = target
        elif self.position is None or target != self._target:
            self.position = temperature
        else:
            direction = 1 if target > self.position else -1
            behind = direction * (self.position - temperature)
            # After a long wait for a reading, it too stops about where the heater falls behind.
            step = min(rate * seconds / 60, _MOST_BEHIND) if behind <= _MOST_BEHIND else 0
            is_there = step >= abs(target - self.position)
            self.position = target if is_there else self.position + direction * step
        self._target = target
        return self.position
