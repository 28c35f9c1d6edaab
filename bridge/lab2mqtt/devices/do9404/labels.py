"""The names under which the user sees a channel's entities and parameters. No I/O."""

from collections.abc import Mapping
from dataclasses import dataclass

from .protocol import Function
from .setup import PARAMETERS, POINTS, SIGNAL_KINDS, SIGNALS, Setup, physical

_PARAMETERS = {
    Function.INPUT: "Input",
    Function.DECIMALS: "Decimal places",
    Function.SCALE_START: "Value at the start of the scale",
    Function.SIGNAL_START: "Signal at the start of the scale",
    Function.SCALE_END: "Value at the end of the scale",
    Function.SIGNAL_END: "Signal at the end of the scale",
    Function.ALARM_LOW: "Low alarm",
    Function.ALARM_HIGH: "High alarm",
}
TARGET_LABEL, SPREAD_LABEL = "Target", "On/off range"


@dataclass(frozen=True)
class ChannelLabels:
    """Names a channel's entities, and words its values. Messages use the same names.

    A phone cuts a long name off, so the channel's own name comes last.
    """

    number: int
    name: str
    unit: str | None
    relays: tuple[str, ...]
    """The names of both its relays, enabled or not."""

    def titled(self, title: str) -> str:
        if self.name == f"Channel {self.number}":  # these two differ only at their ends
            return f"{title} ch. {self.number}"
        return f"{title} ({self.name})"

    def of(self, function: Function) -> str:
        if function in POINTS:
            return " ".join((*self.switching(function), "at"))
        return self.titled(_PARAMETERS[function])

    def switching(self, point: Function) -> tuple[str, str]:
        """Return the name of the point's relay, and whether it goes "on" or "off" there."""
        relay, opens = divmod(POINTS.index(point), 2)
        return self.relays[relay], "off" if opens else "on"

    def amount(self, value: float) -> str:
        return f"{value:g} {self.unit or ''}".rstrip()

    def value(self, function: Function, setup: Setup) -> str:
        value = physical(function, setup)
        if value is None:
            return "unknown"
        if isinstance(value, str) or function is Function.DECIMALS:
            return str(value)
        if function in SIGNALS:
            return f"{value:g} {SIGNAL_KINDS[setup[Function.INPUT]].unit}"
        return self.amount(value)

    def statement(self, function: Function, setup: Setup) -> str:
        """Say what a parameter is, as in "Chiller switches on at 22 °C"."""
        if function in POINTS:
            relay, way = self.switching(function)
            return f"{relay} switches {way} at {self.value(function, setup)}"
        return f"{self.of(function)} is {self.value(function, setup)}"

    def denial(self, function: Function, value: str) -> str:
        """Say what a parameter cannot be, as in "Chiller cannot switch on at 26 °C"."""
        if function in POINTS:
            relay, way = self.switching(function)
            return f"{relay} cannot switch {way} at {value}"
        return f"{self.of(function)} cannot be {value}"


Labels = Mapping[int, ChannelLabels]
"""The labels of both channels, enabled or not."""


def label_of(key: str, labels: Labels) -> str:
    """Name anything that is read from the instrument, in a form that can stand in a sentence."""
    if key in PARAMETERS:
        number, function = PARAMETERS[key]
        return f"“{labels[number].of(function)}”"
    readings = {f"channel_{number}": each.name for number, each in labels.items()}
    return readings.get(key) or f"the {key.replace('_', ' ')}"
