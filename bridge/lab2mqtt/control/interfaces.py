"""What a thermostat needs of its sensor and of its heater."""

import math
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Literal, NamedTuple, Protocol

UNITS = ("°C", "°F")
"""These are the only units that Home Assistant's climate entities know."""

Fingerprint = Mapping[str, str | int]
OutputTrouble = Literal["output", "storage"]
"""An output gives no power because its device refuses it, or because the ledger is unwritable."""


class Meaning(NamedTuple):
    """What a sensor's number stands for: the range that it covers, and how it comes about."""

    lowest: float = -math.inf
    highest: float = math.inf
    fingerprint: Fingerprint = MappingProxyType({})
    """All that gives the number its meaning, such as its scale. What is unknown is left out."""


class Temperature(NamedTuple):
    """A reading, in one of `UNITS`."""

    value: float | None
    """None if the sensor shows a number that cannot be its temperature."""
    unit: str
    meaning: Meaning = Meaning()


class TemperatureSource(Protocol):
    """A sensor that hands each of its readings to a thermostat."""

    @property
    def unit(self) -> str | None:
        """The unit that it is configured with, or None if that is not known."""

    @property
    def meaning(self) -> Meaning:
        """What is known about its numbers before the first of them has come."""

    def start(
        self, on_reading: Callable[[Temperature | None], None], on_lost: Callable[[str], None]
    ) -> None:
        """Pass on every reading from now on, and None for each one that has failed.

        If no good reading can be expected soon, say why to `on_lost`, which cuts the power at once.
        """

    def stop(self) -> None: ...


class PowerOutput(Protocol):
    """The state machine of an output, as a thermostat's rules steer it. No call does any I/O."""

    @property
    def online(self) -> bool: ...

    @property
    def power(self) -> int:
        """The percentage that the device has confirmed, or 0 while it is offline."""

    @property
    def at_full_power(self) -> bool:
        """Whether the device has confirmed the highest power that it may have."""

    @property
    def owes_off(self) -> bool:
        """Whether an off has yet to be confirmed."""

    @property
    def off_is_in_doubt(self) -> bool:
        """Whether that off has gone unanswered, so that the heater may still be on."""

    @property
    def trouble(self) -> OutputTrouble | None: ...

    def begin_regulating(self) -> None: ...

    def regulate(self, percent: int, now: float) -> None:
        """Set the controller's power."""

    def end_regulating(self) -> None:
        """The controller's last power goes off, unless manual power replaces it."""

    def set_manual_power(self, percent: int, now: float) -> None: ...

    def adjust_manual_power(self, percent: int, now: float) -> None:
        """Lower manual power for a while, or restore it. An output that has gone off stays off."""

    def owe_off(self) -> None:
        """Switch off, and keep trying until the device confirms it."""

    def inhibit(self, inhibited: bool) -> None:
        """While it is inhibited, the output is kept off."""


class Heater(Protocol):
    """A `PowerOutput` with its I/O: it sends the decisions to the device, and shows the power."""

    @property
    def control(self) -> PowerOutput: ...

    @property
    def place(self) -> str:
        """Text that changes when the heater is moved to another port or address."""

    @property
    def power_range(self) -> str:
        """Text that changes when a percentage comes to mean another level."""

    @property
    def confirmed_power(self) -> int | None:
        """The percentage that the device last confirmed."""

    @property
    def shown_power(self) -> int | None:
        """The percentage that was last published."""

    def show_power(self) -> None:
        """Publish the confirmed power."""

    def apply(self) -> None:
        """Start sending what `control` has been told."""

    def watch(self, watcher: Callable[[], None]) -> None:
        """Call the watcher whenever the power or the device's availability may have changed."""

    def require_online(self) -> None:
        """Raise OfflineError if the device is offline."""
