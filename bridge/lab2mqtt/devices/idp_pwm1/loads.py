"""A light, a fan or a heater: its commands, its state, and its settings as duty cycles."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from lab2mqtt import payloads
from lab2mqtt.errors import InvalidValueError
from lab2mqtt.fields import Choice, Number, Parameter, check, check_arguments
from lab2mqtt.state_sink import State

LONGEST_TRANSITION = 6553
"""The most that Home Assistant sends."""
_ON_TIME = Number(0.1, 7 * 86400, "s")


class OutputCommand(NamedTuple):
    """What a user asks of an output: a brightness or percentage, a fade, and a time to stay on."""

    setting: int | None
    """The brightness or percentage; 0 is off, and None is "on, as it last was"."""
    transition: float = 0
    on_time: float = 0
    toggles: bool = False
    """It is an off instead, if the output is on."""


class _State(Choice):
    def parse(self, value: object) -> str | int | None:
        word = str(value).lower() if isinstance(value, bool | str) else ""
        return {"true": "ON", "false": "OFF"}.get(word) or super().parse(value)


@dataclass(frozen=True)
class Load:
    """What is connected to a dimmer: a light, a fan or a heater, with its keys from the file.

    It converts between a setting, which is a brightness or a percentage, and a level, which is the
    dimmer's duty cycle from 0 to 255. It also parses commands and formats states.
    """

    kind: str
    min_level: int = 1
    max_level: int = 255
    gamma: float = 1
    transition: float = 0
    kick_start: float = 0
    keeps_level: bool = True
    """Whether it is to come back from a power cut as it was, rather than off."""
    has_thermostat: bool = False

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> "Load":
        named = ("min_level", "max_level", "gamma", "transition", "kick_start")
        own = {name: keys[name] for name in named}
        keeps_level, has_thermostat = keys["power_on"] == "previous", "thermostat" in keys
        return cls(keys["load"], keeps_level=keeps_level, has_thermostat=has_thermostat, **own)

    @property
    def restarts_off(self) -> bool:
        """Whether a level that appears by itself, as on a spare dimmer, must be taken out."""
        return self.kind == "heater" and not self.keeps_level

    @property
    def top(self) -> int:
        return 255 if self.kind == "light" else 100

    def level_of(self, setting: int) -> int:
        return setting and min(self.level_at((setting - 1) / (self.top - 1)), self.max_level)

    def setting_of(self, level: int, *likely: int) -> int:
        """Several settings can share a level; then the one that was set reads back."""
        for setting in likely:
            if level == self.level_of(setting):
                return setting
        return level and min(max(round(1 + self.position_of(level) * (self.top - 1)), 1), self.top)

    def position_of(self, level: int) -> float:
        """0 at `min_level` and 1 at `max_level`, in steps that look even."""
        return _power((level - self.min_level) / self._span, 1 / self.gamma)

    def level_at(self, position: float) -> int:
        return round(self.min_level + _power(position, self.gamma) * self._span)

    def state(self, setting: int) -> State:
        if self.kind == "heater":
            return setting
        if self.kind == "fan":
            return {"state": "ON" if setting else "OFF", "percentage": setting}
        return {"state": "ON", "brightness": setting} if setting else {"state": "OFF"}

    def parse(self, payload: str) -> OutputCommand:
        name, parameters = self._amount, self._parameters
        if self.kind == "heater":
            return OutputCommand(_nearest(check("output", parameters[name].field, payload)))
        given = payloads.as_object(payload) if payload.startswith("{") else {"state": payload}
        command = check_arguments(parameters, given, "key")
        state, amount = command.get("state"), command.get(name)
        if state is None and amount is None:
            raise InvalidValueError(f"a command needs state or {name}", field="state")
        setting = 0 if state == "OFF" else None if amount is None else _nearest(amount)
        toggles = state == "TOGGLE" and setting != 0
        return OutputCommand(setting, command["transition"], command.get("on_time", 0), toggles)

    @property
    def _span(self) -> int:
        return max(self.max_level - self.min_level, 1)

    @property
    def _amount(self) -> str:
        return "brightness" if self.kind == "light" else "percentage"

    @cached_property
    def _parameters(self) -> dict[str, Parameter]:
        return {
            "state": Parameter(_State(("ON", "OFF", "TOGGLE")), None),
            self._amount: Parameter(Number(0, self.top), None),
            "transition": Parameter(Number(0, LONGEST_TRANSITION, "s"), self.transition),
            "on_time": Parameter(_ON_TIME, None),
        }


def _nearest(amount: float) -> int:
    return math.floor(amount + 0.5)


def _power(base: float, exponent: float) -> float:
    """A level found below `min_level` lies at a negative position."""
    return math.copysign(abs(base) ** exponent, base)
