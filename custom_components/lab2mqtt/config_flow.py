"""Adding a bridge: discovered, or chosen from those that run on the broker."""

import asyncio
from contextlib import ExitStack, suppress
from typing import Any, override

import probatio
from homeassistant.components import mqtt
from homeassistant.config_entries import ConfigEntry, ConfigFlow, ConfigFlowResult
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.selector import SelectSelector, SelectSelectorConfig
from homeassistant.helpers.service_info.mqtt import MqttServiceInfo

from .api import BRIDGE, ROOT_TOPIC
from .const import CONF_BRIDGE, DOMAIN
from .messages import BridgeInfo, parse_bridge_id, parse_info
from .options_flow import DevicesOptionsFlow

FIRST_BRIDGE_TIMEOUT = 5.0
OTHER_BRIDGES_TIME = 0.5  # retained messages come in one burst


class BridgeConfigFlow(ConfigFlow, domain=DOMAIN):
    """The dialog that creates the config entry for a bridge that runs on the broker."""

    _running_bridges: dict[str, BridgeInfo]

    @staticmethod
    @callback
    @override
    def async_get_options_flow(config_entry: ConfigEntry) -> DevicesOptionsFlow:
        return DevicesOptionsFlow()

    @override
    async def async_step_mqtt(self, discovery_info: MqttServiceInfo) -> ConfigFlowResult:
        bridge_id, info = parse_bridge_id(discovery_info), parse_info(discovery_info)
        if not bridge_id or not info:
            return self.async_abort(reason="invalid_discovery_info")
        await self.async_set_unique_id(bridge_id)
        self._abort_if_unique_id_configured()
        if info.mismatch:
            return self._abort_mismatch(bridge_id, info.mismatch)
        self.context["title_placeholders"] = {"bridge": bridge_id}
        return await self.async_step_confirm()

    async def async_step_confirm(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        assert self.unique_id
        if user_input is not None:
            return self._create(self.unique_id)
        self._set_confirm_only()
        return self.async_show_form(
            step_id="confirm", description_placeholders={"bridge": self.unique_id}
        )

    @override
    async def async_step_user(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        if user_input is not None:
            bridge_id = user_input[CONF_BRIDGE]
            if mismatch := self._running_bridges[bridge_id].mismatch:
                return self._abort_mismatch(bridge_id, mismatch)
            await self.async_set_unique_id(bridge_id, raise_on_progress=False)
            self._abort_if_unique_id_configured()
            return self._create(bridge_id)

        if not await mqtt.async_wait_for_mqtt_client(self.hass):
            return self.async_abort(reason="mqtt_missing")
        if not mqtt.is_connected(self.hass):
            return self.async_abort(reason="broker_offline")
        self._running_bridges = await _async_running_bridges(self.hass)
        if not self._running_bridges:
            return await self.async_step_no_bridge()
        new = sorted(self._running_bridges.keys() - self._async_current_ids(include_ignore=False))
        if not new:
            return self.async_abort(reason="all_configured")
        choice = SelectSelector(SelectSelectorConfig(options=new))
        schema = probatio.Schema({probatio.Required(CONF_BRIDGE, default=new[0]): choice})
        return self.async_show_form(step_id="user", data_schema=schema)

    async def async_step_no_bridge(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        if user_input is not None:
            return await self.async_step_user()
        return self.async_show_form(step_id="no_bridge")

    def _abort_mismatch(self, bridge_id: str, mismatch: str) -> ConfigFlowResult:
        return self.async_abort(reason=mismatch, description_placeholders={"bridge": bridge_id})

    def _create(self, bridge_id: str) -> ConfigFlowResult:
        data = {CONF_BRIDGE: bridge_id}
        return self.async_create_entry(title=bridge_id, data=data, description="default")


async def _async_running_bridges(hass: HomeAssistant) -> dict[str, BridgeInfo]:
    described: dict[str, BridgeInfo] = {}
    online: set[str] = set()
    found = asyncio.Event()

    @callback
    def on_message(message: mqtt.ReceiveMessage) -> None:
        if not (bridge_id := parse_bridge_id(message)):
            return
        if message.topic.endswith("/info"):
            if info := parse_info(message):
                described[bridge_id] = info
        elif message.payload == "online":
            online.add(bridge_id)
        else:
            online.discard(bridge_id)
        if online & described.keys():
            found.set()

    with ExitStack() as subscriptions, suppress(TimeoutError):
        for name in ("info", "availability"):
            topic = f"{ROOT_TOPIC}/+/{BRIDGE}/{name}"
            subscriptions.callback(await mqtt.async_subscribe(hass, topic, on_message))
        async with asyncio.timeout(FIRST_BRIDGE_TIMEOUT):
            await found.wait()
        await asyncio.sleep(OTHER_BRIDGES_TIME)
    return {bridge_id: info for bridge_id, info in described.items() if bridge_id in online}
