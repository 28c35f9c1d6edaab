"""A service for each device action."""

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

from .api import ACTIONS, BRIDGE, ROOT_TOPIC, Action
from .bridge import loaded_bridge
from .const import DOMAIN
from .errors import MistakeError


def _whole_number(value: Any) -> int:
    """Unlike int(), this refuses 3.7 and true, which would name some other address."""
    number = probatio.Coerce(float)(value)
    if isinstance(value, bool) or not number.is_integer():
        raise probatio.Invalid("expected a whole number")
    return int(number)


_VALIDATORS: dict[type, Any] = {
    bool: cv.boolean,
    dict: dict,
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
    for name, action in ACTIONS.items():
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
    bridge_id, device_id = _identify(call.hass, *arguments.pop(ATTR_DEVICE_ID))
    return await loaded_bridge(call.hass, bridge_id).async_run(device_id, call.service, arguments)


def _identify(hass: HomeAssistant, registry_id: str) -> tuple[str, str]:
    """The ids of the bridge and the instrument behind one of the MQTT integration's devices."""
    device = dr.async_get(hass).async_get(registry_id)
    if not device:
        raise MistakeError("device_not_found", device=registry_id)
    for domain, *identifier in device.identifiers:
        if domain == mqtt.DOMAIN:
            match identifier[0].split("-"):
                case [root, bridge_id, device_id] if root == ROOT_TOPIC and device_id != BRIDGE:
                    return bridge_id, device_id
    raise MistakeError("not_an_instrument", device=device.name_by_user or device.name or device.id)
