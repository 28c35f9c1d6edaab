"""Dialogs, actions, repairs and sensors for lab2mqtt bridges, whose entities MQTT discovers."""

from functools import partial

from homeassistant.components import mqtt
from homeassistant.core import HomeAssistant, callback
from homeassistant.exceptions import ConfigEntryNotReady
from homeassistant.helpers import config_validation as cv
from homeassistant.helpers.typing import ConfigType

from .action_pickers import async_update_pickers
from .bridge import Bridge, BridgeEntry
from .const import CONF_BRIDGE, DOMAIN
from .forwarding import Forwarders
from .issues import async_clear_issues, async_update_issues
from .refusals import RefusalNotifier
from .services import async_setup_services

CONFIG_SCHEMA = cv.config_entry_only_config_schema(DOMAIN)


async def async_setup(hass: HomeAssistant, config: ConfigType) -> bool:
    async_setup_services(hass)
    return True


async def async_setup_entry(hass: HomeAssistant, entry: BridgeEntry) -> bool:
    if not await mqtt.async_wait_for_mqtt_client(hass):
        raise ConfigEntryNotReady(translation_domain=DOMAIN, translation_key="broker_offline")
    forwarders = Forwarders(hass)
    entry.async_on_unload(forwarders.async_stop)
    on_info = partial(_on_info, hass, entry, forwarders)
    # An absent bridge does not hold up the entry: it is usable the moment it announces itself.
    entry.runtime_data = Bridge(hass, entry.data[CONF_BRIDGE], on_info)
    await entry.runtime_data.async_start()
    refusals = RefusalNotifier(hass, entry.data[CONF_BRIDGE])
    entry.async_on_unload(refusals.async_stop)
    await refusals.async_start()
    return True


@callback
def _on_info(
    hass: HomeAssistant, entry: BridgeEntry, forwarders: Forwarders, bridge: Bridge
) -> None:
    forwarders.async_update(bridge)
    async_update_issues(hass, bridge)
    if bridge.extra_types:
        entry.async_create_task(hass, async_update_pickers(hass, bridge.extra_types))


async def async_unload_entry(hass: HomeAssistant, entry: BridgeEntry) -> bool:
    entry.runtime_data.async_stop()
    # A mere reload keeps the issues, and with them the user's choice to ignore one.
    if entry.disabled_by:
        async_clear_issues(hass, entry.data[CONF_BRIDGE])
    return True


async def async_remove_entry(hass: HomeAssistant, entry: BridgeEntry) -> None:
    async_clear_issues(hass, entry.data[CONF_BRIDGE])
