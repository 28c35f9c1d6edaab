"""Sets an entity and waits for the confirmed state: through a running bridge, or on the port."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace

from lab2mqtt.config.model import Config
from lab2mqtt.entities import LAST_ERROR
from lab2mqtt.errors import BridgeError, ConflictError, OfflineError, PortError
from lab2mqtt.mqtt.connection.client import BrokerError
from lab2mqtt.service.calling import NoBridgeError, call_through_bridge, line_of, until_decided
from lab2mqtt.tasks import wait_for_event

from .outlet import ViewOutlet
from .typed_command import OUTPUT, Command, command_for
from .view import DeviceView, value_of
from .watch import watching
from .wording import in_words

_READ_BACK = "get_settings"
"""Every device has this action, and runs it after the commands that came before it."""
_OFFLINE_PATIENCE = 3.0
_FADE_LAG = 0.75
"""A fade begins a little after its command, and its end must be read back."""
_THERMOSTAT_KEYS = ("thermostat", "mode", "target")


@dataclass(frozen=True)
class SetRequest:
    """What `set` was asked to do."""

    device: str
    key: str
    typed: str
    patience: float
    """Seconds to wait while the state stands still."""
    on_step: Callable[[str], None] = lambda _: None
    """Told each state on the way, as in a fade."""


@dataclass(frozen=True)
class Confirmed:
    key: str
    state: str
    warning: str | None


@dataclass(frozen=True)
class _Route:
    view: DeviceView
    news: asyncio.Event
    send: Callable[[str, str], None]
    read_back: Callable[[], Awaitable[object]]
    is_cut: Callable[[], bool] = lambda: False


async def set_through_bridge(config: Config, request: SetRequest) -> Confirmed:
    """Raises NoBridgeError or BrokerError only if the command was never sent."""
    async with watching(config) as watch:

        def send(key: str, payload: str) -> None:
            topic = watch.topics.of(request.device, key, "set")
            watch.client.publish(topic, payload.encode(errors="replace"))

        async def read_back() -> None:
            try:
                await call_through_bridge(config, request.device, _READ_BACK, {}, request.patience)
            except (NoBridgeError, BrokerError) as error:
                raise OfflineError(f"the command may or may not have run: {error}") from error

        def is_cut() -> bool:
            return watch.client.closed.is_set() or not watch.lab.bridge.online

        route = _Route(watch.device(request.device), watch.news, send, read_back, is_cut)
        return await _carry_out(request, route)


async def set_on_port(config: Config, request: SetRequest) -> Confirmed:
    sink = ViewOutlet()
    async with line_of(config, request.device, sink) as running_devices:
        driver = running_devices.driver(request.device)
        if driver.options.extra.get("thermostat") and request.key in _THERMOSTAT_KEYS:
            if request.typed.lower() != "off":
                raise ConflictError(f"{request.device}'s thermostat needs the running bridge")
            request = replace(request, key=OUTPUT)
        sink.view.info = {"config": driver.options.as_keys()}
        await until_decided(running_devices)
        if not (connection := driver.link.line.connection).opened.is_set():
            raise PortError(connection.problem)
        route = _Route(sink.view, sink.news, driver.set, lambda: driver.act(_READ_BACK, {}))
        return await _carry_out(request, route)


async def _carry_out(request: SetRequest, route: _Route) -> Confirmed:
    view = route.view
    command = command_for(request.device, view, request.key, request.typed)
    last_error = view.states.get(LAST_ERROR.key)
    view.errors.clear()
    unchanged = _is_met(command, view)
    route.send(command.key, command.payload)
    if unchanged:  # no state will come, so only the device's next answer can confirm it
        try:
            await route.read_back()
        except BridgeError as error:
            raise BridgeError(view.errors.get(command.key, str(error))) from error
    await _wait_until_met(command, request, route, 0 if unchanged else command.fade)
    warning = view.states.get(LAST_ERROR.key)
    is_new = warning not in (last_error, "None")
    return Confirmed(command.key, in_words(view, command.key), warning if is_new else None)


async def _wait_until_met(
    command: Command, request: SetRequest, route: _Route, fade: float
) -> None:
    view, clock = route.view, asyncio.get_running_loop().time
    faded_at = clock() + (fade and fade + _FADE_LAG)
    shown, deadline = in_words(view, command.key), faded_at + request.patience
    while command.key not in view.errors and (clock() < faded_at or not _is_met(command, view)):
        if route.is_cut():
            raise OfflineError("the bridge or the broker went away before the state was confirmed")
        if not view.online:  # an off is written all the same, and a refusal may be on its way
            deadline = min(deadline, clock() + _OFFLINE_PATIENCE)
        if (present := in_words(view, command.key)) != shown:
            shown, deadline = present, max(clock(), faded_at) + request.patience
            request.on_step(shown)
        if clock() >= deadline:
            reason = f"its {command.key} shows {shown}" if view.online else "it is offline"
            raise BridgeError(f"{request.device} has not confirmed the command: {reason}")
        route.news.clear()
        next_look = min(faded_at, deadline) if clock() < faded_at else deadline
        await wait_for_event(route.news, next_look - clock())
    if command.key in view.errors:
        raise BridgeError(view.errors[command.key])


def _is_met(command: Command, view: DeviceView) -> bool:
    return bool(view.online) and command.is_met(value_of(view.states.get(command.key, "None")))
