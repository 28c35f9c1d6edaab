"""Adding a device: choose a port, scan it, pick what was found, describe it."""

import asyncio
from collections.abc import Mapping
from typing import Any

import probatio
from homeassistant.config_entries import ConfigFlowResult
from homeassistant.helpers import area_registry as ar
from homeassistant.helpers.selector import AreaSelector, TextSelector
from homeassistant.util import slugify

from ..api import ACCELEROMETER, DIMMER, MODELS
from ..errors import BridgeError
from ..markdown import as_code, as_list
from ..messages import DeviceType
from . import device_form, load_form
from .draft import Draft, DraftSteps
from .selectors import labelled, number
from .values import filled


class AddSteps(DraftSteps):
    """The dialog's steps that add a device, either from a scan of a port or by hand."""

    _port: str | None = None
    _scan: asyncio.Task[dict[str, Any]] | None = None
    _scan_error: BridgeError | None = None
    _found: list[dict[str, Any]]
    _warnings: str
    _added: dict[str, str]
    _extra_types: Mapping[str, DeviceType]
    _new: dict[str, Any]
    """The keys that say what the new device is, and where."""

    async def async_step_add_device(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        if user_input is not None:
            self._port, self._scan_error = user_input["port"], None
            return await self.async_step_scan()
        ports = await self.async_ports()
        if not ports:
            return self.async_abort(reason="no_ports")
        schema = probatio.Schema({probatio.Required("port"): labelled(ports)})
        values = {"port": self._port if self._port in ports else next(iter(ports))}
        return self.show_form("add_device", schema, values, self._scan_error)

    async def async_step_scan(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        assert self._port
        if not self._scan:
            # Not started eagerly: a step that shows progress must do so at least once.
            self._scan = self.hass.async_create_background_task(
                self._async_scan(self._port), "lab2mqtt scan", eager_start=False
            )
        if not self._scan.done():
            return self.async_show_progress(
                step_id="scan",
                progress_action="scan",
                progress_task=self._scan,
                description_placeholders={"port": as_code(self._port)},
            )
        scan, self._scan = self._scan, None
        try:
            result = scan.result()
        except BridgeError as error:
            self._scan_error = error
            return self.async_show_progress_done(next_step_id="add_device")
        self._found = [device for device in result["devices"] if not device["device"]]
        self._warnings = as_list(result["warnings"])
        return self.async_show_progress_done(next_step_id="pick" if self._found else "none_found")

    async def _async_scan(self, port: str) -> dict[str, Any]:
        bridge = self.bridge
        result = await bridge.async_scan(port, self.async_update_progress)
        self._extra_types = bridge.extra_types
        return result

    async def async_step_none_found(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        return self.async_show_menu(
            step_id="none_found",
            menu_options=["add_device", "by_hand"],
            description_placeholders={
                "port": as_code(self._port or ""),
                "warnings": self._warnings,
            },
        )

    async def async_step_pick(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        if user_input is not None:
            found = self._found.pop(int(user_input["found"]))
            keys = ("type", "port", "address", "baud_rate")
            return self._describe(filled({key: found.get(key) for key in keys}))
        labels = {str(index): self._label(device) for index, device in enumerate(self._found)}
        schema = probatio.Schema({probatio.Required("found", default="0"): labelled(labels)})
        return self.show_form("pick", schema, warnings=self._warnings)

    async def async_step_by_hand(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        if user_input is not None:
            return self._describe({"type": user_input["type"], "port": self._port})
        types = labelled(self._type_labels(), translation_key="type")
        return self.show_form("by_hand", probatio.Schema({probatio.Required("type"): types}))

    def _describe(self, new: dict[str, Any]) -> ConfigFlowResult:
        self._new = new
        self.draft = Draft({}, self._show_describe, self._async_add)
        return self._show_describe(None, None)

    async def async_step_describe(self, user_input: dict[str, Any]) -> ConfigFlowResult:
        return await self.async_submit(user_input)

    def _show_describe(
        self, values: Mapping[str, Any] | None, error: BridgeError | None
    ) -> ConfigFlowResult:
        device_type = self._new["type"]
        fields: dict[Any, Any] = {
            probatio.Optional("device"): TextSelector(),
            probatio.Optional("area"): AreaSelector(),
        }
        if self._has_address(device_type) and "address" not in self._new:
            fields[probatio.Required("address")] = number()
        return self.show_device_form(
            "describe", device_type, fields, values, error, model=self._label(self._new)
        )

    async def _async_add(
        self, values: Mapping[str, Any], load_keys: Mapping[str, Any]
    ) -> ConfigFlowResult:
        keys = {**self._new, **device_form.to_keys(self._new["type"], values), **load_keys}
        keys.setdefault("device", slugify(values["name"]))
        if area := ar.async_get(self.hass).async_get_area(keys.pop("area", "")):
            keys["area"] = area.name
        await self.bridge.async_run_bridge_action("add_device", **keys)
        self._added = {"name": as_code(values["name"])}
        if keys.get("load") == load_form.HEATER:  # a factory-new dimmer is at full power
            try:
                await self.bridge.async_switch_heater_off(keys["device"])
            except BridgeError as error:
                placeholders = self._added | {"error": error.translated(self.hass)}
                return self.async_abort(
                    reason="added_but_on", description_placeholders=placeholders
                )
        return await (self.async_step_more() if self._found else self.async_step_finish())

    async def async_step_more(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        """One scan serves for all the devices on a line."""
        return self.async_show_menu(
            step_id="more", menu_options=["pick", "finish"], description_placeholders=self._added
        )

    async def async_step_finish(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        return self.async_abort(reason="added", description_placeholders=self._added)

    def _has_address(self, device_type: str) -> bool:
        if extra_type := self._extra_types.get(device_type):
            return extra_type.has_address
        return device_type in (ACCELEROMETER, DIMMER)

    def _type_labels(self) -> dict[str, str]:
        return MODELS | {name: each.label for name, each in self._extra_types.items()}

    def _label(self, device: dict[str, Any]) -> str:
        model: str = self._type_labels().get(device["type"], device["type"])
        return model if device.get("address") is None else f"{model} #{device['address']}"
