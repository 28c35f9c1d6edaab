"""Sends a typed command, and waits for the state that confirms it."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from lab2mqtt.config.model import Config
from lab2mqtt.control.scene import SCENE_TIME
from lab2mqtt.entities import LAST_ERROR
from lab2mqtt.errors import (
    BridgeError,
    ConflictError,
    OfflineError,
    PortError,
)
from lab2mqtt.fields import Boolean
from lab2mqtt.mqtt.connection.client import BrokerError
from lab2mqtt.service.calling import (
    NoBridgeError,
    call_through_bridge,
    running_line,
    wait_for_first_contact,
)
from lab2mqtt.tasks import wait_for_event

from .typed import ANY_NUMBER, OUTPUT, EntityCommand, command_for, is_for_thermostat, is_step
from .view import DeviceView, in_words, value_of
from .watch import ViewSink, watching

_READ_BACK = "get_settings"
"""Every device has this action, and runs it after the commands that came before it."""
_OFFLINE_TIMEOUT = 3.0
_TIMEOUT_WITHOUT_STATES = 6.0
_FADE_LAG = 0.75
"""A fade begins a little after its command, and its end must be read back."""
_THERMOSTAT_KEYS = ("thermostat", "mode", "target", "preset", "band", "integral_time", "ramp_rate")
_SWITCH_KEYS = (OUTPUT, "thermostat", "mode")
_MAY_BE_ON = "may still be on"


@dataclass(frozen=True)
class SetRequest:
    """What `lab2mqtt set` was asked to do: give one entity of a device the typed value."""

    device: str
    key: str | None
    """If it is None, the value shows which entity is meant."""
    typed: str
    timeout: float
    """Seconds to wait while the state stands still."""
    on_step: Callable[[str], None] = lambda _: None
    """Is called with each state on the way, as in a fade."""

    @property
    def is_off(self) -> bool:
        key, typed = self.key or OUTPUT, self.typed.strip()
        is_zero = ANY_NUMBER.parse(typed.removesuffix("%")) == 0 and not is_step(typed)
        return (key == OUTPUT and is_zero) or (
            key in _SWITCH_KEYS and Boolean().parse(typed) is False
        )


@dataclass(frozen=True)
class ConfirmedState:
    """The state with which a device confirmed a command, in words, and any new warning."""

    key: str
    state: str
    warning: str | None
    remark: str | None = None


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
    async with watching(config, needs_states=not request.is_off) as watch:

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
        # Without the states, an off that changes nothing will never be confirmed.
        if request.is_off and OUTPUT not in route.view.states:
            request = replace(request, timeout=min(request.timeout, _TIMEOUT_WITHOUT_STATES))
        return await _carry_out(request, route)


async def set_on_port(config: Config, request: SetRequest) -> ConfirmedState:
    sink = ViewSink()
    async with running_line(config, request.device, sink) as running_devices:
        driver = running_devices.driver(request.device)
        key, typed = request.key, request.typed.strip()
        means_thermostat = key in _THERMOSTAT_KEYS if key else is_for_thermostat(typed)
        if driver.options.extra.get("thermostat") and means_thermostat:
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
    if command.key == OUTPUT and view.states.get("mode") == "heat" and not request.is_off:
        await _leave_heat(command, route)
    if not (request.is_off and view.config.get("load") == "heater"):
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


async def _leave_heat(command: EntityCommand, route: _Route) -> None:
    """Send a power ahead: just after `heat`, a thermostat takes it for a scene's and ignores it."""
    view = route.view
    view.errors.clear()
    route.send(command.key, command.payload)
    with suppress(TimeoutError):
        async with asyncio.timeout(SCENE_TIME):
            while view.states.get("mode") == "heat" and not view.errors:
                route.changed.clear()
                await route.changed.wait()
    if command.key in view.errors:
        raise BridgeError(view.errors[command.key])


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
    state = in_words(view, command.key)
    return ConfirmedState(command.key, state, warning if is_new else None, command.remark)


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
