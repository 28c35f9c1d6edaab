"""One channel of a simulated DO 9404: its twelve parameters, and what follows from them."""

from typing import NamedTuple

VOLTAGE, CURRENT = 0, 1
LOWEST_DISPLAY, HIGHEST_DISPLAY = -9999, 19999
HIGHEST_SIGNAL = {VOLTAGE: 10000, CURRENT: 2000}  # in steps of 1 mV and of 10 µA
STEPS_PER_UNIT = {VOLTAGE: 1000, CURRENT: 100}  # to a volt and to a milliampere
DIGITS_PER_STEP = {VOLTAGE: 10, CURRENT: 5}  # at the finest: 0.1 mV and 2 µA a digit


class Setup(NamedTuple):
    """The parameters F01 to F12 of one channel of a simulated DO 9404, in whole digits."""

    input: int
    decimals: int
    display_start: int
    signal_start: int
    display_end: int
    signal_end: int
    first_close: int
    first_open: int
    second_close: int
    second_open: int
    alarm_low: int
    alarm_high: int

    def parameter(self, number: int) -> int:
        return self[number - 1]

    def with_parameter(self, number: int, value: int) -> "Setup":
        return self._replace(**{self._fields[number - 1]: value})

    def allowed(self, number: int) -> range:
        if number == 1:
            return range(2)
        if number == 2:
            return range(4)
        if number in (4, 6):
            return range(HIGHEST_SIGNAL[self.input] + 1)
        return range(LOWEST_DISPLAY, HIGHEST_DISPLAY + 1)

    @property
    def error(self) -> str | None:
        """The code that the display shows for a set-up that breaks a rule."""
        signal_span = abs(self.signal_end - self.signal_start)
        display_span = abs(self.display_end - self.display_start)
        points = (self.first_close, self.first_open, self.second_close, self.second_open)
        if self.alarm_low > self.alarm_high:
            return "E3"
        if not signal_span or display_span > signal_span * DIGITS_PER_STEP[self.input]:
            return "E1"
        if max(self.signal_start, self.signal_end) > HIGHEST_SIGNAL[self.input]:
            return "E2"
        if max(points) > self.alarm_high:
            return "OFL"
        return "-OFL" if min(points) < self.alarm_low else None

    def digits_at(self, signal: float) -> int:
        """What the display shows for a signal in V or mA."""
        steps = signal * STEPS_PER_UNIT[self.input]
        share = (steps - self.signal_start) / (self.signal_end - self.signal_start)
        return round(self.display_start + share * (self.display_end - self.display_start))

    def signal_at(self, digits: float) -> float:
        share = (digits - self.display_start) / (self.display_end - self.display_start)
        steps = self.signal_start + share * (self.signal_end - self.signal_start)
        return steps / STEPS_PER_UNIT[self.input]


WORKED_SETUP = Setup(CURRENT, 1, -300, 400, 1300, 2000, 0, 100, 200, 150, -50, 250)
HUMIDITY_SETUP = Setup(CURRENT, 1, 0, 400, 1000, 2000, 400, 450, 600, 550, 200, 800)
PROBE_SETUP = Setup(CURRENT, 1, -300, 400, 1300, 2000, 250, 260, 460, 450, 0, 600)
# The datasheet says only that a new unit shows OFL.
BLANK_SETUP = Setup(VOLTAGE, 0, 0, 0, 10000, 10000, 1, 1, 1, 1, 0, 0)
