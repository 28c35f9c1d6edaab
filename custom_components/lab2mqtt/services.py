"""A service for each device action, one that reloads the bridges' files, and `forget_load`."""

import asyncio
import math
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
from homeassistant.helpers import config_validation as cv
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers.service import async_register_admin_service

from .api import ACTIONS, BRIDGE, FORGET_LOAD, RELOAD, ROOT_TOPIC, Action
from .bridge import Bridge, loaded_bridge, loaded_bridges
from .const import DOMAIN
from .errors import UserError


def _number(value: Any) -> float:
    """Unlike float(), this refuses true, and nan, which JSON would send as null."""
    number: float = probatio.Coerce(float)(value)
    if isinstance(value, bool) or not math.isfinite(number):
        raise probatio.Invalid("expected a number")
    return number


def _whole_number(value: Any) -> int:
    """Unlike int(), this refuses 3.7, which would name some other address."""
    if not (number := _number(value)).is_integer():
        raise probatio.Invalid("expected a whole number")
    return int(number)


_VALIDATORS: dict[type, Any] = {
    bool: cv.boolean,
    dict: dict,
    float: _number,
    int: _whole_number,
    list: probatio.All(probatio.EnsureList(), [_whole_number]),
    str: cv.string,
}
# Given under `target:`, the device arrives in a list.
_ONE_DEVICE = probatio.All(
    probatio.EnsureList(), [cv.string], probatio.Length(min=1, max=1, msg="expected one device")
)


@callback
def async_setup_services(hass: HomeAssistant) -> None:
    for name in ACTIONS:
        async_register_action(hass, name)
    # `homeassistant.reload_all` calls every service of this name, with no data.
    any_bridge = probatio.Schema({probatio.Optional(ATTR_DEVICE_ID): _ONE_DEVICE})
    async_register_admin_service(
        hass, DOMAIN, RELOAD, _async_reload, any_bridge, SupportsResponse.OPTIONAL
    )
    load = any_bridge.extend(
        {probatio.Required("device"): cv.string, probatio.Optional("confirm"): cv.boolean}
    )
    async_register_admin_service(
        hass, DOMAIN, FORGET_LOAD, _async_forget_load, load, SupportsResponse.OPTIONAL
    )


@callback
def async_register_action(hass: HomeAssistant, name: str) -> None:
    action = ACTIONS[name]
    service = (DOMAIN, name, _async_call, _schema(action), SupportsResponse.OPTIONAL)
    if action.read_only:
        hass.services.async_register(*service)
    else:
        async_register_admin_service(hass, *service)


def _schema(action: Action) -> probatio.Schema:
    return probatio.Schema(
        {
            probatio.Required(ATTR_DEVICE_ID): _ONE_DEVICE,
            **{probatio.Required(key): _VALIDATORS[kind] for key, kind in action.required.items()},
            **{probatio.Optional(key): _VALIDATORS[kind] for key, kind in action.optional.items()},
        }
    )


async def _async_call(call: ServiceCall) -> ServiceResponse:
    arguments = dict(call.data)
    bridge_id, device_id = _identify(call.hass, arguments.pop(ATTR_DEVICE_ID)[0])
    return await loaded_bridge(call.hass, bridge_id).async_run_device_action(
        device_id, call.service, arguments
    )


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
    arguments = {key: value for key, value in call.data.items() if key != ATTR_DEVICE_ID}
    return await bridges[0].async_run_bridge_action(FORGET_LOAD, **arguments)


def _chosen_bridges(call: ServiceCall) -> list[Bridge]:
    """The bridge of the call's device, or with no device all bridges."""
    if ATTR_DEVICE_ID not in call.data:
        return loaded_bridges(call.hass)
    bridge_id, _ = _identify(call.hass, call.data[ATTR_DEVICE_ID][0], or_bridge=True)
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
