"""A PI controller for a heater."""

FULL_POWER = 100
_WARM_ROOM = {"°C": 25, "°F": 77}
_LEAST_LIFT = 2.0
"""A target is taken to be at least so many degrees above the room."""
_NEAR = 2.5
"""Within its band and so many degrees more, a heater is at its target."""
_FADE_TIME = 10.0


def holding_share(temperature: float, target: float, unit: str) -> float:
    """Return the share of a target's holding power that a lower temperature surely needs."""
    lift = max(target - _WARM_ROOM[unit], _LEAST_LIFT)
    return min(max(1 - (target - temperature) / lift, 0), 1)


class PiController:
    """Turns the distance from the target into a power in percent.

    The power is proportional to that distance, and full at a distance of `band`. An integral adds
    the power that holds the target, and grows faster with a shorter `integral_time`.
    """

    def __init__(
        self, band: float, integral_time: float, integral: float = 0, target: float | None = None
    ) -> None:
        self._band, self._integral_time = band, integral_time
        self.integral = integral if integral_time else 0
        """The power, in percent, that holds the target."""
        self.target = target
        """The target for which the integral was learned."""
        self._bump = self._fade_left = 0.0

    def forget(self) -> None:
        self.integral = self._bump = 0

    def aim(self, target: float, temperature: float, unit: str) -> None:
        """Keep only as much of the integral as cannot push the heater past a new target."""
        if self.target is not None and target != self.target:
            is_near = abs(temperature - self.target) <= self._band + _NEAR
            self.integral *= holding_share(target, self.target, unit) if is_near else 0
        self.target = target

    def take_over(self, power: float, shortfall: float) -> None:
        """Go on from the power that another controller gave, with no bump."""
        proportional = FULL_POWER * shortfall / self._band
        if self._integral_time and 0 < power < FULL_POWER:
            self.integral = _limited(power - proportional)
        # What the integral cannot make up for fades away.
        self._bump, self._fade_left = power - _limited(proportional + self.integral), _FADE_TIME

    def power(self, shortfall: float, seconds: float) -> int:
        """`seconds` is how long the last power has been in force since the last call."""
        proportional = FULL_POWER * shortfall / self._band
        if self._integral_time:
            grown = self.integral + proportional * seconds / self._integral_time
            # It grows or shrinks only until the power reaches its limit, so it cannot wind up.
            if shortfall > 0:
                self.integral = max(self.integral, min(grown, FULL_POWER - proportional))
            else:
                self.integral = min(self.integral, max(grown, -proportional))
        self._fade_left = max(self._fade_left - seconds, 0)
        bump = self._bump * self._fade_left / _FADE_TIME
        return round(_limited(_limited(proportional + self.integral) + bump))

    @property
    def is_fading(self) -> bool:
        return bool(self._bump and self._fade_left)

    def end_fade(self) -> None:
        self._bump = 0


def _limited(power: float) -> float:
    return min(max(power, 0), FULL_POWER)
