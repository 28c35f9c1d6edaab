"""Turns what was typed after `lab2mqtt set` into a command for one entity. No I/O."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from lab2mqtt.devices.units import as_typed, convert_temperature, temperature_unit
from lab2mqtt.errors import InvalidValueError, OfflineError, UnknownActionError, quoted
from lab2mqtt.fields import Boolean, Choice, Number, name_hint

from .view import (
    BRIGHTEST,
    POWER,
    Component,
    DeviceView,
    as_object,
    climate_key,
    percent_of,
    value_of,
)

OUTPUT = "output"
ANY_NUMBER = Number(-1e12, 1e12)
_PERCENT = Number(0, 100)
_AMOUNTS = {"light": ("brightness", BRIGHTEST), "fan": ("percentage", 100)}
_HALF_A_STEP = 0.51
"""A device rounds to its step, and the state's text is rounded too."""
_QUANTITY = re.compile(r"(?s)([+-]?[0-9.,]+(?:[eE][+-]?[0-9]+)?)\s*(.*)")
_SIGNS = ("+", "-")
_MODES = Choice(("heat", "cool", "heat_cool", "auto"))
_BARE_DEGREES = ("°", "deg", "degree", "degrees")


@dataclass(frozen=True)
class EntityCommand:
    """A payload for an entity's `set` topic, with a test for the state that confirms it."""

    key: str
    payload: str
    is_met: Callable[[Any], bool]
    """Tells whether a state's value confirms the command."""
    fade: float = 0
    """The fade's length in seconds. Until it ends, a matching state confirms nothing."""
    remark: str | None = None
    """Says what the command does, where the user may have meant something else."""


def is_step(typed: str) -> bool:
    """Whether it has the form of +10% or -10%."""
    return typed.startswith(_SIGNS) and typed.endswith("%")


def is_for_thermostat(typed: str) -> bool:
    """Whether it is a temperature with its unit, or a mode other than off."""
    _, unit = _split(typed)
    return bool(temperature_unit(unit) or _is_bare_degrees(unit) or _MODES.parse(typed))


def command_for(name: str, view: DeviceView, key: str | None, typed: str) -> EntityCommand:
    """Make a command of what was typed. The device itself checks the value's range."""
    typed = typed.strip()
    key = _settable_key(name, view, key or _implied_key(name, view, typed), typed)
    component, config = view.component_of(key), view.config
    load = config.get("load") if key == OUTPUT else None
    if (kind := component.get("platform", load)) in _AMOUNTS:
        before = None if view.online is False else value_of(view.states.get(key, "None"))
        command = _dimming(kind, typed, before, config.get("transition", 0))
    elif key == OUTPUT:
        command = _heating(name, typed)
    else:
        command = _setting(key, typed, component)
    return replace(command, remark=_remark(name, view, command, typed))


def _implied_key(name: str, view: DeviceView, typed: str) -> str:
    """Choose the entity that a value with no key is meant for."""
    platforms = {key: each.get("platform") for key, each in view.components.items()}
    if view.config.get("thermostat") and is_for_thermostat(typed):
        return "mode" if _MODES.parse(typed) else "target"
    if OUTPUT in platforms or not (is_for_thermostat(typed) or typed.endswith("%")):
        return OUTPUT
    fitting = "climate" if is_for_thermostat(typed) else "humidifier"
    keys = [key for key, platform in platforms.items() if platform == fitting]
    if len(keys) > 1:
        raise UnknownActionError(
            f"{name} has {' and '.join(keys)}; name one, as in `lab2mqtt set {name} {keys[0]} …`"
        )
    return keys[0] if keys else OUTPUT


def _settable_key(name: str, view: DeviceView, key: str, typed: str) -> str:
    component = view.components.get(key, {})
    if component.get("platform") == "button":
        raise UnknownActionError(f"{key} is a button; use `lab2mqtt call {name} {key}`")
    if component.get("platform") == "climate":
        part = "temperature" if any(map(str.isdigit, typed)) else "mode"
        return climate_key(component, f"{part}_command_topic")
    if component.get("platform") == "humidifier" and any(map(str.isdigit, typed)):
        return climate_key(component, "target_humidity_command_topic")
    if view.components and key not in (keys := _settable_keys(view)):
        raise UnknownActionError(
            f"{name} has no {quoted(key)} that can be set; {name_hint(key, keys)}"
        )
    return key


def _settable_keys(view: DeviceView) -> list[str]:
    keys = []
    for key, component in view.components.items():
        if "command_topic" in component and component.get("platform") != "button":
            keys.append(key)
        keys += (
            climate_key(component, f"{part}_command_topic")
            for part in ("temperature", "mode", "preset_mode")
        )
    return [each for each in dict.fromkeys(keys) if each]


def _heating(name: str, typed: str) -> EntityCommand:
    if is_step(typed):
        raise InvalidValueError(
            f"a step such as {quoted(typed)} is only for lights and fans; "
            f"give {name} the power itself, such as 40%"
        )
    if is_for_thermostat(typed):
        raise InvalidValueError(
            f"{quoted(typed)} is for a thermostat; the output of {name} takes off, "
            "or a power such as 40%"
        )
    is_off = Boolean().parse(typed) is False
    return _setting(OUTPUT, "0" if is_off else typed, POWER)


def _setting(key: str, typed: str, component: Component) -> EntityCommand:
    number, unit = _split(typed)
    # In a choice, such as 8 g, the unit is part of the option.
    if number is None or (unit and component.get("platform") != "number"):
        return EntityCommand(
            key, typed, lambda value: Choice([str(value)]).parse(typed) is not None
        )
    wanted = _in_unit_of(component, key, number, unit) if unit else number
    slack = (component.get("step") or 1) * _HALF_A_STEP
    return EntityCommand(key, f"{wanted:.15g}", lambda value: _is_near(value, wanted, slack))


def _in_unit_of(component: Component, key: str, number: float, unit: str) -> float:
    own = component.get("unit_of_measurement") or ""
    scale, own_scale = temperature_unit(unit), temperature_unit(own)
    is_same = as_typed(unit) == as_typed(own) or (scale and scale == own_scale)
    if is_same or (_is_bare_degrees(unit) and own_scale):
        return number
    # A difference, such as a band, would be converted with an offset.
    if scale and own_scale and component.get("device_class") == "temperature":
        return round(convert_temperature(number, scale, own_scale), 2)
    takes = f"a number in {own}" if own else "a number with no unit"
    raise InvalidValueError(f"{key} takes {takes}, so {quoted(unit)} does not fit")


def _split(typed: str) -> tuple[float | None, str]:
    """Return the number and its unit, or None and no unit if it does not begin with a number."""
    found = _QUANTITY.fullmatch(typed)
    number = ANY_NUMBER.parse(found[1]) if found else None
    return number, found[2] if found and number is not None else ""


def _is_bare_degrees(unit: str) -> bool:
    return as_typed(unit).lower() in _BARE_DEGREES


def _remark(name: str, view: DeviceView, command: EntityCommand, typed: str) -> str | None:
    number, unit = _split(typed)
    mode = view.states.get("mode") if view.config.get("thermostat") else None
    if command.key == "target" and mode == "off":
        return f"the thermostat is off; `lab2mqtt set {name} heat` starts it"
    if command.key != OUTPUT or not number:
        return None
    if mode == "heat" or (mode and not unit):
        degrees = view.component_of("target").get("unit_of_measurement") or ""
        target = f"{number:g}{degrees}" if degrees and not unit else "target TEMPERATURE"
        return (
            f"{number:g} % is manual power, so the thermostat of {name} holds no temperature now. "
            f"To set the target, use `lab2mqtt set {name} {target}`; "
            f"`lab2mqtt set {name} heat` then starts the thermostat."
        )
    if typed.startswith("+") and not unit:
        return f"{typed} was taken as {number:g}; only a light or a fan takes a step, as +10%"
    return None


def _after_step(kind: str, step: float, before: object) -> int:
    """Return the brightness or the percentage that lies so many points from the present one."""
    name, top = _AMOUNTS[kind]
    if not isinstance(before, Mapping):
        raise OfflineError(f"a step needs the present level, and that of this {kind} is unknown")
    shown, amount = percent_of(before), before.get(name, 0)
    # Counting from the percentage that is shown keeps repeated steps on round numbers.
    percent = shown if amount == _as_amount(shown, top) else 100 * amount / top
    return _as_amount(min(max(percent + step, 0), 100), top)


def _as_amount(percent: float, top: int) -> int:
    return max(round(percent * top / 100), 1) if percent else 0


def _dimming(kind: str, typed: str, before: object, usual_fade: float) -> EntityCommand:
    amount, top = _AMOUNTS[kind]
    if is_step(typed) and (step := ANY_NUMBER.parse(typed[:-1])) is not None:
        typed = str(_after_step(kind, step, before))
    elif is_for_thermostat(typed):
        raise InvalidValueError(f"a {kind} takes on, off or a percentage, not {quoted(typed)}")
    elif typed.endswith("%"):
        if (percent := _PERCENT.parse(typed[:-1])) is None:
            raise InvalidValueError(f"{OUTPUT} must be from 0% to 100%, not {quoted(typed)}")
        typed = str(_as_amount(percent, top))
    if (number := ANY_NUMBER.parse(typed)) is not None:
        typed = f'{{"{amount}": {number}}}'
    elif (is_on := Boolean().parse(typed)) is not None:
        typed = "ON" if is_on else "OFF"
    command = as_object(typed) or {"state": typed}
    word, level = str(command.get("state", "ON")).upper(), ANY_NUMBER.parse(command.get(amount))
    was_on = isinstance(before, dict) and before.get("state") == "ON"
    off = word in ("OFF", "FALSE") or level == 0 or (word == "TOGGLE" and was_on)

    def is_met(state: object) -> bool:
        if not isinstance(state, Mapping):
            return False
        if level and not off:
            return _is_near(state.get(amount, 0), level, _HALF_A_STEP)
        return state.get("state") == ("OFF" if off else "ON")

    fade = ANY_NUMBER.parse(command.get("transition", usual_fade))
    return EntityCommand(OUTPUT, typed, is_met, 0 if off else fade or 0)


def _is_near(value: object, wanted: float, slack: float) -> bool:
    return isinstance(value, int | float) and abs(value - wanted) <= slack
