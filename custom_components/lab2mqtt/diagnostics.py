"""The diagnostics download."""

import json
import re
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from homeassistant.components.diagnostics import REDACTED, async_redact_data
from homeassistant.core import HomeAssistant

from .bridge import BridgeEntry, loaded_bridge
from .const import CONF_BRIDGE
from .errors import BridgeError

# The bridge sends no password. This file gets posted in public, so it does not rely on that.
_PRIVATE = {"host", "key_file", "password", "password_file", "serial_number", "token", "username"}
# The host in a gateway's URL, or an address that it resolved to, as a failed connection quotes it.
_HOST = re.compile(
    r"(?:socket|rfc2217)://(?:\[([^\]]+)|([\w.-]+))|\('([\w.:%]+)', \d", re.IGNORECASE
)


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
    return _without_hosts(async_redact_data(report, _PRIVATE))


def _without_hosts(report: dict[str, Any]) -> dict[str, Any]:
    """Number the gateways' hosts, so that two ports stay two keys."""
    found = (
        "".join(each).lower() for each in _HOST.findall(json.dumps(report, ensure_ascii=False))
    )
    names = {host: f"**HOST {number}**" for number, host in enumerate(dict.fromkeys(found), 1)}
    if not names:
        return report
    hosts = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    pattern = re.compile(rf"(?<![^\W_])(?:{hosts})(?![^\W_])", re.IGNORECASE)
    redacted: dict[str, Any] = _map_texts(
        report, lambda text: pattern.sub(lambda host: names.get(host[0].lower(), REDACTED), text)
    )
    return redacted


def _map_texts(value: Any, change: Callable[[str], str]) -> Any:
    match value:
        case str():
            return change(value)
        case dict():
            return {change(key): _map_texts(each, change) for key, each in value.items()}
        case list() | tuple():
            return [_map_texts(each, change) for each in value]
    return value
