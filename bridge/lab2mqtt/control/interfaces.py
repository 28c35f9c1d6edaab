"""What a thermostat needs of its sensor and of its heater."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

UNITS = ("°C", "°F")
"""These are the only units that Home Assistant's climate entities know."""


class Temperature(NamedTuple):
    """A good reading, in one of `UNITS`."""

    value: float
    unit: str


class TemperatureSource(Protocol):
    """A sensor that hands each of its readings to a thermostat."""

    @property
    def unit(self) -> str | None:
        """The unit that it is configured with, or None if that is not known."""

    def start(self, on_reading: Callable[[Temperature | None], None]) -> None:
        """Pass on every reading from now on, and None whenever there is no good one."""

    def stop(self) -> None: ...


class PowerOutput(Protocol):
    """The state machine of an output, as a thermostat's rules steer it. No call does any I/O."""

    @property
    def online(self) -> bool: ...

    @property
    def at_full_power(self) -> bool:
        """Whether the device has confirmed the highest power that it may have."""

    def begin_regulating(self) -> None: ...

    def regulate(self, percent: int, now: float) -> None:
        """Set the controller's power."""

    def end_regulating(self) -> None:
        """The controller's last power goes off, unless manual power replaces it."""

    def set_manual_power(self, percent: int, now: float) -> None: ...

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
