"""A PI controller for a heater."""

FULL_POWER = 100


class PiController:
    """Turns the distance from the target into a power in percent.

    The power is proportional to that distance, and full at a distance of `band`. An integral adds
    the power that holds the target, and grows faster with a shorter `integral_time`.
    """

    def __init__(self, band: float, integral_time: float, integral: float = 0) -> None:
        self._band, self._integral_time = band, integral_time
        self.integral = integral if integral_time else 0
        """The power, in percent, that holds the target."""

    def forget(self) -> None:
        self.integral = 0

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
        return round(min(max(proportional + self.integral, 0), FULL_POWER))
