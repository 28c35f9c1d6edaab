"""From what was typed to a command, and to the state that confirms it. No I/O."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from lab2mqtt.errors import InvalidValueError, UnknownActionError, quoted
from lab2mqtt.fields import Boolean, Choice, Number, advice

from .view import DeviceView, as_object, climate_key, value_of
from .wording import BRIGHTEST

OUTPUT = "output"
_ANY_NUMBER = Number(-1e12, 1e12)
_PERCENT = Number(0, 100)
_AMOUNTS = {"light": ("brightness", BRIGHTEST), "fan": ("percentage", 100)}
_HALF_A_STEP = 0.51
"""A device rounds to its step, and the state's text is rounded too."""


@dataclass(frozen=True)
class Command:
    """A payload for an entity, and how to know the state that confirms it."""

    key: str
    payload: str
    is_met: Callable[[Any], bool]
    """Tells whether a state's value confirms the command."""
    fade: float = 0
    """Seconds for which a state that meets it may be a mere step on the way."""


def command_for(name: str, view: DeviceView, key: str, typed: str) -> Command:
    """Make a command of what was typed. The device judges the value itself."""
    key, typed = _settable_key(name, view, key, typed), typed.strip()
    component = view.component_of(key)
    config = view.info.get("config", {})
    load = config.get("load") if key == OUTPUT else None
    if (kind := component.get("platform", load)) in _AMOUNTS:
        before = value_of(view.states.get(key, "None"))
        return _dimming(kind, typed, before, config.get("transition", 0))
    if key == OUTPUT and Boolean().parse(typed) is False:
        typed = "0"
    unit = "%" if key == OUTPUT else component.get("unit_of_measurement") or ""
    number = _ANY_NUMBER.parse(bare := typed.removesuffix(unit).strip())
    if number is None:
        return Command(key, typed, lambda value: Choice([str(value)]).parse(typed) is not None)
    slack = (component.get("step") or 1) * _HALF_A_STEP
    return Command(key, bare, lambda value: _is_near(value, number, slack))


def _settable_key(name: str, view: DeviceView, key: str, typed: str) -> str:
    component = view.components.get(key, {})
    if component.get("platform") == "button":
        raise UnknownActionError(f"{key} is a button; use `lab2mqtt call {name} {key}`")
    if component.get("platform") == "climate":
        part = "temperature" if any(map(str.isdigit, typed)) else "mode"
        return climate_key(component, f"{part}_command_topic")
    if view.components and key not in (keys := settable_keys(view)):
        raise UnknownActionError(
            f"{name} has no {quoted(key)} that can be set; {advice(key, keys)}"
        )
    return key


def settable_keys(view: DeviceView) -> list[str]:
    keys = []
    for key, component in view.components.items():
        if "command_topic" in component and component.get("platform") != "button":
            keys.append(key)
        keys += (
            climate_key(component, f"{part}_command_topic") for part in ("temperature", "mode")
        )
    return [each for each in dict.fromkeys(keys) if each]


def _dimming(kind: str, typed: str, before: object, usual_fade: float) -> Command:
    amount, top = _AMOUNTS[kind]
    if typed.endswith("%"):
        if (percent := _PERCENT.parse(typed[:-1])) is None:
            raise InvalidValueError(f"{OUTPUT} must be from 0% to 100%, not {quoted(typed)}")
        typed = str(percent and max(round(percent * top / 100), 1))
    if (number := _ANY_NUMBER.parse(typed)) is not None:
        typed = f'{{"{amount}": {number}}}'
    elif (flag := Boolean().parse(typed)) is not None:
        typed = "ON" if flag else "OFF"
    command = as_object(typed) or {"state": typed}
    word, level = str(command.get("state", "ON")).upper(), _ANY_NUMBER.parse(command.get(amount))
    was_on = isinstance(before, dict) and before.get("state") == "ON"
    off = word in ("OFF", "FALSE") or level == 0 or (word == "TOGGLE" and was_on)

    def is_met(state: object) -> bool:
        if not isinstance(state, Mapping):
            return False
        if level and not off:
            return _is_near(state.get(amount, 0), level, _HALF_A_STEP)
        return state.get("state") == ("OFF" if off else "ON")

    fade = _ANY_NUMBER.parse(command.get("transition", usual_fade))
    return Command(OUTPUT, typed, is_met, 0 if off else fade or 0)


def _is_near(value: object, wanted: float, slack: float) -> bool:
    return isinstance(value, int | float) and abs(value - wanted) <= slack
