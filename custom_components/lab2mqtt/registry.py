"""Finds the devices that MQTT discovery has made for a bridge, and sets their areas."""

from homeassistant.components import mqtt
from homeassistant.config_entries import ConfigEntry
from homeassistant.core import Event, HomeAssistant, callback
from homeassistant.helpers import device_registry as dr

from .api import ROOT_TOPIC


def identifier(bridge_id: str, device_id: str) -> str:
    """A device's identifier, with which the unique ids of its entities begin too."""
    return f"{ROOT_TOPIC}-{bridge_id}-{device_id}"


def find_device(hass: HomeAssistant, bridge_id: str, device_id: str) -> dr.DeviceEntry | None:
    wanted = {(mqtt.DOMAIN, identifier(bridge_id, device_id))}
    return next(iter(dr.async_get(hass).async_get_devices(identifiers=wanted)), None)


def shown_name(hass: HomeAssistant, bridge_id: str, device_id: str) -> str | None:
    """The name under which the user sees a device, which they may have changed."""
    device = find_device(hass, bridge_id, device_id)
    return device.name_by_user or device.name if device else None


@callback
def async_set_area(
    hass: HomeAssistant, entry: ConfigEntry, bridge_id: str, device_id: str, area_id: str | None
) -> None:
    """Put a device in an area, now or as soon as it is discovered.

    The bridge's `area` would not do: Home Assistant ignores it for a device that it has once seen.
    """

    @callback
    def stop_waiting() -> None:
        while unsubscribers:
            unsubscribers.pop()()

    @callback
    def try_setting(_: Event[dr.EventDeviceRegistryUpdatedData] | None = None) -> None:
        if device := find_device(hass, bridge_id, device_id):
            stop_waiting()
            dr.async_get(hass).async_update_device(device.id, area_id=area_id)

    unsubscribers = [hass.bus.async_listen(dr.EVENT_DEVICE_REGISTRY_UPDATED, try_setting)]
    entry.async_on_unload(stop_waiting)
    try_setting()
