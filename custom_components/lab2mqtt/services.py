"""A service for each device action, one that reloads the bridges' files, and `forget_load`."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import probatio
from homeassistant.components import mqtt
from homeassistant.const import ATTR_DEVICE_ID
from homeassistant.core import (
    HomeAssistant,
    ServiceCall,
    ServiceResponse,
    SupportsResponse,
    callback,
)
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers.service import async_register_admin_service

from .api import ACTIONS, BRIDGE, FORGET_LOAD, HOW_TO_CONFIRM, RELOAD, ROOT_TOPIC, Action
from .arguments import arguments_of, device_of
from .bridge import Bridge, loaded_bridge, loaded_bridges
from .const import DOMAIN
from .errors import BridgeError, UserError
from .labels import action_label, field_label, with_labels

_FORGET_LOAD = Action((), {"device": str}, {"confirm": bool})


@callback
def async_setup_services(hass: HomeAssistant) -> None:
    for name in ACTIONS:
        async_register_action(hass, name)
    # `homeassistant.reload_all` calls every service of this name, with no data.
    any_bridge = probatio.Schema({probatio.Optional(ATTR_DEVICE_ID): object})
    async_register_admin_service(
        hass, DOMAIN, RELOAD, _async_reload, any_bridge, SupportsResponse.OPTIONAL
    )
    load = any_bridge.extend(_fields(_FORGET_LOAD))
    async_register_admin_service(
        hass, DOMAIN, FORGET_LOAD, _async_forget_load, load, SupportsResponse.OPTIONAL
    )


@callback
def async_register_action(hass: HomeAssistant, name: str) -> None:
    action = ACTIONS[name]
    schema = probatio.Schema({probatio.Required(ATTR_DEVICE_ID): object, **_fields(action)})
    service = (DOMAIN, name, _async_call, schema, SupportsResponse.OPTIONAL)
    if action.read_only:
        hass.services.async_register(*service)
    else:
        async_register_admin_service(hass, *service)


def _fields(action: Action) -> dict[Any, Any]:
    """Only the keys: `arguments_of` checks the values."""
    required = {probatio.Required(key): object for key in action.required}
    return {**required, **{probatio.Optional(key): object for key in action.optional}}


async def _async_call(call: ServiceCall) -> ServiceResponse:
    action = ACTIONS[call.service]
    arguments = arguments_of(call, {**action.required, **action.optional})
    bridge_id, device_id = _identify(call.hass, device_of(call))
    with _naming_fields(call, bridge_id):
        return await loaded_bridge(call.hass, bridge_id).async_run_device_action(
            device_id, call.service, arguments
        )


@contextmanager
def _naming_fields(call: ServiceCall, bridge_id: str) -> Iterator[None]:
    """Word the bridge's errors with the labels of the action's form."""
    try:
        yield
    except BridgeError as error:
        if message := error.bridge_message:
            label_of = partial(field_label, call.hass, call.service)
            if error.translation_key == "confirmation_required":
                message = message.removesuffix(HOW_TO_CONFIRM)
                if message.startswith(f"{call.service} "):
                    label = action_label(call.hass, call.service)
                    message = f"“{label}”{message.removeprefix(call.service)}"
            message = with_labels(call.hass, bridge_id, message, label_of)
            error.translation_placeholders = {"message": message}
        raise


async def _async_reload(call: ServiceCall) -> ServiceResponse:
    """Reload each bridge, and join their lists. One that fails stops no other."""
    reloads = (bridge.async_run_bridge_action(RELOAD) for bridge in _chosen_bridges(call))
    joined: dict[str, Any] = {}
    for outcome in await asyncio.gather(*reloads, return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome
        for key, value in outcome.items():
            joined[key] = joined.get(key, []) + value if isinstance(value, list) else value
    return joined


async def _async_forget_load(call: ServiceCall) -> ServiceResponse:
    """The load is named by its id, since Home Assistant may no longer have its device."""
    if len(bridges := _chosen_bridges(call)) != 1:
        raise UserError("choose_bridge")
    arguments = arguments_of(call, {**_FORGET_LOAD.required, **_FORGET_LOAD.optional})
    with _naming_fields(call, bridges[0].id):
        return await bridges[0].async_run_bridge_action(FORGET_LOAD, **arguments)


def _chosen_bridges(call: ServiceCall) -> list[Bridge]:
    """The bridge of the call's device, or with no device all bridges."""
    if ATTR_DEVICE_ID not in call.data:
        return loaded_bridges(call.hass)
    bridge_id, _ = _identify(call.hass, device_of(call), or_bridge=True)
    return [loaded_bridge(call.hass, bridge_id)]


def _identify(hass: HomeAssistant, registry_id: str, *, or_bridge: bool = False) -> tuple[str, str]:
    """The ids of the bridge and the instrument behind one of the MQTT integration's devices."""
    device = dr.async_get(hass).async_get(registry_id)
    if not device:
        raise UserError("device_not_found", device=registry_id)
    for domain, *identifier in device.identifiers:
        if domain == mqtt.DOMAIN:
            match identifier[0].split("-"):
                case [root, bridge_id, device_id] if root == ROOT_TOPIC:
                    if or_bridge or device_id != BRIDGE:
                        return bridge_id, device_id
    raise UserError("not_an_instrument", device=device.name_by_user or device.name or device.id)
