"""Declarations of what a device shows and what can be set on it."""

from dataclasses import dataclass
from typing import Literal

from .fields import Choice, Field, Number

Platform = Literal[
    "binary_sensor",
    "button",
    "climate",
    "event",
    "fan",
    "humidifier",
    "image",
    "light",
    "number",
    "select",
    "sensor",
]
Category = Literal["config", "diagnostic"]


@dataclass(frozen=True)
class Climate:
    """The keys of the states that make up a climate entity, and the modes that it offers."""

    current: str
    target: str
    mode: str
    action: str
    modes: tuple[str, ...]
    shown_mode: str | None = None
    """The key of the mode that Home Assistant shows, where that can differ from `mode`."""
    preset: str | None = None
    presets: tuple[str, ...] = ()

    @property
    def keys(self) -> tuple[str, ...]:
        further = filter(None, (self.shown_mode, self.preset))
        return self.current, self.target, self.mode, self.action, *further


@dataclass(frozen=True)
class Humidifier:
    """The keys of the states that a humidifier entity shows, besides its own on or off."""

    current: str
    target: str
    action: str


@dataclass(frozen=True)
class Entity:
    """Declares one Home Assistant entity of a device, such as a sensor or a light.

    `key` names its topic. The other fields become its part of the device's discovery message.
    """

    key: str
    platform: Platform
    name: str | None
    """None marks the device's main entity, which takes the device's name."""
    unit: str | None = None
    device_class: str | None = None
    state_class: str | None = None
    precision: int | None = None
    category: Category | None = None
    enabled: bool = True
    icon: str | None = None
    options: tuple[str, ...] = ()
    """A select's options, or an event's types."""
    limits: tuple[float, float] | None = None
    step: float | None = None
    has_attributes: bool = False
    lasting: bool = False
    """Its last state stays true without being read again, as a capture's result does."""
    climate: Climate | None = None
    needs_device: bool = True
    """It is unavailable while its device is offline."""
    shown_for_none: str | None = None
    """What Home Assistant shows in place of Unknown. It must not be a user's text."""
    humidifier: Humidifier | None = None

    @property
    def state_keys(self) -> tuple[str, ...]:
        """The keys under which its retained states are published."""
        if self.climate:
            return self.climate.keys
        if parts := self.humidifier:
            return self.key, parts.current, parts.target, parts.action
        return () if self.platform in ("button", "event") else (self.key,)

    @property
    def is_measurement(self) -> bool:
        """Whether it is read again and again, so that `repeat_interval` applies to it."""
        return self.state_class == "measurement" and not self.lasting

    def accepts(self, key: str, state: object) -> bool:
        """Whether Home Assistant, given this declaration, would accept the state under that key."""
        if state is None:
            return True
        if self.climate:
            return key != self.climate.mode or state in self.climate.modes
        if self.humidifier:
            if key == self.humidifier.target and self.limits and isinstance(state, int | float):
                return self.limits[0] <= round(state) <= self.limits[1]
            return True
        if key == self.key and self.limits and isinstance(state, int | float):
            return self.limits[0] <= state <= self.limits[1]
        return True


@dataclass(frozen=True)
class Setting:
    """Declares a value that a user can change on a device, and the field that validates it.

    It appears in Home Assistant as a number or a select entity.
    """

    key: str
    name: str
    field: Field
    step: float | None = None
    enabled: bool = True
    icon: str | None = None

    def entity(self) -> Entity:
        number = self.field if isinstance(self.field, Number) else None
        return Entity(
            self.key,
            "number" if number else "select",
            self.name,
            unit=number.unit or None if number else None,
            category="config",
            enabled=self.enabled,
            icon=self.icon,
            options=tuple(map(str, self.field.options)) if isinstance(self.field, Choice) else (),
            limits=(number.lowest, number.highest) if number else None,
            step=self.step,
        )


LONGEST_STATE = 255
"""Home Assistant takes no state with more characters."""
LAST_ERROR = Entity(
    "last_error",
    "sensor",
    "Last error",
    category="diagnostic",
    icon="mdi:alert-circle-outline",
    has_attributes=True,
    shown_for_none="No error",
)
