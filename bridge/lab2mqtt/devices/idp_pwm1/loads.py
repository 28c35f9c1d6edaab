"""A light, a fan or a heater: its commands, its state, and its settings as duty cycles."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from lab2mqtt import payloads
from lab2mqtt.errors import InvalidValueError
from lab2mqtt.fields import Choice, Number, Parameter, check, check_arguments, whole_number
from lab2mqtt.outlet import State

LONGEST_TRANSITION = 6553
"""The most that Home Assistant sends."""
_STATE = Choice(("ON", "OFF"))


class Order(NamedTuple):
    setting: int | None
    """The brightness or percentage; 0 is off, and None is "on, as it last was"."""
    transition: float = 0


@dataclass(frozen=True)
class Load:
    kind: str
    min_level: int
    max_level: int

    @property
    def top(self) -> int:
        return 255 if self.kind == "light" else 100

    def level_of(self, setting: int) -> int:
        share = (setting - 1) / (self.top - 1)
        return setting and round(self.min_level + share * (self.max_level - self.min_level))

    def setting_of(self, level: int, likely: int) -> int:
        """Several settings can share a level; then the one that was set reads back."""
        if level == self.level_of(likely):
            return likely
        share = (level - self.min_level) / max(self.max_level - self.min_level, 1)
        return level and min(max(round(1 + share * (self.top - 1)), 1), self.top)

    def state(self, setting: int) -> State:
        if self.kind == "heater":
            return setting
        if self.kind == "fan":
            return {"state": "ON" if setting else "OFF", "percentage": setting}
        return {"state": "ON", "brightness": setting} if setting else {"state": "OFF"}

    @property
    def _amount(self) -> str:
        return "brightness" if self.kind == "light" else "percentage"

    @cached_property
    def _parameters(self) -> dict[str, Parameter]:
        return {
            "state": Parameter(_STATE, None),
            self._amount: Parameter(whole_number(range(self.top + 1)), None),
            "transition": Parameter(Number(0, LONGEST_TRANSITION, "s"), 0),
        }

    def parse(self, payload: str) -> Order:
        name, parameters = self._amount, self._parameters
        if self.kind == "heater":
            return Order(check("output", parameters[name].field, payload))
        given = payloads.as_object(payload) if payload.startswith("{") else {"state": payload}
        command = check_arguments(parameters, given, "key")
        if not command.keys() & {"state", name}:
            raise InvalidValueError(f"a command needs state or {name}", field="state")
        setting = 0 if command.get("state") == "OFF" else command.get(name)
        return Order(setting, command["transition"])
