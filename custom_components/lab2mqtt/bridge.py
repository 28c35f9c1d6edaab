"""The client for one bridge, which uses Home Assistant's MQTT integration."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from homeassistant.components import mqtt
from homeassistant.config_entries import ConfigEntry
from homeassistant.const import STATE_UNAVAILABLE
from homeassistant.core import HomeAssistant, callback
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers.json import json_dumps
from homeassistant.util.ulid import ulid_now

from .api import ACTIONS, BRIDGE, COMMON_ACTIONS, REGULATOR, ROOT_TOPIC, SLOW_BRIDGE_ACTIONS
from .availability import Availability
from .const import DOMAIN
from .errors import BridgeError, UserError, from_response
from .labels import action_label
from .messages import (
    BridgeInfo,
    Device,
    DeviceType,
    parse_info,
    parse_response,
    parse_scan_progress,
    says_off,
)

_LOGGER = logging.getLogger(__name__)

RETAINED_TIMEOUT = 3.0  # from subscribing until the broker has replayed what it retains
RESPONSE_TIMEOUT = 20.0
SLOW_RESPONSE_TIMEOUT = 90.0  # also between two reports of a scan's progress


def _time_limit(*, slow: bool) -> asyncio.Timeout:
    return asyncio.timeout(SLOW_RESPONSE_TIMEOUT if slow else RESPONSE_TIMEOUT)


class Bridge:
    """The MQTT client for one bridge. It follows the bridge's availability, `bridge/info` and
    outputs, sends requests, and waits for their responses.
    """

    def __init__(
        self, hass: HomeAssistant, bridge_id: str, on_info: Callable[["Bridge"], None]
    ) -> None:
        self.id = bridge_id
        self.info: BridgeInfo | None = None
        self.online: bool | None = None
        self.availability = Availability(hass, self._on_device_availability_changed)
        self._hass = hass
        self._base = f"{ROOT_TOPIC}/{bridge_id}"
        self._on_info = on_info
        self._state_known = asyncio.Event()
        self._logged_offline = False
        self._outputs_off: set[str] = set()
        self._pending: dict[str, asyncio.Future[dict[str, Any] | BridgeError]] = {}
        self._unsubscribers: list[Callable[[], None]] = []

    @property
    def devices(self) -> Mapping[str, Device]:
        return self.info.devices if self.info else {}

    @property
    def extra_types(self) -> Mapping[str, DeviceType]:
        return self.info.extra_types if self.info else {}

    def is_off(self, device_id: str) -> bool:
        """Whether the last that is known of this dimmer's output is that it is off."""
        return device_id in self._outputs_off

    async def async_start(self) -> None:
        handlers = {
            "+/response/+": self._on_response,
            "+/output": self._on_output,
            f"{BRIDGE}/info": self._on_info_message,
            "+/availability": self._on_availability,
        }
        for topic, handler in handlers.items():
            self._unsubscribers.append(await self._async_subscribe(topic, handler))
        self._unsubscribers.append(
            mqtt.async_subscribe_connection_status(self._hass, self._on_connection)
        )

    @callback
    def async_stop(self) -> None:
        while self._unsubscribers:
            self._unsubscribers.pop()()
        self.availability.async_set_bridge(online=False)
        self._fail_pending_requests()

    async def async_check(self) -> None:
        """Raise unless the bridge can take a request now."""
        if not mqtt.is_connected(self._hass):
            raise BridgeError("broker_offline")
        with suppress(TimeoutError):
            async with asyncio.timeout(RETAINED_TIMEOUT):
                await self._state_known.wait()
        if not self.online or not self.info:
            raise BridgeError("bridge_offline", bridge=self.id)
        if self.info.mismatch:
            raise BridgeError(self.info.mismatch, bridge=self.id)

    async def async_run_device_action(
        self, device_id: str, name: str, arguments: Mapping[str, object]
    ) -> dict[str, Any]:
        """Run a device's action, and return its data."""
        await self.async_check()
        if not (device := self.devices.get(device_id)):
            raise UserError("device_gone", bridge=self.id, device=device_id)
        if name not in COMMON_ACTIONS and device.type not in ACTIONS[name].types:
            action = action_label(self._hass, name) or name
            raise UserError("wrong_type", action=action, device=device.name)
        # A DO 9404 may be set as low as 300 baud.
        limit = _time_limit(slow=ACTIONS[name].slow or device.type == REGULATOR)
        return await self._async_request(device_id, name, arguments, limit)

    async def async_run_bridge_action(self, name: str, /, **arguments: object) -> dict[str, Any]:
        """Run one of the bridge's own actions, and return its data."""
        await self.async_check()
        limit = _time_limit(slow=name in SLOW_BRIDGE_ACTIONS)
        return await self._async_request(BRIDGE, name, arguments, limit)

    async def async_switch_heater_off(self, device_id: str) -> None:
        """Send the command. The bridge repeats it until the dimmer confirms, or says it cannot."""
        await self.async_check()
        try:
            await mqtt.async_publish(self._hass, f"{self._base}/{device_id}/output/set", "0")
        except HomeAssistantError as error:
            raise BridgeError("broker_offline") from error

    async def async_send_temperature(self, device_id: str, value: float | None) -> None:
        """Give a thermostat a reading, or with None say that there is no good one."""
        topic = f"{self._base}/{device_id}/external_temperature/set"
        payload = STATE_UNAVAILABLE if value is None else str(value)
        # A reading that cannot be sent now is dropped, since later it would pass for a new one.
        with suppress(HomeAssistantError):
            await mqtt.async_publish(self._hass, topic, payload, qos=0, retain=False)

    async def async_scan(self, port: str, on_progress: Callable[[float], None]) -> dict[str, Any]:
        """Scan a port, for as long as the bridge reports progress."""
        await self.async_check()
        limit = _time_limit(slow=True)

        @callback
        def on_message(message: mqtt.ReceiveMessage) -> None:
            progress = parse_scan_progress(message)
            if progress and progress.port == port and not limit.expired():
                limit.reschedule(self._hass.loop.time() + SLOW_RESPONSE_TIMEOUT)
                on_progress(min(progress.done / progress.total, 1))

        unsubscribe = await self._async_subscribe(f"{BRIDGE}/scan_progress", on_message)
        try:
            return await self._async_request(BRIDGE, "scan", {"port": port}, limit)
        finally:
            unsubscribe()

    async def _async_request(
        self, target: str, name: str, arguments: Mapping[str, object], limit: asyncio.Timeout
    ) -> dict[str, Any]:
        request_id = ulid_now()
        try:
            payload = json_dumps({**arguments, "id": request_id})
        except TypeError as error:
            raise UserError("invalid_request", message=str(error)) from error
        self._pending[request_id] = self._hass.loop.create_future()
        try:
            async with limit:
                # At QoS 0 nothing is queued, so a request that failed cannot arrive much later.
                topic = f"{self._base}/{target}/request/{name}"
                await mqtt.async_publish(self._hass, topic, payload, qos=0, retain=False)
                outcome = await self._pending[request_id]
        except TimeoutError:
            raise BridgeError("bridge_silent", bridge=self.id) from None
        except HomeAssistantError as error:
            raise BridgeError("broker_offline") from error
        finally:
            del self._pending[request_id]
        if isinstance(outcome, BridgeError):
            raise outcome
        return outcome

    async def _async_subscribe(
        self, topic: str, handler: Callable[[mqtt.ReceiveMessage], None]
    ) -> Callable[[], None]:
        try:
            return await mqtt.async_subscribe(self._hass, f"{self._base}/{topic}", handler)
        except HomeAssistantError as error:
            raise BridgeError("broker_offline") from error

    @callback
    def _on_response(self, message: mqtt.ReceiveMessage) -> None:
        if not self._pending or not (response := parse_response(message)):
            return
        if (future := self._pending.get(response.id)) and not future.done():
            future.set_result(response.data if response.ok else from_response(response.error))

    @callback
    def _on_output(self, message: mqtt.ReceiveMessage) -> None:
        device_id = message.topic.split("/")[2]
        if says_off(message):
            self._outputs_off.add(device_id)
        else:
            self._outputs_off.discard(device_id)

    @callback
    def _on_info_message(self, message: mqtt.ReceiveMessage) -> None:
        info = parse_info(message)
        if info or not message.payload:
            self.info = info
            self._update_state_known()
            self._on_info(self)

    @callback
    def _on_availability(self, message: mqtt.ReceiveMessage) -> None:
        if (device_id := message.topic.split("/")[2]) != BRIDGE:
            self.availability.async_set_device(device_id, str(message.payload))
            return
        self.online = message.payload == "online"
        if self.online == self._logged_offline:
            _LOGGER.info("The bridge %s is %s", self.id, "back" if self.online else "offline")
            self._logged_offline = not self.online
        if not self.online:
            self._fail_pending_requests()
        self._update_state_known()

    def _on_device_availability_changed(self) -> None:
        if self.info:
            self._on_info(self)

    @callback
    def _on_connection(self, connected: bool) -> None:
        if not connected:
            self.online = None
            self._update_state_known()
            self._fail_pending_requests()

    def _update_state_known(self) -> None:
        self.availability.async_set_bridge(online=bool(self.online))
        if self.online is False or (self.online and self.info):
            self._state_known.set()
        else:
            self._state_known.clear()

    def _fail_pending_requests(self) -> None:
        for future in self._pending.values():
            if not future.done():
                future.set_result(BridgeError("interrupted", bridge=self.id))


BridgeEntry = ConfigEntry[Bridge]


def loaded_bridges(hass: HomeAssistant) -> list[Bridge]:
    return [entry.runtime_data for entry in hass.config_entries.async_loaded_entries(DOMAIN)]


def loaded_bridge(hass: HomeAssistant, bridge_id: str) -> Bridge:
    for bridge in loaded_bridges(hass):
        if bridge.id == bridge_id:
            return bridge
    raise UserError("not_loaded", bridge=bridge_id)
