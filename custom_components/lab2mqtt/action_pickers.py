"""Makes the action editor offer a bridge's extra types, which services.yaml cannot know."""

from collections.abc import Mapping
from copy import deepcopy

from homeassistant.const import ATTR_DEVICE_ID
from homeassistant.core import HomeAssistant
from homeassistant.helpers.service import (
    async_get_all_descriptions,
    async_get_cached_service_description,
    async_set_service_schema,
)

from .api import COMMON_ACTIONS
from .const import DOMAIN
from .messages import DeviceType
from .services import async_register_action


async def async_update_pickers(hass: HomeAssistant, types: Mapping[str, DeviceType]) -> None:
    """Add these types to the device picker of each common action, and to a backup's types."""
    await async_get_all_descriptions(hass)  # reads services.yaml into the cache
    for name in COMMON_ACTIONS:
        current = async_get_cached_service_description(hass, DOMAIN, name)
        assert current
        fields = deepcopy(current["fields"])
        filters = fields[ATTR_DEVICE_ID]["selector"]["device"]["filter"]
        for each in types.values():
            wanted = {"integration": "mqtt", "manufacturer": each.manufacturer, "model": each.model}
            if wanted not in filters:
                filters.append(wanted)
        if backup := fields.get("backup"):
            options = backup["fields"]["type"]["selector"]["select"]["options"]
            options += [each for each in types if each not in options]
        if fields != current["fields"]:
            async_set_service_schema(hass, DOMAIN, name, {"fields": fields})
            async_register_action(hass, name)  # so that open pages fetch the description again
