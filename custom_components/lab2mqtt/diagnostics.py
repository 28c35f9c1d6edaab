"""The diagnostics download."""

from dataclasses import asdict
from typing import Any

from homeassistant.components.diagnostics import async_redact_data
from homeassistant.core import HomeAssistant

from .bridge import BridgeEntry, loaded_bridge
from .const import CONF_BRIDGE
from .errors import BridgeError

# The bridge sends no password. This file gets posted in public, so it does not rely on that.
_PRIVATE = {"host", "key_file", "password", "password_file", "serial_number", "token", "username"}


async def async_get_config_entry_diagnostics(
    hass: HomeAssistant, entry: BridgeEntry
) -> dict[str, Any]:
    report: dict[str, Any] = {"id": entry.data[CONF_BRIDGE]}
    try:
        bridge = loaded_bridge(hass, entry.data[CONF_BRIDGE])
        report |= {"online": bridge.online, "info": asdict(bridge.info) if bridge.info else None}
        report["bridge"] = await bridge.async_run_bridge_action("diagnostics")
    except BridgeError as error:
        report["error"] = str(error)
    return async_redact_data(report, _PRIVATE)
