"""Adding a device: choose a port, scan it, pick what was found, describe it."""

import asyncio
import re
from collections.abc import Mapping
from typing import Any

import probatio
from homeassistant.config_entries import ConfigFlowResult
from homeassistant.helpers import area_registry as ar
from homeassistant.helpers.selector import AreaSelector, TextSelector
from homeassistant.util import slugify

from ..api import ACCELEROMETER, DIMMER, MODELS, PORT_BUSY
from ..errors import BridgeError, UserError
from ..labels import text_of, with_labels
from ..markdown import as_code, as_list, as_name, as_text
from ..messages import DeviceType
from ..registry import async_set_area
from . import device_form, load_form
from .base import Port, port_labels
from .draft import Draft, DraftSteps
from .selectors import labelled, number
from .values import filled

_NONE_OF_THESE = "other"


def _explain_scan_error(error: BridgeError) -> BridgeError:
    if busy := re.search(PORT_BUSY, error.bridge_message or ""):
        return BridgeError("port_in_use", programs=busy[1]) if busy[1] else BridgeError("port_busy")
    if error.translation_key == "busy" and error.field == "port":
        return BridgeError("port_scanned")
    return error


class AddSteps(DraftSteps):
    """The dialog's steps that add a device, either from a scan of a port or by hand."""

    _ports: dict[str, Port]
    _port: str | None = None
    _scan: asyncio.Task[dict[str, Any]] | None = None
    _scan_error: BridgeError | None = None
    _found: list[dict[str, Any]]
    _warnings: str
    _obstacle: str
    _added: dict[str, str]
    _extra_types: Mapping[str, DeviceType]
    _new: dict[str, Any]
    """The keys that say what the new device is, and where."""

    async def async_step_add_device(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        error, self._scan_error = self._scan_error, None
        if user_input is not None:
            self._port = user_input["port"]
            if not (owner := self._ports[user_input["port"]].owner):
                return await self.async_step_scan()
            error = UserError("port_taken", owner=owner.name)
        self._ports = await self.async_ports()
        if not self._ports:
            return self.async_abort(reason="no_ports")
        schema = probatio.Schema({probatio.Required("port"): labelled(port_labels(self._ports))})
        usable = (name for name, port in self._ports.items() if not port.owner)
        chosen = self._port if self._port in self._ports else next(usable, next(iter(self._ports)))
        return self.show_form("add_device", schema, {"port": chosen}, error)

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
            self._scan_error = _explain_scan_error(error)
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
            if user_input["found"] == _NONE_OF_THESE:
                return await self.async_step_not_listed()
            found = self._found.pop(int(user_input["found"]))
            keys = ("type", "port", "address", "baud_rate")
            return self._describe(filled({key: found.get(key) for key in keys}))
        labels = {str(index): self._label(device) for index, device in enumerate(self._found)}
        choice = labelled(labels | {_NONE_OF_THESE: _NONE_OF_THESE}, translation_key="found")
        schema = probatio.Schema({probatio.Required("found", default="0"): choice})
        return self.show_form("pick", schema, warnings=self._warnings)

    async def async_step_not_listed(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        return self.async_show_menu(
            step_id="not_listed", menu_options=["add_device", "by_hand", "pick"]
        )

    async def async_step_by_hand(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        if user_input is not None:
            return self._describe({"type": user_input["type"]})
        types = labelled(self._type_labels(), translation_key="type")
        return self.show_form("by_hand", probatio.Schema({probatio.Required("type"): types}))

    def _describe(self, new: dict[str, Any]) -> ConfigFlowResult:
        self._new = new
        self.draft = Draft({}, self._show_describe, self._async_add)
        return self._show_describe({"port": self._port}, None)

    async def async_step_describe(self, user_input: dict[str, Any] | None) -> ConfigFlowResult:
        if user_input is None:
            return self._show_describe(self.draft.values, None)
        return await self.async_submit(user_input)

    async def async_step_cannot_add(
        self, user_input: dict[str, Any] | None = None
    ) -> ConfigFlowResult:
        return self.async_show_menu(
            step_id="cannot_add",
            menu_options=["add_device", "describe"],
            description_placeholders={"error": self._obstacle},
        )

    def _show_describe(
        self, values: Mapping[str, Any], error: BridgeError | None
    ) -> ConfigFlowResult:
        device_type = self._new["type"]
        fields: dict[Any, Any] = {
            probatio.Optional("device"): TextSelector(),
            probatio.Optional("area"): AreaSelector(),
        }
        if "port" not in self._new:
            fields[probatio.Required("port")] = labelled(port_labels(self._ports))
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
        try:
            await self.bridge.async_run_bridge_action("add_device", **keys)
        except BridgeError as error:
            if error.translation_key == "conflict" and error.field == "device":
                raise UserError("id_taken", field="device", id=keys["device"]) from error
            if error.field not in self._new:
                raise
            # The form has no field for what the scan has settled, so it could not be corrected.
            message = error.bridge_message or ""
            self._obstacle = as_text(
                with_labels(self.hass, self.bridge_id, message, self._label_of)
            )
            return await self.async_step_cannot_add()
        if area:
            async_set_area(self.hass, self.config_entry, self.bridge_id, keys["device"], area.id)
        self._added = {"name": as_name(values["name"])}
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

    def _label_of(self, key: str) -> str | None:
        return text_of(self.hass, "options", f"step.describe.data.{key}")

    def _has_address(self, device_type: str) -> bool:
        if extra_type := self._extra_types.get(device_type):
            return extra_type.has_address
        return device_type in (ACCELEROMETER, DIMMER)

    def _type_labels(self) -> dict[str, str]:
        return MODELS | {name: each.label for name, each in self._extra_types.items()}

    def _label(self, device: dict[str, Any]) -> str:
        model: str = self._type_labels().get(device["type"], device["type"])
        return model if device.get("address") is None else f"{model} #{device['address']}"
