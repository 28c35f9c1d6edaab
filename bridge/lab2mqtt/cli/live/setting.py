"""Turns what was typed into a command, sends it, and waits for the state that confirms it."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from lab2mqtt.config.model import Config
from lab2mqtt.entities import LAST_ERROR
from lab2mqtt.errors import (
    BridgeError,
    ConflictError,
    InvalidValueError,
    OfflineError,
    PortError,
    UnknownActionError,
    quoted,
)
from lab2mqtt.fields import Boolean, Choice, Number, name_hint
from lab2mqtt.mqtt.connection.client import BrokerError
from lab2mqtt.service.calling import (
    NoBridgeError,
    call_through_bridge,
    running_line,
    wait_for_first_contact,
)
from lab2mqtt.tasks import wait_for_event

from .view import BRIGHTEST, DeviceView, as_object, climate_key, in_words, value_of
from .watch import ViewSink, watching

OUTPUT = "output"
_ANY_NUMBER = Number(-1e12, 1e12)
_PERCENT = Number(0, 100)
_AMOUNTS = {"light": ("brightness", BRIGHTEST), "fan": ("percentage", 100)}
_HALF_A_STEP = 0.51
"""A device rounds to its step, and the state's text is rounded too."""
_READ_BACK = "get_settings"
"""Every device has this action, and runs it after the commands that came before it."""
_OFFLINE_TIMEOUT = 3.0
_FADE_LAG = 0.75
"""A fade begins a little after its command, and its end must be read back."""
_THERMOSTAT_KEYS = ("thermostat", "mode", "target", "preset", "band", "integral_time", "ramp_rate")
_SWITCH_KEYS = (OUTPUT, "thermostat", "mode")
_MAY_BE_ON = "may still be on"


@dataclass(frozen=True)
class EntityCommand:
    """A payload for an entity's `set` topic, with a test for the state that confirms it."""

    key: str
    payload: str
    is_met: Callable[[Any], bool]
    """Tells whether a state's value confirms the command."""
    fade: float = 0
    """The fade's length in seconds. Until it ends, a matching state confirms nothing."""


def command_for(name: str, view: DeviceView, key: str, typed: str) -> EntityCommand:
    """Make a command of what was typed. The device itself checks the value."""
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
        return EntityCommand(
            key, typed, lambda value: Choice([str(value)]).parse(typed) is not None
        )
    slack = (component.get("step") or 1) * _HALF_A_STEP
    return EntityCommand(key, bare, lambda value: _is_near(value, number, slack))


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


def _dimming(kind: str, typed: str, before: object, usual_fade: float) -> EntityCommand:
    amount, top = _AMOUNTS[kind]
    if typed.endswith("%"):
        if (percent := _PERCENT.parse(typed[:-1])) is None:
            raise InvalidValueError(f"{OUTPUT} must be from 0% to 100%, not {quoted(typed)}")
        typed = str(percent and max(round(percent * top / 100), 1))
    if (number := _ANY_NUMBER.parse(typed)) is not None:
        typed = f'{{"{amount}": {number}}}'
    elif (is_on := Boolean().parse(typed)) is not None:
        typed = "ON" if is_on else "OFF"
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
    return EntityCommand(OUTPUT, typed, is_met, 0 if off else fade or 0)


def _is_near(value: object, wanted: float, slack: float) -> bool:
    return isinstance(value, int | float) and abs(value - wanted) <= slack


@dataclass(frozen=True)
class SetRequest:
    """What `lab2mqtt set` was asked to do: give one entity of a device the typed value."""

    device: str
    key: str
    typed: str
    timeout: float
    """Seconds to wait while the state stands still."""
    on_step: Callable[[str], None] = lambda _: None
    """Is called with each state on the way, as in a fade."""

    @property
    def is_off(self) -> bool:
        typed = self.typed.strip()
        is_zero = self.key == OUTPUT and _ANY_NUMBER.parse(typed.removesuffix("%")) == 0
        return is_zero or (self.key in _SWITCH_KEYS and Boolean().parse(typed) is False)


@dataclass(frozen=True)
class ConfirmedState:
    """The state with which a device confirmed a command, in words, and any new warning."""

    key: str
    state: str
    warning: str | None


@dataclass(frozen=True)
class _Route:
    """One way to a device: through the broker, or through a driver on the port."""

    view: DeviceView
    changed: asyncio.Event
    send: Callable[[str, str], None]
    read_back: Callable[[], Awaitable[object]]
    is_cut: Callable[[], bool] = lambda: False


async def set_through_bridge(config: Config, request: SetRequest) -> ConfirmedState:
    """Set it over MQTT. Raises NoBridgeError or BrokerError only if the command was never sent."""
    async with watching(config) as watch:

        def send(key: str, payload: str) -> None:
            topic = watch.topics.of(request.device, key, "set")
            watch.client.publish(topic, payload.encode(errors="replace"))

        async def read_back() -> None:
            try:
                await call_through_bridge(config, request.device, _READ_BACK, {}, request.timeout)
            except (NoBridgeError, BrokerError) as error:
                raise OfflineError(f"the command may or may not have run: {error}") from error

        def is_cut() -> bool:
            return watch.client.closed.is_set() or not watch.lab.bridge.online

        route = _Route(watch.device(request.device), watch.changed, send, read_back, is_cut)
        return await _carry_out(request, route)


async def set_on_port(config: Config, request: SetRequest) -> ConfirmedState:
    sink = ViewSink()
    async with running_line(config, request.device, sink) as running_devices:
        driver = running_devices.driver(request.device)
        if driver.options.extra.get("thermostat") and request.key in _THERMOSTAT_KEYS:
            if not request.is_off:
                raise ConflictError(f"{request.device}'s thermostat needs the running bridge")
            request = replace(request, key=OUTPUT)
        sink.view.info = {"config": driver.options.as_keys()}
        await wait_for_first_contact(running_devices)
        if not (connection := driver.link.line.connection).opened.is_set():
            raise PortError(connection.problem)
        route = _Route(sink.view, sink.changed, driver.set, lambda: driver.act(_READ_BACK, {}))
        return await _carry_out(request, route)


async def _carry_out(request: SetRequest, route: _Route) -> ConfirmedState:
    view = route.view
    command = command_for(request.device, view, request.key, request.typed)
    if not (request.is_off and view.info.get("config", {}).get("load") == "heater"):
        return await _send_and_confirm(command, request, route)
    try:
        # Only the output shows that the dimmer has taken it.
        is_zero = EntityCommand(OUTPUT, command.payload, lambda value: value == 0)
        confirmed = await _send_and_confirm(is_zero, request, route, command.key)
        await _wait_until_met(command, request, route, 0)
    except BridgeError as error:
        if _MAY_BE_ON in str(error):
            raise
        raise type(error)(f"{error}; the heater {_MAY_BE_ON}") from error
    return replace(confirmed, key=command.key, state=in_words(view, command.key))


async def _send_and_confirm(
    command: EntityCommand, request: SetRequest, route: _Route, send_to: str | None = None
) -> ConfirmedState:
    view = route.view
    last_error = view.states.get(LAST_ERROR.key)
    view.errors.clear()
    unchanged = _is_met(command, view)
    route.send(send_to or command.key, command.payload)
    if unchanged:  # no state will come, so only the device's next answer can confirm it
        try:
            await route.read_back()
        except BridgeError as error:
            raise BridgeError(view.errors.get(command.key, str(error))) from error
    await _wait_until_met(command, request, route, 0 if unchanged else command.fade)
    warning = view.states.get(LAST_ERROR.key)
    is_new = warning not in (last_error, "None")
    return ConfirmedState(command.key, in_words(view, command.key), warning if is_new else None)


async def _wait_until_met(
    command: EntityCommand, request: SetRequest, route: _Route, fade: float
) -> None:
    view, clock = route.view, asyncio.get_running_loop().time
    faded_at = clock() + (fade and fade + _FADE_LAG)
    shown, deadline = in_words(view, command.key), faded_at + request.timeout
    while command.key not in view.errors and (clock() < faded_at or not _is_met(command, view)):
        if route.is_cut():
            raise OfflineError("the bridge or the broker went away before the state was confirmed")
        if not view.online:  # an off is written all the same, and a refusal may be on its way
            deadline = min(deadline, clock() + _OFFLINE_TIMEOUT)
        if (present := in_words(view, command.key)) != shown:
            shown, deadline = present, max(clock(), faded_at) + request.timeout
            request.on_step(shown)
        if clock() >= deadline:
            reason = f"its {command.key} shows {shown}" if view.online else "it is offline"
            raise BridgeError(f"{request.device} has not confirmed the command: {reason}")
        route.changed.clear()
        next_check = min(faded_at, deadline) if clock() < faded_at else deadline
        await wait_for_event(route.changed, next_check - clock())
    if command.key in view.errors:
        raise BridgeError(view.errors[command.key])


def _is_met(command: EntityCommand, view: DeviceView) -> bool:
    return bool(view.online) and command.is_met(value_of(view.states.get(command.key, "None")))
